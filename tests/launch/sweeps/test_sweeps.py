"""Sweeps: their rows, their intervals, and where they can run."""

import csv
import json
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import ROOT, cli, cli_json, document, gone, inline, wait_for, write

import sinrlab.launch as sinrlab
from sinrlab.launch.sweeps.summaries.statistics import fraction_of, mean_of

LOSSY = document(faults=[{"kind": "drop", "probability": 0.0}], algorithm={"slots": 60})
GRID = {"faults.1.probability": [0, 0.5], "algorithm.method": ["gradient", "augmented"]}
RANDOM = {
    "channel": {"model": "power_law"},
    "layout": {
        "links": 4,
        "side": 20.0,
        "kinds": [{"role": "primary", "interference_max": "-38 dBm"}, {}],
    },
    "defaults": {"noise": "-41 dBm", "p_max": "0 dBm"},
}


def sweep(source=LOSSY, vary=None, **options):
    return sinrlab.sweep(source, vary, **{"workers": 1, "figures": ()} | options)


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_the_command_writes_rows_a_table_and_plots_and_any_row_repeats_on_a_cluster(monkeypatch):
    np.savetxt("my gains.csv", LOSSY["channel"]["gains"])
    write(LOSSY | {"channel": {"gains": "my gains.csv", "rows": "transmitter"}})
    vary = ("--vary", "faults.1.probability=0,0.5", "--vary", "algorithm.method=gradient,augmented")
    assert (
        "+-"
        in cli(
            "sweep", "scenario.toml", *vary, "--seeds", 3, "--figures", "svg", "--out", "out"
        ).stdout
    )
    rows = table("out/trials.csv")
    assert [row["seed"] for row in rows] == ["0", "1", "2"] * 4
    assert {path.name for path in Path("out").glob("*.svg")} == {"accuracy.svg", "reliability.svg"}
    monkeypatch.chdir("out")
    again = cli_json(*shlex.split(rows[-1]["repeat"])[1:])
    assert again["engine"] == "cluster"
    for point in ("last", "mean", "weighted"):
        for metric in ("utility", "violation", "gap_db"):
            assert float(rows[-1][f"{point}_{metric}"]) == pytest.approx(
                again[point][metric], abs=1e-9
            )
    assert float(rows[-1]["breach_share"]) == again["on_air"]["share_of_slots_in_breach"]


@pytest.mark.long
@pytest.mark.parametrize("more", [{}, {"dynamics": {"doppler": 0.001, "rice_k": 50.0}}])
def test_the_cluster_engine_gives_the_same_rows(more):
    options = {
        "source": LOSSY | more,
        "vary": {"faults.1.probability": [0.5]},
        "seeds": 2,
        "slots": 150,
    }
    for arrays, processes in zip(
        sweep(**options).rows, sweep(engine="cluster", **options).rows, strict=True
    ):
        assert arrays == pytest.approx(processes, abs=1e-9)


def test_divergence_and_infeasibility_are_results():
    grid = {"algorithm.step": [0.06, 5.0], "links.7.sinr_min": ["0 dB", "19 dB"]}
    result = sweep("paper", grid, seeds=2, slots=30, figures=["png"])
    assert result.column("status")[::2].tolist() == [
        "finished",
        "infeasible",
        "diverged",
        "infeasible",
    ]
    assert "slot 3, link 3" in result.rows[4]["message"]
    assert np.isnan(result.column("last_utility")[2:]).all()


def test_one_diverged_seed_leaves_the_others_alone():
    options = {
        "faults": ["bias:gradient:value=1e9,probability=0.01"],
        "settings": {"algorithm.method": "gradient"},
        "slots": 20,
    }
    rows = sweep(document(), seeds=12, **options).rows
    assert {row["status"] for row in rows} == {"finished", "diverged"}
    whole = next(row for row in rows if row["status"] == "finished")
    assert whole["mean_utility"] == pytest.approx(
        inline(seed=whole["seed"], **options).mean.utility
    )


def test_random_networks_count_once_each_in_an_interval():
    result = sweep(RANDOM, networks=4, seeds=3, slots=50)
    utilities = result.column("last_utility")[::3]
    assert len(set(utilities)) == 4
    assert utilities[2] == pytest.approx(
        inline(RANDOM, settings={"layout.seed": 2}, slots=50).last.utility
    )
    assert result.points[0][1]["last_utility"] == pytest.approx(mean_of(utilities.tolist()))
    with pytest.raises(sinrlab.InputError, match="--networks needs"):
        sweep(networks=2)


