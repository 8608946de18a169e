"""Single numbers and ranges mean the same as the lists that they stand for."""

import csv
import shlex
from pathlib import Path

import pytest
from support import ENDLESS, cli, cli_json, document, inline, write

import sinrlab.launch as sinrlab


def placed(fault):
    return sinrlab.scenario("paper", faults=[fault]).faults


@pytest.mark.parametrize(
    ("short", "full"),
    [
        ("lie:senders=3,factor=2", "lie:senders=[3],factor=2"),
        ("drop:senders=1-3,8,probability=0.5", "drop:senders=[1,2,3,8],probability=0.5"),
        ("drop:probability=1,receivers=[2 - 4, 9]", "drop:probability=1,receivers=[2,3,4,9]"),
        ("stuck:sinr:links=1,2,channels=1", "stuck:sinr:links=[1,2],channels=[1]"),
        ("crash:links=2,slots=40", "crash:links=[2],slots=[40]"),
        ("sleep:links=9-10,slots=0-20", "sleep:links=[9,10],slots=[0,20]"),
        ("partition:groups=1-5", "partition:groups=[[1,2,3,4,5]]"),
        ("partition:groups=3", "partition:groups=[[3]]"),
        ("partition:groups=1-2,4-5", "partition:groups=[[1,2],[4,5]]"),
        ("partition:groups=[[1-2,7],[4]]", "partition:groups=[[1,2,7],[4]]"),
    ],
)
def test_a_short_form_is_its_list(short, full):
    assert placed(short) == placed(full)


def test_a_range_includes_both_ends():
    assert placed("lie:senders=2-4,factor=2")[0].senders == [1, 2, 3]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("sleep:links=0", "links.1: input should be greater"),
        ("sleep:links=5-2", "links: '5-2' must count upwards"),
        ("sleep:links=1-99999999999", "must count upwards"),
        ("sleep:links=9-11", "there is no link 11"),
        ("sleep:links=2.5", "valid integer"),
        ("sleep:links=true", "valid integer"),
        ("sleep:links=1-", "links: give a number, a range"),
        ("sleep:links=", "at least 1 item"),
        ("sleep:links=1,slots=40", r"slots: .* \[40\] means from slot 40 on"),
        ("sleep:probability=0.1,5", "must have the form"),
        ("partition:groups=1,2,3", "groups: this may be one group or several"),
        ("partition:groups=1-3,3-4", "each at most once"),
    ],
)
def test_what_is_wrong_or_has_two_readings_is_refused(fault, message):
    with pytest.raises(sinrlab.InputError, match=message):
        placed(fault)


def test_changes_and_budgets_take_them_and_the_folder_keeps_lists():
    def network(one, two):
        changes = [{"slot": 3, "links": one, "weight": 2.0}]
        changes.append({"slot": 5, "transmitters": two, "receivers": one, "gain_db": -3.0})
        return document([{}, {}, {}], changes=changes, budgets=[{"links": two, "p_max": "1 mW"}])

    short = inline(network(3, "1-2"), slots=8, faults=["partition:groups=1-2"])
    full = inline(network([3], [1, 2]), slots=8, faults=["partition:groups=[[1,2]]"])
    assert short.digest == full.digest
    stored = [(run.folder / "scenario.toml").read_text() for run in (short, full)]
    assert stored[0] == stored[1]


@pytest.mark.long
def test_set_and_vary_take_them_and_each_row_repeats(monkeypatch):
    values = {"1": [1], "2": [2], "2-3": [2, 3], "[1,3]": [1, 3]}
    fault = "lie:factor=9,senders=1"
    vary = f"faults.1.senders={','.join(values)}"
    flags = ("--slots", 20, "--seeds", 1, "--workers", 1, "--figures", "png", "--out", "study")
    cli("sweep", write(), "--fault", fault, "--vary", vary, *flags)
    monkeypatch.chdir("study")
    rows = list(csv.DictReader(Path("trials.csv").read_text().splitlines()))
    for row, senders in zip(rows, values.values(), strict=True):
        expected = inline(slots=20, faults=[{"kind": "lie", "factor": 9, "senders": senders}])
        assert float(row["last_sum_rate"]) == pytest.approx(expected.last.sum_rate)
        repeated = cli_json(*shlex.split(row["repeat"])[1:], "--engine", "inline")
        assert repeated["digest"] == expected.digest


@pytest.mark.long
def test_a_running_cluster_takes_them():
    with sinrlab.start(document([{}, {}, {}]), paused=True, slots=ENDLESS, optimum=False) as live:
        cli("inject", live.folder, "--fault", "partition:groups=1-2,slots=5-9")
        live.inject("crash:links=3,slots=12")
        assert "1-2 are off" in live.switch_off("1-2", at=20).text
    partition, crash = sinrlab.load(live.folder).scenario.faults
    assert partition.parameters == {"groups": [[1, 2]]}
    assert (partition.first_slot, partition.last_slot) == (5, 9)
    assert (crash.receivers, crash.first_slot) == ([2], 12)
