"""The record of unchanged code stays the same, or every store of it would refuse its own study.

`python -m tests.study.fingerprint.test_pinned` pins the objects that are new.
"""

import json
from pathlib import Path

import pytest

from mcstudy.study.fingerprint import changes, fingerprints
from tests.study.fingerprint.pinned_code import OBJECTS

FILE = Path(__file__).with_name("records.json")


def record(name):
    return json.loads(json.dumps(fingerprints({name: OBJECTS[name]})[name]))


@pytest.mark.parametrize("name", OBJECTS)
def test_a_record_is_as_it_was_released(name):
    pinned, now = json.loads(FILE.read_text("utf-8"))[name], record(name)
    assert not changes(pinned, now)
    if now["python"] == pinned["python"]:  # another has other bytecode
        # A field that no code reads has since been dropped, but its label is kept.
        for entries in (pinned["values"], pinned["optional"]):
            for label in now["unread"]:
                entries.pop(label, None)
        now["optional"] = {k: now["optional"][k] for k in pinned["optional"]}  # more is no conflict
        assert {key: now[key] for key in pinned} == pinned


if __name__ == "__main__":
    pins = json.loads(FILE.read_text("utf-8")) if FILE.exists() else {}
    FILE.write_text(json.dumps({k: record(k) for k in OBJECTS} | pins, indent=1) + "\n", "utf-8")
