"""Starting and ending a cluster, in good order and in bad."""

import os
import pty
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support import (
    ENDLESS,
    SINRLAB,
    cli,
    cli_json,
    cluster,
    gone,
    link_pids,
    wait_for,
    wait_for_progress,
    write,
)

import sinrlab.launch as sinrlab


@pytest.mark.sampled
@pytest.mark.parametrize("engine", ["cluster", "inline"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_with_its_log_whole(start, engine, number):
    flags = ("--engine", engine, "--slots", ENDLESS, "--out", "run", "--json")
    run = start("run", write(), *flags, process_group=0)
    wait_for_progress("run")
    children = run.descendants()
    asked = time.time()
    os.killpg(run.process.pid, number)
    summary = run.ends(130).json()
    stored = sinrlab.load("run")
    assert stored.events()[-1]["time"] - asked < 2
    assert summary == stored.summary
    assert summary["status"] == "interrupted"
    assert len(stored.series()["slot"]) == summary["slots"] + 1
    assert all(map(gone, children))


@pytest.mark.long
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_no_link_outlives_a_killed_launcher(start, method):
    environment = os.environ | {"SINRLAB_START_METHOD": method}
    run = start("run", write(), "--slots", ENDLESS, "--out", "run", env=environment)
    wait_for_progress("run")
    children = run.descendants()
    assert len(children) == 4
    psutil.Process(link_pids("run")[2]).suspend()
    run.process.kill()
    wait_for(lambda: all(map(gone, children)), "the links to end")
    sockets = Path(sinrlab.load("run").events()[1]["address"].removeprefix("ipc://")).parent
    assert not sockets.exists()


@pytest.mark.long
def test_a_killed_node_with_no_restart_left_ends_the_run_and_its_links(start):
    run = start("run", write(), "--slots", ENDLESS, "--out", "run", "--set", "cluster.restarts=0")
    wait_for_progress("run")
    children = run.descendants()
    psutil.Process(link_pids("run")[1]).parent().kill()
    assert "links 1-3 stopped with its node" in run.ends(1).stderr
    wait_for(lambda: all(map(gone, children)))


def test_a_link_that_fails_at_start_up_ends_the_run_with_its_error():
    launcher = os.getpid()

    class Fragile(sinrlab.Rule):
        def start(self):
            if os.getpid() != launcher and self.link.weight < 1:
                raise RuntimeError("no calibration table")
            return {"y": self.link.y_init, "price": 0.0}

        def gradient(self, state, interference, price_sum):
            return {"y": 0.0}

        def step(self, state, gradient, interference, price_sum):
            return state

    sinrlab.register("fragile", Fragile)
    with pytest.raises(sinrlab.SinrlabError, match=r"link 3 .*RuntimeError: no calibration table"):
        cluster(settings={"algorithm.method": "fragile"}, out="run")
    assert sinrlab.load("run").status == "failed"


@pytest.mark.long
@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_two_runs_at_once_do_not_disturb_each_other(start, transport):
    flags = ("--slots", 500, "--fault", "drop:probability=0.5", "--transport", transport, "--json")
    arguments = ("run", write(), *flags)
    first, second = [
        run.ends().json() for run in [start(*arguments, "--out", "shared") for _ in range(2)]
    ]
    assert first["digest"] == second["digest"]
    assert first["folder"] != second["folder"]


@pytest.mark.sampled
@pytest.mark.parametrize("engine", ["cluster", "inline"])
def test_divergence_names_the_slot_the_link_and_a_remedy(engine):
    arguments = ("run", "paper", "--engine", engine, "--set", "algorithm.step=5")
    summary = cli_json(*arguments, status=4)
    assert re.match(
        r"diverged at slot 3, link 3: .* reached -3329 dBm. With --set algorithm", summary["error"]
    )
    assert summary["last"] is summary["weighted"] is None
    assert "nan" not in cli(*arguments, status=4).output.lower()


def test_a_long_temporary_folder_does_not_break_ipc(start, tmp_path):
    deep = tmp_path / ("d" * 120)
    deep.mkdir()
    run = start("run", write(), "--slots", 5, "--json", env=os.environ | {"TMPDIR": str(deep)})
    assert run.ends().json()["slots"] == 5


@pytest.mark.long
def test_a_low_limit_on_descriptors_is_raised_or_named(start):
    cli("new", "many.toml", "--links", 40)
    arguments = ("run", "many.toml", "--slots", 3, "--no-optimum")
    start(*arguments, before=("sh", "-c", 'ulimit -Sn 64; exec "$@"', "sh")).ends()
    assert (
        "ulimit -n 208"
        in start(*arguments, before=("sh", "-c", 'ulimit -n 64; exec "$@"', "sh")).ends(1).stderr
    )


@pytest.mark.long
def test_progress_shows_on_a_terminal_and_only_there(start):
    assert start("run", "application-2", "--engine", "inline", "--slots", 300).ends().stderr == ""
    ours, theirs = pty.openpty()
    command = [SINRLAB, "run", "paper", "--engine", "inline", "--slots", "600"]
    shown = b""
    with subprocess.Popen(
        command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    ):
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert re.search(rb"utility \d+\.\d+  violation \d", shown)


@pytest.mark.long
def test_memory_does_not_grow_with_the_slots():
    script = """if True:
        import sys, tracemalloc
        import sinrlab.launch as sinrlab
        sinrlab.run("paper-errors", engine="inline", slots=5, optimum=False)
        for slots in (600, 6000):
            tracemalloc.start()
            sinrlab.run("paper-errors", engine="inline", slots=slots, optimum=False)
            print(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    """
    short, long = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    # Keeping the iterates alone would add 2.2 MB. A slow machine writes smaller blocks, so the
    # peaks can only be bounded from above.
    assert max(short, long) < 4_500_000
    assert long - short < 2_000_000
