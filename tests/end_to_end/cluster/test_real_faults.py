"""Links that are killed, stopped or late, and coordinators that die."""

import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
import soak
from support import (
    ENDLESS,
    cli,
    cli_json,
    cluster,
    events,
    inline,
    link_pids,
    wait_for,
    wait_for_progress,
    write,
)

import sinrlab.launch as sinrlab
from sinrlab.coordinator.log.folder import RunFolder

WITH_MEMORY = [
    "delay:price:delay=1,jitter=2",
    "burst:price:to_bad=0.1,to_good=0.3",
    "gaussian:gradient:std=0.01",
]
FLAGS = [word for fault in WITH_MEMORY for word in ("--fault", fault)]


def endless(start, *flags):
    run = start("run", write(), "--slots", ENDLESS, "--out", "run", "--json", *flags)
    wait_for_progress("run")
    return run


@pytest.mark.long
@pytest.mark.parametrize("topology", ["relay", "direct"])
def test_a_short_soak_finds_no_problem(topology):
    assert (
        soak.soak(disturbances=len(soak.KINDS), seed=1, topology=topology, links=4).problems == []
    )


@pytest.mark.long
def test_a_killed_link_of_a_two_exchange_method_leaves_the_digest(start):
    flags = ("--set", "algorithm.method=gradient", *FLAGS, "--slots", ENDLESS)
    run = start("run", "typical", *flags, "--out", "run", "--json")
    for count in (1, 2):
        wait_for_progress("run")
        os.kill(link_pids("run")[4], signal.SIGKILL)
        wait_for(lambda count=count: len(events("run", "link_rejoined")) == count)
    wait_for_progress("run")
    summary = run.interrupt()
    undisturbed = cluster("run", slots=summary["slots"])
    assert (summary["digest"], summary["faults"]) == (
        undisturbed.digest,
        undisturbed.summary["faults"],
    )


@pytest.mark.long
def test_a_killed_node_is_started_again_and_leaves_the_digest(start):
    run = endless(start, *FLAGS)
    for count in (3, 6):
        psutil.Process(link_pids("run")[1]).parent().kill()
        wait_for(lambda count=count: len(events("run", "link_rejoined")) == count)
        wait_for_progress("run")
    summary = run.interrupt()
    assert len(events("run", "node_restarted")) == 2
    assert summary["digest"] == cluster("run", slots=summary["slots"]).digest


@pytest.mark.long
def test_what_links_report_does_not_grow_with_the_network_or_a_delay():
    def bytes_a_report(links, delay):
        network = sinrlab.from_arrays(
            np.eye(links) + 0.01, rows="transmitter", noise="-20 dBm", p_max="0 dBm"
        )
        short, long = (
            cluster(network, faults=[f"delay:delay={delay}"], slots=slots, optimum=False)
            for slots in (10, 100)
        )
        traffic = [RunFolder(run.folder).checkpoint().traffic for run in (short, long)]
        size, count = (
            traffic[1][key] - traffic[0][key] for key in ("from_links_bytes", "from_links")
        )
        return size / count

    assert bytes_a_report(12, 20) == pytest.approx(bytes_a_report(2, 0), rel=0.1)


@pytest.mark.long
def test_restarts_are_capped(start):
    run = endless(start, "--set", "cluster.restarts=1")
    os.kill(link_pids("run")[2], signal.SIGKILL)
    wait_for(lambda: events("run", "link_rejoined"))
    os.kill(link_pids("run")[2], signal.SIGKILL)
    assert "link 2 ended with status -9 after 1 restart" in run.ends(1).json()["error"]


@pytest.mark.long
@pytest.mark.parametrize("topology", ["relay", "direct"])
def test_a_hung_link_is_named_at_the_deadline(start, topology):
    run = endless(start, "--deadline", 2, "--topology", topology)
    os.kill(link_pids("run")[2], signal.SIGSTOP)
    summary = run.ends(1).json()
    assert "link 2 did not answer within 2 s" in summary["error"]
    assert sinrlab.load("run").slots == summary["slots"] > 0


@pytest.mark.long
@pytest.mark.parametrize("topology", ["relay", "direct"])
def test_a_run_can_go_on_without_a_link_and_take_it_back(start, topology):
    run = endless(
        start, "--deadline", 2, "--on-missing", "continue", "--topology", topology, *FLAGS
    )
    link = psutil.Process(link_pids("run")[2])
    link.suspend()
    wait_for(lambda: events("run", "link_given_up"))
    wait_for_progress("run")
    link.resume()
    back = wait_for(lambda: events("run", "link_back"))[0]
    wait_for_progress("run")
    summary = run.interrupt()
    away = slice(events("run", "link_missed")[0]["slot"], back["slot"])
    series = sinrlab.load("run").series()
    assert np.ptp(series["y"][away, 1]) == 0
    assert np.ptp(series["y"][away, 0]) > 0
    assert np.isnan(series["price"][away, 1]).all()
    assert np.ptp(series["y"][away.stop :, 1]) > 0
    assert any("will not repeat" in warning for warning in summary["warnings"])


