"""Actions on a running cluster: each holds from its slot, repeats and resumes, or is refused."""

import json
import os
import shutil
import signal
import socket
import stat
import time
from pathlib import Path

import numpy as np
import pytest
from support import (
    ENDLESS,
    cli,
    cli_json,
    cluster,
    document,
    events,
    inline,
    link_pids,
    same_iterates,
    wait_for,
    write,
)

import sinrlab.launch as sinrlab

MONITOR = {"gains": [0.02, 0.03, 0.01], "noise": "0.01 mW", "interference_max": "0.03 mW"}
PROTECTED = {"algorithm.protect": True, "monitors": [MONITOR]}
SCENARIOS = {
    "plain": (None, {}, []),
    "two exchanges": ("typical", {"algorithm.method": "gradient"}, ["delay:price:delay=1"]),
    "reversed": (
        None,
        {"algorithm.exchange": "reversed"},
        ["delay:price:delay=2,jitter=1", "delay:sinr:delay=1"],
    ),
    "direct": (None, {"cluster.topology": "direct"}, ["burst:price:to_bad=0.2,to_good=0.3"]),
    "protected": (
        None,
        PROTECTED | {"algorithm.protect_outage": 0.05},
        ["drop:sinr:probability=0.5"],
    ),
    "fading": (None, {"dynamics.doppler": 0.01}, ["stuck:sinr:probability=0.2"]),
    "may miss": (None, {"cluster.on_missing": "continue"}, []),
}
FAULTS = [
    "drop:price:probability=0.5",
    "delay:price:delay=3,jitter=2",
    "delay:sinr:delay=2",
    "gaussian:sinr:std=1,mode=db",
    "sleep:links=[2],probability=0.5",
    "lie:senders=[1],factor=2",
]


def begin(source=None, **options):
    return sinrlab.start(
        source or document(), **{"paused": True, "optimum": False, "slots": 120} | options
    )


def stored(folder):
    return {
        name: Path(folder, name).read_bytes()
        for name in ("scenario.toml", "run.json", "events.jsonl")
    }


def result_of(run):
    return {
        key: run.summary[key]
        for key in ("digest", "slots", "faults", "receiver", "last", "on_air", "settled")
    }


@pytest.mark.long
@pytest.mark.parametrize("name", SCENARIOS)
def test_an_experiment_repeats_on_both_engines(name):
    source, settings, faults = SCENARIOS[name]
    rng = np.random.default_rng(len(name))
    with begin(source, settings=settings, faults=faults, force=True) as live:
        for fault in rng.permutation(FAULTS).tolist():
            live.step(int(rng.integers(1, 8)))
            live.inject(fault)
        live.switch_off(3)
        live.step(5)
        live.kill([1, 3])
        live.lift([len(faults) + 1, len(faults) + 4])
        live.step(6)
        live.switch_on(3)
        live.inject("crash:links=[2]")
        live.step(9)
        live.lift()
        run = live.wait()
    assert result_of(cluster(run.folder, force=True)) == result_of(run)
    same_iterates(inline(run.folder, force=True), run, 1e-7)
    assert all(fault["count"] > 0 for fault in run.summary["faults"])


@pytest.mark.long
def test_a_fault_acts_from_the_announced_slot_as_a_planned_one_does():
    with begin() as live:
        live.step(10)
        reply = live.inject(
            "delay:price:delay=2", "drop:price:probability=1,senders=[1]", duration=30
        )
        run = live.wait()
    assert (reply.slot, reply.faults) == (12, [1, 2])
    assert run.summary["faults"][1]["count"] == 2 * 28
    planned = cluster(
        slots=120,
        faults=[
            "delay:price:delay=2,slots=[12,41]",
            "drop:probability=1,senders=[1],slots=[12,41]",
        ],
    )
    assert run.digest == planned.digest
    differs = (run.series()["y"] != cluster(slots=120).series()["y"]).any(axis=1)
    assert differs.argmax() == 13


def test_a_sweep_takes_the_folder_of_an_experiment():
    with begin() as live:
        live.inject("gaussian:price:std=2,mode=db", at=30)
        run = live.wait()
    rows = sinrlab.sweep(run.folder, seeds=2, workers=1, figures=(), optimum=False).rows
    assert rows[0]["last_utility"] == pytest.approx(run.last.utility, rel=1e-7)
    assert rows[1]["last_utility"] != pytest.approx(run.last.utility, rel=1e-7)


