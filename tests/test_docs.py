"""The manual's commands and examples work, and its references are complete."""

import dataclasses
import doctest
import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import click
import numpy as np
import pytest
from manual import BLOCK, PAGES, run_page
from support import ROOT, cli, cli_json

import sinrlab
from sinrlab.coordinator.results import schema as summaries
from sinrlab.coordinator.results.metrics.point_metrics import POINT_METRICS
from sinrlab.coordinator.results.metrics.run_metrics import RUN_METRICS
from sinrlab.coordinator.scenario import schema
from sinrlab.launch.cli import main
from sinrlab.nodes.base.notices import Code
from sinrlab.nodes.faults.catalogue import FAULTS
from sinrlab.nodes.rules.catalogue import RULES

GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))
# Unlike BLOCK, it also matches the directives of Sphinx.
FENCED = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
WIDEST_LINE = 100
LONGEST_CELL = 120


def name_of(page):
    return str(page.relative_to(ROOT))


def prose_of(page):
    """Its lines outside blocks of code, with each link reduced to its text."""
    return re.sub(r"]\([^)]*\)", "]", FENCED.sub("", page.read_text())).splitlines()


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_page_works_as_written_and_shows_its_real_output(page):
    for output in run_page(page):
        assert output.agrees(), f"The page shows:\n{output.shown}\nbut it is:\n{output.printed}"


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(
            r"]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())
        ):
            linked = page.parent / target if target else page
            headings = [""]
            if linked.exists() and anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            anchors = [
                re.sub(r"[^a-z0-9_ -]", "", one.lower()).replace(" ", "-") for one in headings
            ]
            if not linked.exists() or anchor not in anchors:
                broken.append(f"{name_of(page)}: {target}#{anchor}")
    assert broken == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_lines_are_wrapped_and_its_cells_short(page):
    lines = prose_of(page)
    cells = [cell.strip() for line in lines if line.startswith("|") for cell in line.split(" | ")]
    assert [cell for cell in cells if len(cell) > LONGEST_CELL] == []
    assert [line for line in lines if len(line) > WIDEST_LINE and not line.startswith("|")] == []


def test_each_guide_starts_with_code_and_its_output():
    for guide in GUIDES:
        first_section = guide.read_text().partition("\n## ")[0]
        assert "output" in dict(BLOCK.findall(first_section)), guide.name


def code_words(*pages):
    """The words that these pages under docs/ set as code."""
    text = "".join(BLOCK.sub("", (ROOT / "docs" / page).read_text()) for page in pages)
    return {word for code in re.findall(r"`([^`\n]+)`", text) for word in re.findall(r"\w+", code)}


def fields_of(module, base):
    """The keys of all the module's models that derive from `base`."""
    models = [
        model
        for model in vars(module).values()
        if isinstance(model, type) and issubclass(model, base)
    ]
    return {key for model in models for key in model.model_fields}


def test_every_scenario_key_fault_and_method_parameter_is_in_the_reference():
    expected = fields_of(schema, schema.Section)
    for registry in (FAULTS, RULES):
        for name in filter(registry.is_built_in, registry.names()):
            expected |= set(name.split("-"))
            if dataclasses.is_dataclass(registry[name]):
                expected |= {field.name for field in dataclasses.fields(registry[name])}
    assert expected - code_words("reference/scenarios.md", "reference/faults.md") == set()


def test_every_json_key_and_metric_is_in_the_reference():
    expected = {*fields_of(summaries, summaries.Part), *POINT_METRICS, *RUN_METRICS}
    assert expected - code_words("reference/run-format.md") == set()


def test_every_warning_code_is_in_the_reference():
    assert set(get_args(Code)) - code_words("reference/warnings.md") == set()


def test_every_public_name_is_in_the_overview_of_python():
    assert set(sinrlab.__all__) - code_words("python.md") == set()


def test_every_source_file_that_the_manual_names_exists():
    named = {
        name for page in PAGES for name in re.findall(r"`((?:\w+/)+\w+\.py)`", page.read_text())
    }
    assert [
        name for name in named if not any(ROOT.glob(f"*/{name}")) and not (ROOT / name).exists()
    ] == []


@pytest.mark.long
@pytest.mark.parametrize("name", sinrlab.__all__)
def test_a_public_names_example_works(name):
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(getattr(sinrlab, name)), {"sinrlab": sinrlab, "np": np}, name, None, 0
    )
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)


def test_the_reference_lists_every_public_name_and_each_member_has_a_docstring():
    entries = re.findall(
        r"^\.\. auto\w+:: (\w+).*(?:\n +:members: (.*))?",
        (ROOT / "docs/reference/api.md").read_text(),
        re.M,
    )
    assert sorted(name for name, _ in entries) == sinrlab.__all__
    for name, members in entries:
        for member in filter(None, members.split(", ")):
            attribute = getattr(getattr(sinrlab, name), member)
            if callable(attribute) or hasattr(attribute, "__get__"):
                assert inspect.getdoc(attribute), f"{name}.{member}"


def test_every_flag_is_explained_in_a_sentence():
    for name, command in main.commands.items():
        for option in command.params:
            if isinstance(option, click.Option) and not option.hidden:
                explanation = (option.help or "").partition("[default")[0]
                assert len(explanation.split()) >= 3, f"{name} {option.name}"


def test_the_faults_and_methods_are_listed_with_their_keys():
    for command, registry in (("faults", FAULTS), ("methods", RULES)):
        listed = {entry["name"]: entry for entry in cli_json(command)[command]}
        assert list(listed) == registry.names()
        assert all(entry["summary"] for name, entry in listed.items() if registry.is_built_in(name))
    assert "keys: delay (required), jitter=0" in cli("faults").stdout
    assert "compensation" in listed["open-loop"]["keys"]


@pytest.mark.long
def test_the_site_is_refused_with_a_broken_link(tmp_path):
    shutil.copytree(ROOT / "docs", "docs")
    shutil.copy(ROOT / "README.md", ".")
    with Path("docs/tutorial.md").open("a") as page:
        page.write("\n[gone](python.md#no-such-heading)\n")
    built = subprocess.run(
        [sys.executable, "-m", "sphinx", "-qW", "docs", "site"], capture_output=True, text=True
    )
    assert built.returncode == 1
    assert built.stderr.count("WARNING") == 1
    assert "no-such-heading" in built.stderr
    assert "The transmit powers." in Path("site/reference/api.html").read_text()
