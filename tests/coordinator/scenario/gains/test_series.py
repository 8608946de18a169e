"""A recorded series of gains."""

import os
import pickle
import shutil
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from gain_files import LIMITS, save_v73, saved, scenario_with
from support import cli, cluster, inline, same_iterates

import sinrlab.launch as sinrlab
from sinrlab.coordinator.engines.resources import disk_needs, memory_needs
from sinrlab.coordinator.engines.setup import link_settings
from sinrlab.coordinator.radio import recording

SERIES = np.random.default_rng(0).uniform(0.05, 0.5, (7, 3, 3)) + 5 * np.eye(3)


@pytest.fixture(autouse=True)
def _small_blocks(request, monkeypatch):
    if "whole" not in request.node.name:
        monkeypatch.setattr(recording, "_BLOCK_GAINS", 20)


def replayed(values=SERIES, **keys):
    np.save("g.npy", values)
    return scenario_with("g.npy", **{"time_axis": 0, "slots_per_sample": 4} | keys)


def played(scenario, slots):
    return np.array([scenario.timeline.network_at(slot).gains().squeeze() for slot in slots])


def _hdf5(name):
    with h5py.File(name, "w") as file:
        file["G"] = SERIES


FILES = {
    "g.npy": (lambda name: np.save(name, SERIES), {}, False),
    "db.npy": (
        lambda name: np.save(name, 10 * np.log10(SERIES.T)),
        {"time_axis": -1, "rows": "receiver", "scale": "db"},
        False,
    ),
    "batch.npy": (
        lambda name: np.save(name, [SERIES[::-1], SERIES]),
        {"time_axis": 1, "index": 1},
        False,
    ),
    "inner.npy": (
        lambda name: np.save(name, np.stack([2 * SERIES, SERIES], 1)),
        {"index_axis": 1, "index": 1},
        False,
    ),
    "g.h5": (_hdf5, {}, False),
    "v73.mat": (
        lambda name: save_v73(name, H=np.moveaxis(1j * SERIES**0.5, 0, 2)),
        {"time_axis": 2, "scale": "amplitude"},
        False,
    ),
    "cells.mat": (lambda name: save_v73(name, C=list(SERIES)), {}, False),
    "g.mat": (lambda name: scipy.io.savemat(name, {"G": SERIES}), {}, True),
    "g.npz": (lambda name: np.savez(name, G=SERIES), {}, True),
    "flat.csv": (
        lambda name: np.savetxt(name, SERIES.reshape(7, 9), delimiter=","),
        {"order": "by_row"},
        True,
    ),
    "edges.csv": (
        lambda name: saved(
            "slot,tx,rx,gain\n"
            + "".join(f"{t},{i},{j},{g}\n" for (t, i, j), g in np.ndenumerate(SERIES)),
            name,
        ),
        {},
        True,
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_plays_its_samples(name):
    save, keys, whole = FILES[name]
    save(name)
    scenario = scenario_with(name, **{"time_axis": 0} | keys)
    order = [6, 0, 3, 1, 5, 2, 4]
    for copy in (scenario, pickle.loads(pickle.dumps(scenario))):
        assert played(copy, order) == pytest.approx(SERIES[order])
    assert ("loaded whole" in scenario.read.line) == whole


def test_a_run_measures_each_slot_on_its_sample():
    here, apart = (engine(replayed(), slots=28) for engine in (inline, cluster))
    same_iterates(here, apart)
    series = here.series()
    gains, power = SERIES[np.minimum(np.arange(29) // 4, 6)], series["on_air_mw"]
    signal = gains.diagonal(axis1=1, axis2=2) * power
    expected = signal / (np.einsum("ti,tij->tj", power, gains) - signal + 1)
    assert series["sinr_db"] == pytest.approx(10 * np.log10(expected))
    assert "series_ended" not in here.summary["warning_codes"]


def test_past_the_last_sample():
    assert played(replayed(), [27, 28, 10**8]) == pytest.approx(SERIES[[6, 6, 6]])
    assert played(replayed(past_end="repeat"), [27, 28, 33]) == pytest.approx(SERIES[[6, 0, 1]])
    assert (
        "series_ended" not in inline(replayed(past_end="hold"), slots=29).summary["warning_codes"]
    )
    short = inline(replayed(), slots=20)
    assert "series_ended" in sinrlab.resume(short.folder, slots=29).summary["warning_codes"]


def test_links_follow_a_path_that_opens_later():
    late = np.array([np.eye(2), [[1.0, 30.0], [0.0, 1.0]]])
    run = inline(
        replayed(late, slots_per_sample=10), slots=400, settings={"links": [{}, {"weight": 3.0}]}
    )
    # Link 1 maximises ln p - 3 ln(1 + 30 p).
    assert run.last.power_dbm[0] == pytest.approx(10 * np.log10(1 / 60), abs=0.02)


@pytest.mark.sampled
@pytest.mark.parametrize("engine", [inline, cluster])
def test_a_folder_needs_no_other_file(engine, tmp_path, monkeypatch):
    scenario = replayed(past_end="repeat", shadowing_db=3.0)
    whole, part = engine(scenario, slots=40), engine(scenario, slots=10)
    moved = shutil.move(part.folder, tmp_path / "elsewhere" / "run")
    Path("g.npy").unlink()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert sinrlab.resume(moved, slots=40).digest == engine("run").digest == whole.digest
    np.save("run/series.npy", np.concatenate([np.load("run/series.npy")[:-1], SERIES[:1]]))
    assert "series.npy" in cli("resume", "run", "--slots", 50, status=2).stderr


@pytest.mark.long
def test_a_sweep_and_a_report():
    scenario = replayed(np.array([SERIES, SERIES[::-1]]), time_axis=1, index=0)
    sweep = sinrlab.sweep(scenario, networks=2, seeds=2, slots=25, workers=2, figures=())
    Path("g.npy").unlink()
    run = inline(sweep.folder, slots=25, settings={"channel.index": 1}, optimum=True)
    assert sweep.rows[2]["last_utility"] == pytest.approx(run.summary["last"]["utility"])
    assert sweep.rows[0]["last_utility"] != sweep.rows[2]["last_utility"]
    assert len(run.summary["tracking"]["samples"]["gap_db"]) == 25
    assert "moving optimum" in sinrlab.report(run).read_text()


def test_a_series_of_users_and_stations_on_many_channels():
    paths = np.random.default_rng(1).uniform(0.1, 1, (6, 2, 4, 3))
    best = paths.sum(axis=(0, 1)).argmax(axis=1)
    scenario = sinrlab.from_arrays(
        paths, rows="receiver", serving="strongest", time_axis=0, **LIMITS
    )
    assert played(scenario, range(6)) == pytest.approx(
        np.einsum("tfus,ls->tflu", paths, np.eye(3)[best])
    )
    run = inline(scenario, slots=6)
    assert inline(run.folder).digest == run.digest


@pytest.mark.parametrize(("column", "value"), [(0, np.nan), (0, -1.0), (0, np.inf), (1, -1.0)])
def test_a_bad_value_anywhere_is_found_at_once(column, value):
    bad = SERIES.copy()
    bad[5, 1, column] = value
    with pytest.raises(
        sinrlab.InputError,
        match=rf"g\.npy: sample 5 \(from 0\), row 2, column {column + 1} is {value}",
    ):
        replayed(bad)


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        (SERIES, {"time_axis": 3}, "no time_axis 3"),
        (SERIES, {"time_axis": 2}, "one sample along time_axis 2: it has shape 7x3"),
        (SERIES, {"index": 0}, "both time_axis and index_axis"),
        (SERIES[0], {}, "no series"),
        (SERIES[:0], {}, "no sample"),
        (SERIES[0], {"time_axis": None}, "slots_per_sample: it needs time_axis"),
    ],
)
def test_an_array_that_is_no_series_is_refused(values, keys, message):
    with pytest.raises(sinrlab.InputError, match=message):
        replayed(values, **keys)


def test_a_file_that_changes_under_a_scenario_is_refused():
    scenario = replayed()
    np.save("g.npy", 2 * SERIES)
    os.utime("g.npy", (0, 0))
    with pytest.raises(sinrlab.InputError, match="changed since"):
        inline(scenario)


def test_a_long_series_is_never_loaded_whole():
    values = np.lib.format.open_memmap("long.npy", "w+", np.float32, (30_000, 20, 20))
    values[:] = 0.01 + np.eye(20)
    inline(slots=2)
    tracemalloc.start()
    scenario = scenario_with("long.npy", time_axis=0)
    run = inline(scenario, slots=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    links = link_settings(scenario, [0])
    memory, disk = (
        {need.key: need.size for need in needs}["channel.gains"]
        for needs in (memory_needs(scenario, links, "inline"), disk_needs(scenario, links))
    )
    assert peak < memory < values.nbytes / 2
    assert disk == pytest.approx(Path(run.folder, "series.npy").stat().st_size, abs=200)
