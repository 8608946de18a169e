"""A stored run, sweep or comparison outlives the readers that read its files."""

import csv
import json
import shlex
import shutil
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from support import ROOT, cli, cli_json

import sinrlab.launch as sinrlab
from sinrlab.coordinator.scenario import stored_readings

GAINS = np.array([[1.0, 0.02, 0.05], [0.3, 0.8, 0.04], [0.06, 0.1, 0.9]])
BATCH = np.array([GAINS, GAINS**2, GAINS**3])
TABLE = [["", *"abc"], *([name, *row] for name, row in zip("abc", GAINS.tolist(), strict=True))]
QUICK = {"seeds": 1, "slots": 3, "workers": 1, "figures": (), "optimum": False, "out": "sweep"}


def scenario(**channel):
    limits = {"noise": "0.1 mW", "p_max": "1 mW"}
    return {"channel": {"rows": "transmitter"} | channel, "defaults": limits}


def write_inputs():
    Path("g.csv").write_text("\n".join(",".join(map(str, row)) for row in TABLE))
    Path("edges.csv").write_text("tx,rx,gain_db\n1,1,0\n2,2,-1\n1,2,-9\n")
    Path("links.csv").write_text("name,weight\na,1\nb,2\nc,5\n")
    scipy.io.savemat("g.mat", {"H": BATCH.transpose(1, 2, 0), "K": 3})
    np.savez("two.npz", A=GAINS, B=GAINS**2)
    with h5py.File("g.h5", "w") as file:
        file["run/G"] = BATCH


def change_readers(monkeypatch, change):
    """From now on, every format but .npy is refused or read the other way round."""

    def changed(reader):
        def read(source, *arguments):
            found = reader(source, *arguments)
            if str(source).endswith(".npy"):
                return found
            if change == "refuses":
                raise sinrlab.InputError("it has two readings")
            if isinstance(found, tuple):
                return found[0][::-1], found[1]
            values = found.values[(slice(None),) * len(found.shape)]
            return replace(found, values=values.T, link_labels=found.link_labels[::-1])

        return read

    for name in ("open_array", "open_inline", "read_link_table"):
        monkeypatch.setattr(stored_readings, name, changed(getattr(stored_readings, name)))


def interrupt(folder):
    """Leaves the first trial alone in the journal."""
    plan = Path(folder, "sweep.json")
    plan.write_text(json.dumps(json.loads(plan.read_text()) | {"finished": False}))
    journal = Path(folder, "batches.jsonl")
    journal.write_text(journal.read_text().strip().splitlines()[0])
    Path(folder, "trials.csv").unlink()


def repeated_utility(folder, row):
    with chdir(folder):
        summary = cli_json(*shlex.split(row["repeat"])[1:], "--engine", "inline", "--no-optimum")
    return summary["last"]["utility"]


