"""Summaries, series and sweeps against the independent judge."""

import ast
import json
from pathlib import Path

import judge
import judge_model
import pytest
from cases import draw, draw_with_rate, draw_with_zeros
from support import ROOT

import sinrlab.launch as sinrlab
from sinrlab.nodes.faults.catalogue import FAULTS
from sinrlab.nodes.problem.limits import LIMITS
from sinrlab.nodes.problem.utilities import UTILITIES

SEEDS = range(48)
RELEASED = json.loads((ROOT / "tests/stored/e316661/judged.json").read_text())


def reported(document, engine):
    run = sinrlab.run(document, engine=engine, force=True, optimum=True)
    row = sinrlab.sweep(
        document, seeds=1, engine=engine, force=True, optimum=True, workers=1, figures=()
    ).rows[0]
    return run.summary, run.series(), row


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("seed", "engine"),
    [*((seed, "inline") for seed in SEEDS), *((seed, "cluster") for seed in SEEDS[::4][1:])],
)
def test_every_figure_is_the_judges(seed, engine):
    document = draw(seed + (seed // 4 % 4) * (engine == "cluster"))
    assert judge.disagreements(document, *reported(document, engine)) == []


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(18))
def test_every_figure_of_a_rate_problem_is_the_judges(seed):
    document = draw_with_rate(seed)
    assert judge.disagreements(document, *reported(document, "inline")) == []


@pytest.mark.sampled
@pytest.mark.parametrize("seed", SEEDS)
def test_every_figure_of_a_network_with_zeros_is_the_judges(seed):
    document = draw_with_zeros(seed)
    assert judge.disagreements(document, *reported(document, "inline")) == []


@pytest.mark.sampled
@pytest.mark.parametrize("seed", [3, 2, 13, 16, 38, 40])
def test_every_figure_with_self_interference_is_the_judges(seed):
    document = draw_with_zeros(seed) if seed == 16 else draw(seed)
    for number, link in enumerate(document["links"]):
        link["self_interference"] = [0.002 * (number % 3)] * document["channels"]
    step = {"slot": 12, "gain_db": 1.0, "transmitters": [2], "receivers": [1, 2]}
    document["changes"] = [*document.get("changes", []), step]
    assert judge.disagreements(document, *reported(document, "inline")) == []


def test_the_cases_cover_every_limit_utility_and_fault():
    text = json.dumps([draw(seed) for seed in SEEDS])
    built_in = [
        name for kinds in (FAULTS, UTILITIES) for name in kinds.names() if kinds.is_built_in(name)
    ]
    assert [
        name
        for name in (*LIMITS, *built_in, "reversed", "velocity", "active")
        if f'"{name}"' not in text
    ] == []


@pytest.mark.parametrize("module", [judge, judge_model], ids=lambda module: module.__name__)
def test_the_judge_imports_nothing_of_the_product(module):
    imported = set()
    for node in ast.walk(ast.parse(Path(module.__file__).read_text())):
        if isinstance(node, ast.ImportFrom):
            imported.add(node.module)
        elif isinstance(node, ast.Import):
            imported.update(alias.name for alias in node.names)
    assert imported - {"judge_model"} == {"math", "functools", "numpy"}


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("right", []),
        (
            "radio off",
            [
                "series power_dbm",
                "series sinr_db",
                "last power_dbm",
                "row breach_share",
                "row last_utility",
            ],
        ),
        ("restart", ["series power_dbm", "series sinr_db", "series interference_dbm"]),
        ("alpha", ["last gap_db", "period 0 gap_db", "row weighted_gap_db"]),
        ("quality", ["last limits_broken", "on_air worst_excess_db", "row last_excess_db"]),
    ],
)
def test_it_catches_the_first_releases_wrong_figures(name, expected):
    """`judged.json` holds what e316661 reported on these documents."""
    document, *figures = RELEASED[name]
    faults = judge.disagreements(document, *figures, only_given=True)
    assert [
        words for words in expected if not any(fault.startswith(words) for fault in faults)
    ] == []
    assert bool(faults) == bool(expected)
    assert judge.disagreements(document, *reported(document, "inline")) == []
