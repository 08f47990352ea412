"""A setting is declared in the specification, and every other spelling of it agrees."""

import inspect
import json
from dataclasses import MISSING, fields

from mcstudy import Study
from mcstudy.specification import SETTINGS, StoreConfig
from tests import inner
from tests.study import toys

PARAMETERS = inspect.signature(Study).parameters


def test_every_argument_of_a_study_is_a_setting_or_its_extent():
    others = {"scenarios", "estimators", "n", "replications", "precision", "scores", "shared"}
    assert PARAMETERS.keys() - others == SETTINGS.keys()


def test_python_and_the_command_line_have_the_declared_defaults():
    config = inner.load([])
    assert SETTINGS.keys() <= {field.name for field in fields(config)}
    for name, setting in SETTINGS.items():
        if setting.default is not MISSING:
            assert PARAMETERS[name].default == getattr(config, name) == setting.default


def test_a_config_is_read_and_written_unchanged():
    ds = toys.run(seed=3, level=0.9, count="common", null={"mean": 1}, rank_by="mad")
    read = StoreConfig.read(ds.attrs)
    assert (read.seed, read.level, read.analysis.rank_by) == (3, 0.9, "mad")
    assert read.text() == ds.config


def test_a_store_that_is_older_than_a_setting_has_its_default():
    ds = toys.run()
    older = {key: x for key, x in json.loads(ds.config).items() if key not in ("start", "rank_by")}
    assert StoreConfig.read(ds.attrs | {"config": json.dumps(older)}) == StoreConfig.read(ds.attrs)