@pytest.mark.long
def test_protection_holds_through_every_action():
    with begin(settings=PROTECTED, slots=200) as live:
        for fault in (
            "duplicate:price:delay=4",
            "delay:price:delay=3,jitter=3",
            "delay:sinr:delay=2",
        ):
            live.step(3)
            assert live.inject(fault).warnings == []
        live.switch_off(2)
        live.step(20)
        live.switch_on(2)
        live.lift(2)
        run = live.wait()
    receivers = run.summary["on_air"]["receivers"]
    assert max(receiver["peak_excess_db"] for receiver in receivers) <= 1e-9


def test_an_action_that_voids_the_promise_of_protection_says_so():
    with begin(settings=PROTECTED) as live:
        with pytest.warns(sinrlab.SinrlabWarning, match="protection cannot hold"):
            live.inject("gaussian:price:std=1,mode=db")
        run = live.wait()
    for session in (run, sinrlab.resume(run.folder, slots=130)):
        assert "protection_not_promised" in session.summary["warning_codes"]


@pytest.mark.long
def test_at_full_speed_and_across_a_killed_coordinator(start):
    command = start("run", write(), "--slots", ENDLESS, "--out", "run", "--no-optimum")
    wait_for(lambda: events("run", "first_slot"))
    first = cli_json("inject", "run", "--fault", "delay:price:delay=2,jitter=2")
    assert 2 <= first["slot"] - first["now"] <= 3
    wait_for(lambda: Path("run/checkpoint.bin").exists())
    now = cli_json("inject", "run", "--pause")["slot"]
    cli("inject", "run", "--fault", "gaussian:sinr:std=1,mode=db")
    cli("inject", "run", "--off", "2", "--at", now + 40)
    command.process.kill()
    command.ends(-signal.SIGKILL)
    assert "is not going" in cli("inject", "run", "--play", status=2).stderr
    resumed = start("resume", "run", "--paused", "--json", "--no-optimum")
    wait_for(lambda: len(events("run", "first_slot")) == 2)
    assert cli_json("inject", "run", "--lift", "1")["slot"] > now
    cli("inject", "run", "--step", 60)
    cli("inject", "run", "--stop")
    summary = resumed.ends().json()
    assert (summary["status"], summary["slots"], summary["last"]["power_dbm"][1]) == (
        "finished",
        now + 61,
        None,
    )
    assert cluster("run").digest == summary["digest"]
    assert [event["action"] for event in events("run", "action")] == [
        "inject",
        "pause",
        "inject",
        "off",
        "lift",
        "step",
        "stop",
    ]


@pytest.mark.sampled
@pytest.mark.parametrize("slots", [18, 19, 20, 21])
@pytest.mark.parametrize("engine", ["cluster", "inline"])
def test_a_run_resumes_on_either_side_of_a_reconfiguration(engine, slots):
    faults = ["delay:price:delay=1", "delay:price:delay=3,injected=true,slots=[20]"]
    options = {"engine": engine, "faults": faults, "settings": PROTECTED, "optimum": False}
    short = sinrlab.run(document(), slots=slots, **options)
    assert (
        sinrlab.resume(short.folder, slots=40).digest
        == sinrlab.run(document(), slots=40, **options).digest
    )


@pytest.mark.long
def test_a_killed_link_is_a_new_process_and_uses_up_no_restart():
    with begin(settings={"cluster.restarts": 0}) as live:
        for _ in range(2):
            before = link_pids(live.folder)
            live.kill(2)
            wait_for(lambda before=before: link_pids(live.folder)[2] != before[2])
            live.inject("drop:price:probability=0")
            live.step(5)
        run = live.wait()
    assert run.digest == cluster(slots=120).digest
    assert [event["link"] for event in events(run.folder, "link_rejoined")] == [2, 2]


@pytest.mark.long
def test_a_link_that_was_given_up_takes_the_new_faults_when_it_returns():
    keys = {"cluster.on_missing": "continue", "cluster.deadline": 0.5}
    with begin(settings=keys, faults=["delay:price:delay=1"], slots=ENDLESS) as live:
        live.step(5)
        os.kill(pid := link_pids(live.folder)[2], signal.SIGSTOP)
        try:
            live.step(5)
            live.inject("delay:price:delay=2,receivers=[2]")
            live.step(5)
        finally:
            os.kill(pid, signal.SIGCONT)
        live.play()
        wait_for(lambda: events(live.folder, "link_back"))
        live.step(5)
    run = sinrlab.load(live.folder)
    assert run.status == "finished"
    assert run.summary["faults"][1]["count"] > 0


@pytest.mark.long
def test_pause_step_and_pace():
    with begin(slots=50) as live:
        assert (live.status().now, live.step().slot, live.step(9).now) == (0, 1, 10)
        assert sinrlab.load(live.folder).slots == 10
        live.pace(3600)
        live.play()
        assert (live.status().paused, live.status().pace, live.status().now) == (False, 3600, 10)
        live.pause()
        live.pace(0)
        assert sinrlab.attach(live.folder).wait().digest == cluster(slots=50).digest


