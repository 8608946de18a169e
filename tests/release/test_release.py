"""What each release promised and stored still holds.

The `pin` scripts, run under that release, made the fixtures.
"""

import csv
import json
import shutil
from pathlib import Path

import interface
import numpy as np
import pytest
from climb import Climb
from digests import fingerprint, repeat
from pin import LATER_SLOTS, STORED_SLOTS
from support import ROOT, cli

import sinrlab.launch as sinrlab

STORED = ROOT / "tests/stored/e316661"
RELEASES = ("e316661", "ca183a1")
RUNS = [
    (release, path.name)
    for release in RELEASES
    for path in sorted((STORED.parent / release / "runs").iterdir())
]


def pinned(release, name):
    return json.loads((STORED.parent / release / f"{name}.json").read_text())


@pytest.fixture(autouse=True)
def _register_climb():
    sinrlab.register("climb", Climb)


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.parametrize("release", RELEASES)
def test_every_call_of_the_release_still_binds(release):
    signatures = interface.signatures()
    for name, then in pinned(release, "interface")["signatures"].items():
        now = signatures[name]
        positional = [argument for argument in then if argument[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(positional)] == positional, name
        assert all(argument in now for argument in then), name
        assert all(argument in then or argument[2] != "required" for argument in now), name


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_and_choice_remains(release):
    now = interface.flags()
    for flag, choices in pinned(release, "interface")["flags"].items():
        assert set(choices) <= set(now[flag]), flag


def test_every_name_json_key_and_column_remains():
    now = interface.outputs()
    for release in RELEASES:
        promised = pinned(release, "interface")["outputs"]
        missing = {name: set(then) - set(now[name]) for name, then in promised.items()}
        assert missing == {name: set() for name in promised}, release


@pytest.mark.sampled
@pytest.mark.parametrize(("release", "name"), RUNS)
def test_a_stored_run_opens_and_resumes_with_its_trace_kept(release, name):
    later = pinned(release, "later")[name]
    shutil.copytree(STORED.parent / release / "runs" / name, "run")
    written = json.loads(Path("run/summary.json").read_text())
    trace = Path("run/trace.bin").read_bytes()
    run = sinrlab.load("run")
    assert (run.status, run.slots, run.digest) == ("finished", STORED_SLOTS, written["digest"])
    assert written.keys() <= run.summary.keys()
    stored_powers = np.array(written["weighted"]["power_dbm"][:2], dtype=float)
    assert run.series()["weighted_power_dbm"][-1][:2] == pytest.approx(stored_powers, nan_ok=True)
    longer = sinrlab.resume("run", slots=LATER_SLOTS)
    assert Path("run/trace.bin").read_bytes().startswith(trace)
    starts = [event["slot"] for event in longer.events() if event["event"] == "started"]
    assert starts == [0, STORED_SLOTS]
    assert longer.series()["y"][-1] == pytest.approx(np.array(later["y"]), abs=1e-9)
    for key in ("faults", "receiver"):
        assert longer.summary[key] == later[key]


@pytest.mark.sampled
@pytest.mark.parametrize(("release", "name"), RUNS)
def test_a_stored_run_repeats_with_its_digest(release, name):
    later = pinned(release, "later")[name]
    again = repeat(STORED.parent / release / "runs" / name)
    assert again.series()["y"][-1] == pytest.approx(np.array(later["y"]), abs=1e-9)
    digests = pinned(release, "digests")
    if fingerprint() not in digests:
        pytest.skip(
            "the iterates agree, but digests cannot: this machine's maths library rounds otherwise"
        )
    assert again.digest == digests[fingerprint()][name]


@pytest.mark.parametrize("name", ["finished", "cluster", "breaking"])
def test_a_finished_sweep_is_taken_up_without_running_again(name):
    shutil.copytree(STORED / "sweeps" / name, "old")
    kept = [*Path("old").rglob("trace.bin"), Path("old/batches.jsonl"), Path("old/trials.csv")]
    before = [path.read_bytes() for path in kept]
    cli("resume", "old")
    assert [path.read_bytes() for path in kept] == before


@pytest.mark.long
@pytest.mark.parametrize("name", ["interrupted", "interrupted-alpha"])
def test_an_interrupted_sweep_goes_on_to_the_rows_of_a_new_one(name):
    shutil.copytree(STORED / "sweeps" / name, "old")
    journal = Path("old/batches.jsonl").read_bytes()
    cli("resume", "old")
    assert Path("old/batches.jsonl").read_bytes().startswith(journal)
    vary = json.loads(Path("old/sweep.json").read_text())["vary"]
    fresh = sinrlab.sweep("old/scenario.toml", vary, seeds=2, workers=1, figures=())
    for column in ("last_gap_db", "weighted_utility", "breach_share"):
        assert [float(row[column]) for row in table("old/trials.csv")] == pytest.approx(
            fresh.column(column)
        )