def test_intervals_are_students_and_wilsons():
    values = [1.0, 2.5, 2.0, 4.0]
    assert mean_of(values)[2:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    assert fraction_of([1] * 3 + [0] * 7)[2:] == pytest.approx(
        stats.binomtest(3, 10).proportion_ci(method="wilson")
    )


def test_a_bad_point_is_refused_before_anything_runs():
    assert (
        "faults.1.probability"
        in cli("sweep", write(LOSSY), "--vary", "faults.1.probability=0,2", status=2).output
    )
    assert not Path("logs").exists()


def test_an_interrupted_sweep_goes_on_and_a_changed_one_does_not():
    def interrupt(done, total, text):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(vary=GRID, seeds=2, progress=interrupt)
    (journal,) = Path("logs").glob("*/batches.jsonl")
    begun = journal.read_text() + '\n{"torn'
    journal.write_text(begun)
    assert sweep(vary=GRID, seeds=2, slots=61).folder != journal.parent
    resumed = sweep(vary=GRID, seeds=2)
    assert resumed.folder == journal.parent
    assert journal.read_text().removeprefix(begun).count("\n") == 2
    afresh = sweep(vary=GRID, seeds=2)
    assert (afresh.rows, afresh.folder == resumed.folder) == (resumed.rows, False)


@pytest.mark.long
@pytest.mark.parametrize("threads", [1, 2], ids=["forked", "spawned"])
def test_no_worker_outlives_a_killed_sweep(start, threads, monkeypatch):
    # As on Windows, a process keeps the id of its parent after that has died.
    Path("sitecustomize.py").write_text(
        "import functools, os\n"
        "def freeze(real=os.getppid): os.getppid = functools.partial(int, real())\n"
        "freeze()\n"
        "os.register_at_fork(after_in_child=freeze)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    thread = "import threading; threading.Thread(target=threading.Event().wait).start(); " * (
        threads - 1
    )
    words = "sweep", "paper", "--vary", "algorithm.step=0.01,0.02", "--slots", 10**8, "--workers", 2
    run = start(
        "-c", f"{thread}from sinrlab.launch.cli import main; main()", *words, program=sys.executable
    )
    wait_for(lambda: sum(child.cpu_times().user > 0.7 for child in run.descendants()) == 2)
    assert any("loky" in " ".join(child.cmdline()) for child in run.descendants()) == (threads > 1)
    workers = run.descendants()
    run.process.kill()
    wait_for(lambda: all(map(gone, workers)))


@pytest.mark.long
def test_dask_gives_the_local_rows_though_a_worker_is_killed(start):
    dask = {"program": str(Path(sys.executable).with_name("dask"))}
    quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    start("scheduler", "--port", 0, "--scheduler-file", "scheduler.json", *quiet, **dask)
    found = Path("scheduler.json")
    address = json.loads(
        wait_for(lambda: found.exists() and found.read_text().endswith("}") and found.read_text())
    )["address"]
    workers = [
        start("worker", address, "--nthreads", 1, "--no-nanny", *quiet, **dask) for _ in range(2)
    ]
    wait_for(lambda: all("Registered to" in worker.stderr for worker in workers))

    def kill_midway(done, total, text):
        if done >= total // 4:
            workers[0].process.kill()

    options = {
        "vary": GRID | {"receiver.missing": ["hold", "zero", "skip"]},
        "seeds": 3,
        "slots": 200,
    }
    remote = sweep(scheduler=address, progress=kill_midway, **options)
    workers[0].ends(-9)
    assert table(remote.folder / "trials.csv") == table(sweep(**options).folder / "trials.csv")


@pytest.mark.long
def test_a_breaking_point_known_in_closed_form():
    # A primary user that overrates its SINR by x dB lets x dB more interference in.
    content = document(
        [{"interference_max": "0.02 mW"}, {}, {}],
        faults=[{"kind": "bias", "on": "sinr", "mode": "db", "value": 0, "links": [1]}],
    )
    flags = (
        "--criterion",
        "protection",
        "--tolerance-db",
        0.3,
        "--seeds",
        6,
        "--slots",
        150,
        "--figures",
        "png",
    )
    found = cli_json("sweep", write(content), "--breaking-point", "faults.1.value=0:1", *flags)
    low, high = found["interval"]
    assert low < 0.3 < high == found["level"] < low + 0.005
    assert Path(found["folder"], "breaking-point.png").exists()


def test_a_breaking_point_in_whole_numbers_from_the_high_end():
    options = {
        "faults": ["quantise:price:scale=log,bits=8,low=1,high=1e3"],
        "seeds": 5,
        "slots": 120,
        "figures": (),
    }
    found = sinrlab.breaking_point(
        document([{"weight": 0.2}, {}, {}]), "faults.1.bits", 1, 12, criterion="utility", **options
    )
    assert found.interval == (found.level + 1, found.level)
    nowhere = sinrlab.breaking_point(document([{}] * 3), "faults.1.bits", 11, 12, **options)
    assert (nowhere.level, nowhere.note) == (None, "most trials pass at both ends of the range")


@pytest.mark.long
def test_names_never_become_spreadsheet_formulas():
    result = sweep(
        vary={"links.1.name": ["=1+1", "@x", "-2+3", "$\\bad$"], "defaults.noise": ["-20 dBm"]},
        seeds=1,
        figures=["png"],
    )
    rows = table(result.folder / "trials.csv")
    assert [row["links.1.name"] for row in rows] == ["'=1+1", "'@x", "'-2+3", "$\\bad$"]
    assert rows[0]["defaults.noise"] == "-20 dBm"


def test_a_sweep_folder_of_format_1_is_taken_up_without_running_again():
    shutil.copytree(ROOT / "tests/stored/sweep-1", "old")
    before = [Path("old", name).read_text() for name in ("batches.jsonl", "trials.csv")]
    cli("resume", "old")
    assert [Path("old", name).read_text() for name in ("batches.jsonl", "trials.csv")] == before
    assert Path("old/summary.csv").exists()


CROWDED = RANDOM | {
    "layout": {"links": 6, "side": 15.0},
    "defaults": RANDOM["defaults"] | {"sinr_min": "3 dB", "interference_max": "-36 dBm"},
    "faults": [{"kind": "gaussian", "on": "sinr", "std": 0.0, "mode": "db"}],
}


def test_infeasible_networks_are_named_and_count_in_no_breaking_point():
    hopeless = [
        n
        for n in range(6)
        if sinrlab.check(CROWDED, settings={"layout.seed": n})["status"] == "infeasible"
    ]
    options = {
        "criterion": "protection",
        "networks": 6,
        "seeds": 1,
        "slots": 80,
        "workers": 1,
        "figures": (),
    }
    found = sinrlab.breaking_point(CROWDED, "faults.1.std", 0, 0.001, optimum=False, **options)
    assert found.left_out == hopeless != []
    assert f"network(s) {', '.join(map(str, hopeless))} are infeasible" in found.note
    assert found.failed[0].samples == 6 - len(hopeless)
    with pytest.raises(sinrlab.InfeasibleError, match="both ends"):
        sinrlab.breaking_point(
            CROWDED, "faults.1.std", 0, 1, settings={"defaults.sinr_min": "50 dB"}, **options
        )


@pytest.mark.long
def test_the_transmitted_powers_can_fail_where_the_average_passes():
    noisy = {
        "faults": ["gaussian:price:std=6,mode=db"],
        "seeds": 5,
        "slots": 400,
        "workers": 1,
        "figures": (),
    }
    by_average, by_air = (
        sinrlab.breaking_point(
            "application-2", "faults.1.std", 5.9, 6, criterion=criterion, **noisy
        )
        for criterion in ("protection", "air")
    )
    assert by_average.failed[6].mean < 0.5 < by_air.failed[6].mean
    sent = inline("application-2", faults=noisy["faults"], slots=400).series()["interference_dbm"]
    over = (sent[:, [0, 1, 4, 5, 7]] > np.array([-30, -30, -38, -38, -38]) + 0.1).any(axis=1).mean()
    assert by_average.sweep.rows[5]["protection_outage"] == over > 0.1


def test_each_figure_has_its_count_and_an_interval_stays_possible():
    flags = (
        "--fault",
        "drop:probability=0.5",
        "--slots",
        97,
        "--seeds",
        12,
        "--figures",
        "none",
        "--out",
        "out",
    )
    printed = cli("sweep", write(), *flags, "--details").stdout
    settled = sum(row["settled_at"] != "" for row in table("out/trials.csv"))
    assert 1 < settled < 12
    assert f"n={settled}" in printed.split()
    sizes = [
        row
        for row in table("out/summary.csv")
        if "abs" in row["metric"] or "excess" in row["metric"]
    ]
    assert min(float(row["low"]) for row in sizes) >= 0
    assert mean_of([0, 0, 0, 1], 0, 1)[2:] == (0, 1)


def test_networks_and_a_varied_key_never_count_through_one_seed():
    with pytest.raises(sinrlab.InputError, match=r"counts through layout\.seed"):
        sweep(RANDOM, {"layout.seed": [1, 2]}, networks=3)
    rows = sweep(
        RANDOM, {"channel.fading": ["none", "rayleigh"]}, networks=2, seeds=1, slots=2
    ).rows
    assert ["channel.seed=1" in row["repeat"] for row in rows] == [False, False, False, True]