REFUSED = {
    ("--fault", "dorp:price:probability=0.3"): "did you mean 'drop'",
    ("--fault", "drop:price:probability=3"): "probability",
    (
        "--fault",
        "drop:probability=0.1",
        "--fault",
        "drop:probability=0.1,senders=[9]",
    ): "there is no link 9",
    ("--fault", "drop:probability=0.1,slots=[3,90]"): "the earliest is 12",
    ("--fault", "drop:probability=0.1,slots=30"): "give [first]",
    ("--fault", "drop:probability=0.1,slots=[30]", "--for", "5"): "not both",
    ("--fault", "drop:probability=0.1", "--at", "500"): "the run ends at slot 120",
    ("--fault", "drop:probability=0.1", "--for", "0"): "duration",
    ("--fault", "unused_plugin"): "may lack the plug-in",
    ("--lift", "2"): "there is no fault 2",
    ("--lift", "1"): "begins only at slot 100",
    ("--lift", "all"): "no fault is in force",
    ("--lift", "first"): "numbers of faults",
    ("--off", "1,2"): "no link is active",
    ("--off", "3"): "already off",
    ("--on", "3"): "infeasible",
    ("--kill", "4"): "there is no link 4",
    ("--step", "0"): "slots",
    ("--pause", "--kill", "1"): "one kind of action",
    ("--pause", "--at", "30"): "--at goes with",
}


@pytest.mark.long
def test_a_bad_action_gets_a_message_and_changes_nothing():
    sinrlab.register("unused_plugin", type("Unused", (sinrlab.DeliveryFault,), {}))
    source = document([{}, {}, {"sinr_min": "40 dB", "active": False}])
    options = {"faults": ["drop:probability=0.2,slots=[100]"], "slots": 120}
    with begin(source, **options) as live:
        live.step(10)
        before = stored(live.folder)
        for words, message in REFUSED.items():
            assert message in cli("inject", live.folder, *words, status=2).stderr, words
        for junk in (b"", b"\xff\n", b"[1]\n", b"[" * 100_000 + b"\n", b"x" * 300_000):
            with socket.socket(socket.AF_UNIX) as client:
                client.connect(events(live.folder, "listening")[0]["steering"])
                client.send(junk[:100_001])
        assert live.status().now == 10
        assert stored(live.folder) == before
        assert live.wait().digest == cluster(source, **options).digest


def test_only_the_owner_can_reach_the_socket_and_only_by_the_runs_own_folder():
    with begin(transport="tcp") as live:
        path = Path(events(live.folder, "listening")[0]["steering"])
        assert [stat.S_IMODE(item.stat().st_mode) for item in (path.parent, path)] == [0o700, 0o600]
        shutil.copytree(live.folder, "copy")
        cli("inject", "copy", "--play", status=2)
        assert live.status().paused
    assert not path.parent.exists()
    assert "cluster engine" in cli("inject", inline(slots=2).folder, status=2).stderr


@pytest.mark.long
def test_a_folder_opens_if_the_coordinator_died_between_its_two_writes(monkeypatch):
    from sinrlab.coordinator.log import folder

    written = folder.write_files

    def dies_before_the_last_write(contents):
        if len(contents) < 3:
            return written(contents)
        written(contents[:-1])
        raise sinrlab.SinrlabError("the coordinator is gone")

    with begin() as live, monkeypatch.context() as patch:
        patch.setattr(folder, "write_files", dies_before_the_last_write)
        with pytest.raises(sinrlab.SinrlabError):
            live.inject("drop:probability=0.5")
        wait_for(lambda: events(live.folder, "ended"))
    assert "changing_to" in json.loads((live.folder / "run.json").read_text())
    assert sinrlab.resume(live.folder).digest == cluster(live.folder).digest


@pytest.mark.long
def test_nodes_outlast_a_pause_that_is_longer_than_their_timeout(start):
    flags = (
        "--bind",
        "127.0.0.1:0",
        "--paused",
        "--slots",
        30,
        "--out",
        "run",
        "--json",
        "--no-optimum",
    )
    coordinator = start("coordinator", write(), *flags)
    address = wait_for(lambda: events("run", "listening"))[0]["address"]
    node = start("node", "--connect", address, "--links", "all", "--timeout", 2)
    wait_for(lambda: events("run", "first_slot"))
    # The length of the pause is what is under test.
    time.sleep(3)
    cli("inject", "run", "--play")
    assert (coordinator.ends().json()["slots"], node.ends().stderr) == (30, "")
