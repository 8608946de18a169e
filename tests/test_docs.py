"""The manual's commands and examples work, and its references are complete."""

import dataclasses
import re
import shlex
import sys
from pathlib import Path
from typing import get_args

import pytest
from support import ROOT, cli

import sinrlab.launch as sinrlab
from sinrlab.coordinator.results.metrics import POINT_METRICS, RUN_METRICS
from sinrlab.coordinator.scenario import schema
from sinrlab.launch.cli import main
from sinrlab.nodes.base.notices import Code
from sinrlab.nodes.faults.catalogue import FAULTS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL = {
    "run": ["--slots", 20],
    "resume": ["--slots", 30],
    "sweep": ["--slots", 10, "--seeds", 2, "--workers", 1, "--figures", "none"],
    "compare": ["--slots", 10, "--networks", 2, "--workers", 1, "--figures", "none"],
    "reproduce": ["--engine", "inline"],
}


def commands(block):
    lines = [shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines()]
    return [words[words.index("sinrlab") + 1 :] for words in lines if "sinrlab" in words[:-1]]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_works_as_written(page, start):
    text = page.read_text()
    for target, anchor in re.findall(r"]\(([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^a-z0-9 -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            start("-W", "error", "-c", block, program=sys.executable).ends()
        elif language == "toml" and (named := re.match(r"# file: (\S+)", block)):
            Path(named[1]).write_text(block)
        for name, *arguments in commands(block) if language in ("sh", "bash") else ():
            if language == "sh":
                cli(name, *arguments, *SMALL.get(name, ()))
            else:
                main.commands[name].make_context(name, arguments)


def test_every_key_fault_and_public_name_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    words = {word for code in re.findall(r"`([^`\n]+)`", manual) for word in re.findall(r"\w+", code)}
    tables = [table for table in vars(schema).values() if isinstance(table, type) and issubclass(table, schema.Section)]
    built_in = [name for name in FAULTS.names() if name not in FAULTS.registered]
    expected = {key for table in tables for key in table.model_fields} | {*built_in, *sinrlab.__all__}
    expected |= {field.name for name in built_in for field in dataclasses.fields(FAULTS[name])}
    assert expected - words == set()


def test_every_warning_code_and_metric_is_documented():
    page = (ROOT / "docs/run-format.md").read_text()
    assert [name for name in (*get_args(Code), *POINT_METRICS, *RUN_METRICS) if f"`{name}`" not in page] == []


def test_every_source_file_that_the_manual_names_exists():
    named = {name for page in PAGES for name in re.findall(r"`((?:\w+/)+\w+\.py)`", page.read_text())}
    assert [name for name in named if not any(ROOT.glob(f"*/{name}")) and not (ROOT / name).exists()] == []
