"""An action that cannot be stored is refused, and the run goes on.

A limit on the size of the coordinator's files stands in for the full disk.
"""

import resource
from pathlib import Path

import pytest
from support import ENDLESS, cli, cli_json, document, events, inline, wait_for, write

import sinrlab.launch as sinrlab

pytestmark = pytest.mark.long

LOSS = ("--fault", "drop:price:probability=0.5")


def limit_file_size(command, size):
    resource.prlimit(command.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def stored_files():
    paths = [path for path in Path("run").iterdir() if path.name != "events.jsonl"]
    return {path.name: path.read_bytes() for path in paths}


def paused_run(start, scenario):
    flags = ("--slots", ENDLESS, "--paused", "--out", "run", "--no-optimum", "--json")
    running = start("run", write(scenario), *flags)
    wait_for(lambda: events("run", "first_slot"))
    wait_for(lambda: cli_json("inject", "run")["paused"])
    return running


@pytest.mark.parametrize("room", ["for nothing", "for all but the scenario"])
def test_a_refused_action_changes_nothing_and_works_once_there_is_room(start, room):
    scenario = document(description="x" * 20_000)
    running = paused_run(start, scenario)
    before = stored_files()
    limit_file_size(running, 0 if room == "for nothing" else 10_000)
    for action in (LOSS, ("--off", 2), ("--stop",)):
        assert "refused, and the run goes on" in cli("inject", "run", *action, status=2).stderr
    assert stored_files() == before
    limit_file_size(running, resource.RLIM_INFINITY)
    cli("inject", "run", "--step", 5)
    first_slot = cli_json("inject", "run", *LOSS)["slot"]
    cli("inject", "run", "--step", 9)
    cli("inject", "run", "--stop")
    summary = running.ends().json()
    loss = f"{LOSS[1]},slots=[{first_slot}]"
    expected = inline(scenario, faults=[loss], slots=summary["slots"])
    assert sinrlab.load("run").series()["y"] == pytest.approx(expected.series()["y"])


def test_events_that_find_no_room_are_written_later(start):
    running = paused_run(start, document())
    limit_file_size(running, Path("run/events.jsonl").stat().st_size + 20)
    cli("inject", "run", "--pace", 0.001)
    cli("inject", "run", "--pause")
    limit_file_size(running, resource.RLIM_INFINITY)
    cli("inject", "run", "--stop")
    running.ends()
    assert [event["action"] for event in events("run", "action")] == ["pace", "pause", "stop"]
