"""The run folder: its trace under damage, its exports, and folders stored by earlier releases."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, cli, inline

import sinrlab.launch as sinrlab
from sinrlab.coordinator.log.trace import Trace

STORED = ROOT / "tests" / "stored"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return Trace(inline(slots=12, out=tmp_path_factory.mktemp("run")).folder / "trace.bin")


@given(share=st.floats(0, 1), tail=st.binary(max_size=40) | st.just(bytes(3000)))
def test_a_cut_trace_opens_up_to_its_last_whole_record(whole, share, tail):
    data = whole.path.read_bytes()
    kept = int(share * len(data))
    Path("cut").write_bytes(cut := data[:kept] + tail)
    if cut[: whole.offset(0)] != data[: whole.offset(0)]:
        with pytest.raises(sinrlab.InputError):
            Trace(Path("cut"))
        return
    trace = Trace(Path("cut"))
    assert trace.count == max(
        slot for slot in range(14) if cut[: whole.offset(slot)] == data[: whole.offset(slot)]
    )
    assert trace.read(0, 99).tobytes() == whole.read(0, trace.count).tobytes()


@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7))
def test_a_flipped_bit_is_never_read_as_data(whole, place, bit):
    data = bytearray(whole.path.read_bytes())
    data[int(place * len(data))] ^= 1 << bit
    Path("flipped").write_bytes(data)
    try:
        trace = Trace(Path("flipped"))
        records = trace.read(0, 99)
    except sinrlab.InputError:
        return
    assert (trace.header, len(records)) == (whole.header, 12)
    assert records.tobytes() == whole.read(0, 12).tobytes()


def test_a_folder_is_never_overwritten():
    first, second = (inline(slots=slots, out="out") for slots in (3, 4))
    assert second.folder.parent == first.folder
    assert sinrlab.load("out").slots == 3
    assert json.loads(Path("out/run.json").read_text())["versions"].keys() >= {
        "sinrlab",
        "numpy",
        "libzmq",
    }


@pytest.mark.parametrize("example", ["paper-errors", "channels"])
def test_exports_hold_the_same_numbers(example):
    run = inline(example, slots=9)
    series = run.series(every=3)
    for kind in ("csv", "npz", "mat"):
        cli("export", run.folder, "--format", kind, "--every", 3)
    with np.load(run.folder / "export.npz") as archive:
        matlab = scipy.io.loadmat(run.folder / "export.mat", squeeze_me=True)
        for name, array in series.items():
            np.testing.assert_array_equal(archive[name], array)
            np.testing.assert_array_equal(matlab[name], array)
    rows = list(csv.DictReader((run.folder / "export.csv").read_text().splitlines()))
    assert [row["slot"] for row in rows] == ["0", "3", "6", "9"]
    column, place = (
        ("weighted_sinr_db_2_3", (1, 2)) if example == "channels" else ("weighted_sinr_db_2", 1)
    )
    assert float(rows[-1][column]) == pytest.approx(run.weighted.sinr_db[place], abs=1e-12)
    assert (
        "exists" in cli("export", run.folder, "--out", run.folder / "export.csv", status=2).output
    )


def test_a_run_folder_of_format_1_opens_whole_and_resumes():
    shutil.copytree(STORED / "run-1", "run")
    run = sinrlab.load("run")
    assert (run.status, run.slots, run.scenario.size) == ("finished", 8, 3)
    assert run.series()["weighted_power_dbm"][-1] == pytest.approx(run.weighted.power_dbm)
    assert run.events()[0]["event"] == "started"
    Path("run/summary.json").unlink()
    assert sinrlab.load("run").digest == run.digest
    assert sinrlab.resume("run", slots=12).series()["y"][:9] == pytest.approx(
        sinrlab.load(STORED / "run-1").series()["y"]
    )


def test_a_scenario_of_format_1_gives_its_stored_run():
    again = inline(STORED / "scenario-1.toml").series()
    for name, stored in sinrlab.load(STORED / "run-1").series().items():
        assert again[name] == pytest.approx(stored, rel=1e-9, abs=1e-9, nan_ok=True), name


def test_a_newer_format_is_refused():
    shutil.copytree(STORED / "run-1", "run")
    Path("run/run.json").write_text('{"format": 99}')
    with pytest.raises(sinrlab.InputError, match="upgrade sinrlab"):
        sinrlab.load("run")


def test_a_run_folder_of_format_2_opens_whole_and_resumes():
    """Its trace is of format 2 too, and it has a monitor and permits."""
    shutil.copytree(STORED / "run-2", "run")
    run = sinrlab.load("run")
    stored = run.series()
    assert stored["monitor_dbm"][-1] == pytest.approx(run.summary["last"]["monitor_dbm"])
    Path("run/summary.json").unlink()
    assert sinrlab.load("run").digest == run.digest
    longer = sinrlab.resume("run", slots=12).series()["y"]
    assert longer[:9] == pytest.approx(stored["y"])
    assert longer == pytest.approx(inline(STORED / "run-2", slots=12).series()["y"])


def test_a_stored_run_of_a_policy_goes_on_from_the_memory_in_its_checkpoint():
    shutil.copytree(STORED / "run-2-policy", "run")
    longer = sinrlab.resume("run", slots=40)
    assert [event["slot"] for event in longer.events() if event["event"] == "started"] == [0, 14]
    unbroken = inline(STORED / "run-2-policy", slots=40)
    assert longer.series()["on_air_mw"] == pytest.approx(unbroken.series()["on_air_mw"])
