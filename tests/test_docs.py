"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from mcstudy.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
READS = {"store.md": "reliability.md"}  # a page that opens the store of another
RUN_ELSEWHERE = {"extending.md"}  # by tests/cli/test_extending.py


def blocks(name, kind):
    return re.findall(rf"```{kind}\n(.*?)```", PAGES[name].read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "name", [n for n in PAGES if blocks(n, "python") and n not in {*RUN_ELSEWHERE, *READS.values()}]
)
def test_python_examples_run(name, tmp_path):
    code = [*(blocks(READS[name], "python") if name in READS else []), *blocks(name, "python")]
    (tmp_path / "example.py").write_text("\n".join(code), "utf-8")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    ran = subprocess.run(
        [sys.executable, "example.py"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr
    assert "Warning" not in ran.stderr


def test_the_readmes_commands_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    commands = [
        shlex.split(line, comments=True)[3:] for line in lines if "python -m mcstudy" in line
    ]
    assert len(commands) >= 3
    for command in commands:
        small = ["replications=2", "cluster=serial"] if command[0].startswith("+") else []
        if "prices.csv" in command:
            from arch.data import sp500

            sp500.load().tail(400).to_csv("prices.csv")
        assert main([*command, *small]) == 0, command
        assert capsys.readouterr().out or "--output" in command


@pytest.mark.parametrize(
    "page", [*PAGES.values(), *sorted(ROOT.glob("results/*.md"))], ids=lambda p: p.name
)
def test_links_lead_to_files(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page():
    text = PAGES["README.md"].read_text("utf-8")
    assert [name for name in PAGES if name != "README.md" and f"docs/{name}" not in text] == []
