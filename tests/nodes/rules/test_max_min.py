"""The method `max-min`, against a bisection that shares no code with sinrlab."""

import max_min as benchmark
import numpy as np
import pytest
from coupled_networks import draw

import sinrlab.launch as sinrlab
from sinrlab.launch import InputError

LOSS = "drop:message:probability=0.3"


def run_of(network, slots=200, faults=(LOSS,), **keys):
    scenario = network.scenario(objective="max-min", faults=faults, **keys)
    return sinrlab.run(scenario, engine="inline", slots=slots, optimum=True)


@pytest.mark.sampled
@pytest.mark.parametrize("kind", benchmark.KINDS)
@pytest.mark.parametrize(("links", "with_self"), [(6, True), (20, False)])
def test_it_reaches_the_optimum_under_loss(kind, links, with_self):
    gaps_db, converged_at = benchmark.measure(benchmark.draw(kind, links, 3, with_self, seed=1))
    assert np.abs(gaps_db).max() <= 0.01
    assert np.isfinite(converged_at).all()


@pytest.mark.long
def test_momentum_keeps_no_wave_going_round_a_ring():
    gains = np.random.default_rng(0).uniform(0.5, 2, (10, 10))
    gains *= np.eye(10) + 0.3 * np.roll(np.eye(10), 1, axis=1)
    ring = sinrlab.from_arrays(
        gains, rows="transmitter", noise="-50 dBm", p_max="0 dBm", objective="max-min"
    )
    assert sinrlab.run(ring, engine="inline", slots=500).summary["verdict"]["holds"]


@pytest.mark.parametrize("delay", [2, 5])
def test_late_messages_start_no_swing_where_interference_dominates(delay):
    gains = np.random.default_rng(0).exponential(size=(4, 4))
    result = sinrlab.allocate(
        gains,
        rows="transmitter",
        objective="max-min",
        noise="-60 dBm",
        p_max="0 dBm",
        slots=200,
        faults=[f"delay:message:delay={delay}"],
    )
    assert np.ptp(10 * np.log10(result.sinr)) < 0.01
    assert result.power_mw.max() == pytest.approx(1.0, rel=1e-3)


def test_with_no_path_at_all_it_is_at_the_optimum():
    scenario = sinrlab.from_arrays(
        [[0.0, 0.1], [0.1, 0.0]],
        rows="transmitter",
        objective="max-min",
        noise="1 mW",
        p_max="1 mW",
    )
    run = sinrlab.run(scenario, engine="inline", slots=30)
    assert run.last.gap_db == 0
    assert run.summary["verdict"]["holds"]


def test_a_run_on_power_levels_is_refused_but_solve_takes_them():
    scenario = sinrlab.from_arrays(
        [[1.0, 0.1], [0.2, 1.0]],
        rows="transmitter",
        objective="max-min",
        noise="0.1 mW",
        p_max="1 mW",
        power_levels=["0 mW", "1 mW"],
    )
    with pytest.raises(InputError, match="'max-min' needs continuous powers"):
        sinrlab.run(scenario, engine="inline")
    assert sinrlab.solve(scenario).certified


@pytest.mark.long
@pytest.mark.parametrize("seed", [4, 6])
@pytest.mark.parametrize("key", ["interference_max", "received_max"])
def test_it_keeps_the_links_constraints(key, seed):
    network = draw(seed, ["sinr_min", key])
    run = run_of(network)
    assert run.summary["verdict"]["holds"]
    assert network.slack(run.last.power_mw[None]).min() > -1e-3
    assert run.warnings == []


@pytest.mark.long
@pytest.mark.parametrize("key", ["interference_max", "received_max"])
def test_under_protection_it_finds_the_optimum_within_the_margin(key):
    network = draw(6, [key])
    run = run_of(network, slots=300, settings={"algorithm.protect": True})
    power = 10 ** (run.series()["power_dbm"] / 10)
    slack = np.array([network.slack(of_slot[None])[4:].min() for of_slot in power])
    assert slack.min() >= -1e-9
    assert slack[-1] < 0.2
    assert run.summary["verdict"]["holds"]


@pytest.mark.sampled
@pytest.mark.parametrize(
    "settings",
    [
        {"links.2.weight": 0.0},
        {"links.2.weight": 0.0, "links.2.sinr_min": "0 dB"},
        {"links.2.weight": 0.0, "links.2.interference_max": "-18 dBm"},
        {"links.2.p_max": "0 mW"},
        {"links.2.mask": "0.01 mW"},
        {"links.2.p_min": "0.3 mW", "links.2.p_max": "1 mW"},
        {"links.2.sinr_max": "-3 dB"},
        {"changes": [{"slot": 30, "links": [1, 2], "active": False}]},
        {"changes": [{"slot": 30, "gain_db": -10.0, "transmitters": [1]}]},
        {"faults": [{"kind": "restart", "links": [1], "slots": [20, 40]}]},
        {"faults": [{"kind": "crash", "links": [1, 4], "slots": [20]}]},
        {"faults": [{"kind": "delay", "on": "message", "delay": 3, "jitter": 2}]},
        {"faults": [{"kind": "lie", "senders": [2], "factor": 1e200, "slots": [10, 14]}]},
    ],
    ids=str,
)
def test_it_follows_zeros_changes_and_faults(settings):
    assert run_of(draw(1), settings=settings).summary["verdict"]["holds"]


@pytest.mark.long
@pytest.mark.parametrize(
    "fault",
    [
        "bit_flip:message:probability=0.5",
        "gaussian:message:std=1e6",
        "bias:message:value=-1e300",
        "quantise:message:step=1000",
        "gaussian:sinr:std=30,mode=db",
        "sleep:probability=0.5,radio=off",
    ],
)
def test_no_message_makes_it_fail(fault):
    run = run_of(draw(1, ["sinr_min", "interference_max"]), slots=60, faults=[fault])
    assert run.slots == 60
    assert np.isfinite(run.last.power_mw).all()


def test_it_refuses_several_channels_and_warns_of_budgets():
    with pytest.raises(InputError, match="one channel"):
        draw(0, channels=2).scenario(objective="max-min")
    budget = {"budgets": [{"links": [1, 2], "p_max": "1 mW"}]}
    scenario = draw(0).scenario(objective="max-min", settings=budget)
    assert [note.code for note in scenario.notes] == ["limit_ignored"]


@pytest.mark.long
def test_it_passes_the_check_of_a_policy():
    sinrlab.check_policy("max-min")
    run = sinrlab.run("max-min", engine="inline")
    assert run.settled
    assert run.warnings == []