@pytest.mark.long
def test_paced_slots_follow_the_clock_and_a_late_link_misses_them(start):
    run = endless(start, "--slot-time", 0.02)
    link = psutil.Process(link_pids("run")[3])
    link.suspend()
    wait_for_progress("run")
    returns = len(events("run", "link_back"))
    link.resume()
    wait_for(
        lambda: [event for event in events("run", "link_back")[returns:] if event["link"] == 3]
    )
    summary = run.interrupt()
    assert summary["missed_rounds"] > 0
    assert summary["slots_per_second"] <= 50.5


@pytest.mark.long
@pytest.mark.parametrize("engine", ["cluster", "inline"])
def test_resume_after_the_coordinator_is_killed(start, engine):
    run = endless(start, "--engine", engine, *FLAGS)
    assert "still going" in cli("resume", "run", status=2).output
    assert sinrlab.load("run").status == "unfinished"
    run.process.kill()
    run.ends(-9)
    slots = sinrlab.load("run").slots + 40
    resumed = cli_json("resume", "run", "--slots", slots, "--no-optimum")
    undisturbed = sinrlab.run("run", engine=engine, optimum=False).summary
    keys = (
        "slots",
        "digest",
        "weighted",
        "mean",
        "faults",
        "receiver",
        "gradient_errors",
        "on_air",
    )
    for key in keys:
        assert resumed[key] == undisturbed[key]


@pytest.mark.long
def test_resume_after_the_disk_fills(start):
    # A limit on file size makes writes fail part-way, as a full disk does.
    limited = ("sh", "-c", 'ulimit -f 100; exec "$@"', "sh")
    failed = (
        start("run", write(), *FLAGS, "--slots", 600, "--out", "run", "--json", before=limited)
        .ends(1)
        .json()
    )
    assert "sinrlab resume" in failed["error"]
    assert 0 < sinrlab.load("run").slots < 600
    assert (
        sinrlab.resume("run", optimum=False).digest == cluster(faults=WITH_MEMORY, slots=600).digest
    )


@pytest.mark.sampled
@pytest.mark.parametrize("engine", ["cluster", "inline"])
@pytest.mark.parametrize("example", ["typical", "channels", "primary-arrives"])
def test_resume_extends_a_finished_run(engine, example):
    settings = {
        "typical": {"algorithm.method": "gradient"},
        "channels": {"dynamics.doppler": 0.001},
        "primary-arrives": {"changes.1.slot": 20, "changes.2.slot": 45},
    }[example]
    faults = [*WITH_MEMORY, "stuck:sinr:links=[2],slots=[10,50]", "restart:links=[1],slots=[25,33]"]
    options = {"engine": engine, "settings": settings, "faults": faults, "optimum": False}
    short, whole = (sinrlab.run(example, slots=slots, **options) for slots in (33, 60))
    before = (short.folder / "trace.bin").read_bytes()
    extended = sinrlab.resume(short.folder, slots=60, optimum=False)
    assert extended.digest == whole.digest
    assert extended.summary["faults"] == whole.summary["faults"]
    assert (short.folder / "trace.bin").read_bytes().startswith(before)
    assert [event["slot"] for event in extended.events() if event["event"] == "started"] == [0, 33]


@pytest.mark.parametrize("lost", ["checkpoint", "end of trace", "whole trace"])
def test_resume_needs_no_usable_checkpoint(lost):
    run = inline(slots=80, faults=WITH_MEMORY)
    trace = run.folder / "trace.bin"
    whole = trace.read_bytes()
    if lost == "checkpoint":
        (run.folder / "checkpoint.bin").write_bytes(b"rubbish")
    elif lost == "end of trace":
        trace.write_bytes(whole[: len(whole) // 2] + bytes(2000))
    else:
        trace.unlink()
    assert sinrlab.resume(run.folder, optimum=False).digest == run.digest
    assert len(trace.read_bytes()) == len(whole)


def test_a_trace_that_cannot_be_repeated_is_kept_aside():
    run, other = (inline(slots=30, faults=["drop:probability=0.5"], seed=seed) for seed in (1, 2))
    shutil.copy(other.folder / "trace.bin", run.folder)
    (run.folder / "checkpoint.bin").unlink()
    assert "is kept as" in cli("resume", run.folder).output
    assert json.loads((run.folder / "summary.json").read_text())["digest"] == run.digest
    assert (
        next(Path(run.folder).glob("trace-replaced-*")).read_bytes()
        == (other.folder / "trace.bin").read_bytes()
    )


def test_resume_never_shortens_a_run():
    run = inline(slots=30)
    assert "has 30 slots already" in cli("resume", run.folder, "--slots", 10, status=2).output
    assert sinrlab.load(run.folder).summary == run.summary