@pytest.mark.sampled
@pytest.mark.parametrize("change", ["refuses", "transposes"])
@pytest.mark.parametrize(
    ("channel", "vary", "networks"),
    [
        ({"gains": "g.csv", "links": ["c", "a"]}, {"defaults.weight": [1, 2]}, 1),
        ({"gains": TABLE}, {"defaults.weight": [1, 2]}, 1),
        ({"gains": "edges.csv"}, {"defaults.weight": [1, 2]}, 1),
        ({"gains": "g.mat", "index": 0, "index_axis": 2}, {}, 3),
        ({"gains": "g.h5", "time_axis": 0}, {"defaults.weight": [1, 2]}, 1),
        ({"gains": "two.npz", "variable": "A"}, {"channel.variable": ["A", "B"]}, 1),
        ({"gains": GAINS}, {"channel.gains": ["edges.csv", "g.csv"]}, 1),
        ({"gains": GAINS}, {"defaults.p_max": ["1 mW", "2 mW"], "links": ["links.csv"]}, 1),
    ],
)
def test_a_sweep_outlives_its_readers(monkeypatch, change, channel, vary, networks):
    write_inputs()
    first = sinrlab.sweep(scenario(**channel), vary, networks=networks, **QUICK).rows
    Path("elsewhere").mkdir()
    folder = shutil.move("sweep", "elsewhere")
    interrupt(folder)
    change_readers(monkeypatch, change)
    assert sinrlab.resume_sweep(folder).rows == first
    row = first[-1]
    assert repeated_utility(folder, row) == pytest.approx(row["last_utility"], rel=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("change", ["refuses", "transposes"])
def test_a_run_and_a_comparison_resume_and_report_under_other_readers(monkeypatch, change):
    write_inputs()
    Path("p.csv").write_text("c,a,b\n0.1,0.5,1\n")
    source = scenario(gains="g.csv", links=["c", "a", "b"]) | {"links": "links.csv"}
    whole = sinrlab.run(source, engine="inline", slots=6)
    sinrlab.run(source, engine="inline", slots=3, out="run")
    given = {"powers": {"mine": "p.csv"}, "power_unit": "mW"}
    first = sinrlab.compare(source, ["augmented", "wmmse"], **given, **QUICK)
    interrupt("sweep")
    change_readers(monkeypatch, change)
    assert sinrlab.resume("run", slots=6).digest == whole.digest
    cli("report", "run")
    assert sinrlab.resume_sweep("sweep").summary == first.summary


def test_the_same_command_does_not_mix_two_readings_in_one_table(monkeypatch):
    write_inputs()
    arguments = scenario(gains="g.csv"), {"defaults.weight": [1, 2]}
    first = sinrlab.sweep(*arguments, **QUICK)
    interrupt("sweep")
    assert sinrlab.sweep(*arguments, **QUICK).folder == first.folder
    interrupt("sweep")
    change_readers(monkeypatch, "transposes")
    assert sinrlab.sweep(*arguments, **QUICK).folder != first.folder


def test_an_edited_copy_is_read_anew_and_an_edited_reading_is_refused():
    write_inputs()
    sinrlab.sweep(scenario(gains="g.csv"), {"defaults.weight": [1, 2]}, **QUICK)
    interrupt("sweep")
    shutil.copytree("sweep", "edited")
    np.savetxt("edited/gains.csv", 2 * GAINS, delimiter=",")
    assert np.array_equal(sinrlab.scenario("edited/scenario.toml").gains, 2 * GAINS)
    (numbers,) = Path("sweep/readings").glob("*.npy")
    np.save(numbers, GAINS.T)
    assert "how its input files are read" in cli("resume", "sweep", status=2).stderr
    numbers.write_bytes(b"damaged")
    assert numbers.stem in cli("resume", "sweep", status=2).stderr


def test_a_large_array_is_not_copied_twice_but_keeps_its_variable(monkeypatch):
    write_inputs()
    monkeypatch.setattr(stored_readings, "_MOST_NUMBERS_COPIED", 10)
    first = sinrlab.sweep(scenario(gains="g.h5", index=0), networks=3, **QUICK).rows
    assert not list(Path("sweep/readings").glob("*.npy"))
    reader = stored_readings.open_array

    def needs_a_variable(path, options):
        assert options.variable == "run/G"
        return reader(path, options)

    monkeypatch.setattr(stored_readings, "open_array", needs_a_variable)
    interrupt("sweep")
    assert sinrlab.resume_sweep("sweep").rows == first
    interrupt("sweep")
    change_readers(monkeypatch, "transposes")
    assert "now reads otherwise" in cli("resume", "sweep", status=2).stderr


@pytest.mark.long
def test_a_sweep_of_the_first_release_on_a_workspace_resumes_and_repeats(monkeypatch):
    shutil.copytree(ROOT / "tests/stored/e316661/workspace", "old")
    stored = list(csv.DictReader(Path("old/trials.csv").read_text().splitlines()))
    utilities = [float(row["last_utility"]) for row in stored]
    assert [repeated_utility("old", row) for row in stored] == pytest.approx(utilities, rel=1e-9)
    interrupt("old")
    assert sinrlab.resume_sweep("old").column("last_utility") == pytest.approx(utilities, rel=1e-9)
    # Resuming has stored the reading.
    change_readers(monkeypatch, "refuses")
    assert repeated_utility("old", stored[-1]) == pytest.approx(utilities[-1], rel=1e-9)
