"""Sweeps of 0.1.0 and 0.2.0 gave all networks the same seeds. They go on so, with a warning."""

import csv
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, cli_json

import sinrlab.launch as sinrlab
from sinrlab.launch.sweeps.storage import folder
from sinrlab.launch.sweeps.storage.old_formats import old_format_notices

STORED = ROOT / "tests/stored/ca183a1/sweeps"


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def codes(result):
    return [notice.code for notice in result.warnings]


def assert_same_rows(path, expected_path):
    for row, expected in zip(table(path), table(expected_path), strict=True):
        assert list(row)[: len(expected)] == list(expected)
        for name, cell in expected.items():
            if row[name] != cell:
                assert float(row[name]) == pytest.approx(float(cell), rel=1e-9), name


@pytest.mark.sampled
@pytest.mark.parametrize("release", ["0.2.0", "a later one"])
def test_an_interrupted_comparison_goes_on_to_the_rows_of_its_release(release, monkeypatch):
    monkeypatch.setattr(folder, "VERSION", release)
    shutil.copytree(STORED / "interrupted", "old")

    def interrupt(done, total, text):
        if done:
            raise KeyboardInterrupt

    # The first attempt rewrites the plan in the newest format, which must not lose how it began.
    with pytest.raises(KeyboardInterrupt):
        sinrlab.resume_sweep("old", progress=interrupt)
    assert "shared_draws" in codes(sinrlab.resume_sweep("old"))
    assert_same_rows("old/trials.csv", STORED / "comparison/trials.csv")
    assert codes(sinrlab.load_sweep("old")).count("shared_draws") == 1


def test_a_finished_comparison_warns_and_keeps_its_rows(monkeypatch):
    shutil.copytree(STORED / "comparison", "old")
    with pytest.warns(sinrlab.SinrlabWarning, match="the same fault and fading draws"):
        stored = sinrlab.load_sweep("old")
    assert "shared_draws" in codes(stored)
    assert "shared_draws" in cli_json("resume", "old")["warning_codes"]
    assert_same_rows("old/trials.csv", STORED / "comparison/trials.csv")
    monkeypatch.chdir("old")
    row = stored.rows[2]
    again = cli_json(*shlex.split(row["repeat"])[1:], "--engine", "inline", "--no-optimum")
    assert again["last"]["sum_rate"] == pytest.approx(row["last_sum_rate"])


def test_running_it_again_into_a_new_folder_ends_the_warning():
    shutil.copytree(STORED / "comparison", "old")
    options = {"networks": 3, "workers": 1, "figures": (), "optimum": False}
    options |= {"powers": {"half": np.full((3, 3), 0.5)}, "power_unit": "share"}
    result = sinrlab.compare("old/scenario.toml", ["wmmse", "augmented"], out="new", **options)
    assert "shared_draws" not in codes(result) + codes(sinrlab.load_sweep("new"))
    assert len({row["seed"] for row in result.rows}) == 3


@pytest.mark.parametrize("stored_format", [1, 2])
@pytest.mark.parametrize(
    ("document", "plan", "warns"),
    [
        ({}, {}, False),
        ({"dynamics": {"doppler": 0.01}}, {}, True),
        ({"dynamics": {"doppler": 0.01}}, {"networks": 1}, False),
        ({}, {"vary": {"dynamics.doppler": [0.01]}}, True),
        ({"faults": [{"kind": "delay", "delay": 0}]}, {"vary": {"faults.1.delay": [5, 20]}}, False),
        ({"faults": [{"kind": "delay", "delay": 1, "jitter": 2}]}, {}, True),
        ({"faults": [{"kind": "gaussian", "std": 1}]}, {}, True),
        ({"faults": [{"kind": "a plug-in"}]}, {}, True),
        (
            {"faults": [{"kind": "drop", "probability": 0}]},
            {"vary": {"faults.1.probability": [0.5]}},
            True,
        ),
        (
            {"faults": [{"kind": "drop", "probability": 0}]},
            {"breaking_point": {"key": "faults.1.probability", "range": [0, 1]}},
            True,
        ),
        ({}, {"compare": {"methods": [["random", {"method": "random-power"}]]}}, True),
    ],
)
def test_only_a_sweep_that_drew_on_its_seeds_warns(stored_format, document, plan, warns):
    plan = {"format": stored_format, "networks": 5} | plan
    notices = old_format_notices(plan, {"channel": {"model": "power_law"}} | document)
    assert [notice.code for notice in notices] == (["shared_draws"] if warns else [])


def test_a_new_sweep_is_in_format_3():
    result = sinrlab.sweep("paper", seeds=1, slots=2, workers=1, figures=(), optimum=False)
    assert json.loads((result.folder / "sweep.json").read_text())["format"] == 3
