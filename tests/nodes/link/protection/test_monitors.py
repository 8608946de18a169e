"""Receivers that send nothing."""

import numpy as np
import pytest
from scipy.optimize import minimize
from support import GAINS, cli, cli_json, cluster, document, events, inline, same_iterates, write

import sinrlab.launch as sinrlab

TO_RADAR = np.array([0.02, 0.05, 0.01])


def watched(**tables):
    return document(
        [{}, {}, {}],
        monitors=[{"gains": TO_RADAR.tolist(), "interference_max": "0.015 mW"}],
        **tables,
    )


def best_power(limit):
    gains = np.array(GAINS)

    def loss(y):
        signal = np.diag(gains) * np.exp(y)
        return -np.log(signal / (0.01 + np.exp(y) @ gains - signal)).sum()

    room = {"type": "ineq", "fun": lambda y: np.log(limit - 0.01) - np.log(TO_RADAR @ np.exp(y))}
    return np.exp(
        minimize(loss, np.full(3, -5.0), bounds=[(-20, 0)] * 3, constraints=room, tol=1e-14).x
    )


def test_the_optimum_heeds_a_monitor():
    np.testing.assert_allclose(
        sinrlab.solve(watched()).optimum.power_mw, best_power(0.015), rtol=1e-4
    )


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("algorithm", "limit"),
    [
        ({}, 0.015),
        ({"exchange": "reversed"}, 0.015),
        ({"method": "gradient", "slots": 6000}, 0.015),
        ({"protect": True}, 0.01 + 0.005 * 10**-0.01),
        ({"protect": True, "protect_margin_db": 1.0}, 0.01 + 0.005 * 10**-0.1),
    ],
)
def test_runs_reach_it(algorithm, limit):
    run = inline(watched(algorithm={"slots": 500} | algorithm), optimum=True)
    assert run.settled
    np.testing.assert_allclose(run.last.power_mw, best_power(limit), rtol=2e-3)
    if "protect" in algorithm:
        unprotected = sinrlab.solve(watched()).optimum.utility
        cost_db = 10 / np.log(10) * (unprotected - run.last.utility) / 3
        assert run.summary["last"]["protection_cost_db"] == pytest.approx(cost_db, abs=1e-5)


@pytest.mark.sampled
@pytest.mark.parametrize(
    "keys", [{}, {"cluster.topology": "direct"}, {"algorithm.exchange": "reversed"}]
)
def test_a_monitor_is_a_process_of_its_own(keys):
    scenario = watched(
        algorithm={"slots": 40}, faults=[{"kind": "sleep", "monitors": [1], "slots": [5, 9]}]
    )
    run = cluster(scenario, settings=keys)
    assert len({event["pid"] for event in events(run.folder, "link_joined")}) == 4
    same_iterates(run, inline(scenario, settings=keys))


def test_gains_come_from_a_position_and_the_folder_repeats_the_run():
    placed = {
        "channel": {"model": "power_law", "cross": 0.05, "exponent": 2.0},
        "defaults": {"noise": "0.001 mW", "p_max": "1 mW"},
        "links": [{"tx": [0, 0], "rx": [1, 0]}, {"tx": [0, 7], "rx": [1, 7]}],
        "monitors": [{"rx": [0, 2], "noise": "0.002 mW", "interference_max": "0.003 mW"}],
    }
    run = inline(placed, slots=300)
    assert 0.002 + run.last.power_mw @ [0.05 / 4, 0.05 / 25] == pytest.approx(0.003, rel=1e-4)
    assert run.summary["last"]["monitor_dbm"] == pytest.approx([10 * np.log10(0.003)], abs=1e-3)
    assert inline(run.folder).digest == run.digest


def test_links_that_cannot_hear_a_monitor_ignore_it_unless_it_is_protected():
    deaf = watched(
        faults=[{"kind": "drop", "monitors": [1], "probability": 1.0}], algorithm={"slots": 100}
    )
    assert [entry.get("monitor") for entry in inline(deaf).last.limits_broken] == [1]
    assert inline(deaf, settings={"algorithm.protect": True}).summary["on_air"]["outage"] == 0


def test_a_monitor_that_arrives_is_heeded_from_then_on():
    scenario = watched(
        changes=[{"slot": 200, "monitors": [1], "active": True}], algorithm={"slots": 600}
    )
    scenario["monitors"][0]["active"] = False
    heard = 0.01 + inline(scenario).series()["on_air_mw"] @ TO_RADAR
    assert heard[199] > 0.03
    assert heard[-1] == pytest.approx(0.015, rel=1e-4)


def test_check_names_the_monitor_in_a_conflict():
    scenario = watched()
    scenario["links"][1] = {"sinr_min": "15 dB"}
    assert "monitor 1" in cli("check", write(scenario), status=3).output


@pytest.mark.parametrize(
    ("monitor", "words"),
    [
        (
            {"gains": [0.1, 0.1], "interference_max": "1 mW"},
            "monitors.1.gains: give one gain from each of the 3",
        ),
        ({"gains": [0.1, -80, 0.1], "interference_max": "1 mW"}, "monitors.1.gains"),
        ({"gains": [0.1, 0.1, 0.1]}, "a monitor needs a constraint"),
        ({"rx": [0, 0], "interference_max": "1 mW"}, "rx with a channel.model"),
        ({"gains": [0.1, 0.1, 0.1], "interference_max": 3}, "monitors.1.interference_max"),
    ],
)
def test_a_bad_monitor_is_named(monitor, words):
    assert words in cli("run", write(document(monitors=[monitor])), status=2).stderr


@pytest.mark.long
def test_the_example_and_its_report_show_each_receiver():
    summary = cli_json("run", "protected", "--engine", "inline")
    assert summary["settled"]
    assert [entry["outage"] for entry in summary["on_air"]["receivers"]] == [0, 0, 0]
    page = sinrlab.report([summary["folder"]]).read_text()
    assert [
        words
        for words in ("monitor 1", "Outage", "Peak violation", "Cost of protection")
        if words not in page
    ] == []
