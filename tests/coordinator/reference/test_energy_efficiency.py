"""The most efficient powers, against a grid and SciPy on formulas that are written out here."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import sinrlab.launch as sinrlab
from sinrlab.nodes.base.errors import InputError

NOISE = 0.05
EFFICIENCY = np.array([0.3, 0.5, 0.9])
CIRCUIT = np.array([0.4, 0.0, 0.3])
# Scenario keys, and the same as plain numbers.
CASES = {
    "plain": ({}, {}),
    "weights": ({"weight": [2.0, 0.5, 1.0]}, {"weight": [2.0, 0.5, 1.0]}),
    "no weight": ({"weight": [0.0, 1.0, 1.0]}, {"weight": [0.0, 1.0, 1.0]}),
    "no budget": ({"p_max": ["1 mW", "1 mW", "0 mW"]}, {"p_max": [1.0, 1.0, 0.0]}),
    "minimum": ({"sinr_min": "-10 dB"}, {"sinr_min": 0.1}),
    "p_min": ({"p_min": "0.05 mW"}, {"p_min": 0.05}),
    "interference": ({"interference_max": "0.08 mW"}, {"interference_max": 0.08}),
    "gap and cap": ({"snr_gap": "3 dB", "sinr_cap": "2 dB"}, {"gap": 10**0.3, "cap": 10**0.2}),
    "self": ({"self_interference": 0.2}, {"self": 0.2}),
    "budget": (
        {"settings": {"budgets": [{"links": [1, 2, 3], "p_max": "0.05 mW"}]}},
        {"sum": 0.05},
    ),
}


def gains_of(seed, channels=1):
    return np.random.default_rng(seed).exponential(size=(channels, 3, 3)) * (0.3 + np.eye(3))


def scenario_of(gains, **keys):
    usual = {
        "noise": f"{NOISE} mW",
        "p_max": "1 mW",
        "circuit_power": [f"{power} mW" for power in CIRCUIT],
        "amplifier_efficiency": EFFICIENCY.tolist(),
    }
    return sinrlab.from_arrays(gains, rows="transmitter", channel_axis=0, **usual | keys)


def value_and_slack(gains, power, model):
    """The objective of powers `[..., channel, link]`, and what no constraint lets be negative."""
    signal = np.einsum("cii->ci", gains) * power
    received = np.einsum("...ci,cij->...cj", power, gains)
    interference = NOISE + received - signal + model.get("self", 0) * power
    sinr = signal / interference
    rate = np.log2(1 + np.minimum(sinr, model.get("cap", np.inf)) / model.get("gap", 1))
    watts = (power.sum(axis=-2) / EFFICIENCY + CIRCUIT).sum(axis=-1) / 1000
    slack = [
        (sinr - model.get("sinr_min", -1)).min(axis=-2),
        (model.get("interference_max", 99) - interference).min(axis=-2),
        model.get("p_max", 1) - power.sum(axis=-2),
        model.get("sum", 99) - power.sum(axis=(-2, -1))[..., None],
    ]
    value = (rate * model.get("weight", 1)).sum(axis=(-2, -1)) / watts
    return value, np.concatenate(slack, axis=-1)


def independent_optimum(gains, model):
    shape = gains.shape[:2]
    lowest = model.get("p_min", 0.0)
    levels = np.maximum([0, *np.geomspace(1e-3, 1, 30 if len(gains) == 1 else 5)], lowest)
    grid = np.array(list(itertools.product(levels, repeat=np.prod(shape)))).reshape(-1, *shape)
    value, slack = value_and_slack(gains, grid, model)
    value = np.where((slack >= 0).all(axis=-1), value, 0)
    best = value.max()
    for start in grid[np.argsort(-value)[:3]]:

        def evaluate(power):
            return value_and_slack(gains, power.reshape(shape), model)

        found = minimize(
            lambda power: -evaluate(power)[0] / value.max(),
            start.ravel(),
            method="SLSQP",
            bounds=[(lowest, 1)] * start.size,
            constraints={"type": "ineq", "fun": lambda power: evaluate(power)[1]},
            tol=1e-10,
        )
        if evaluate(found.x)[1].min() > -1e-9:
            best = max(best, evaluate(found.x)[0])
    return best


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("case", "channels"),
    [*((case, 1) for case in CASES), *((case, 2) for case in CASES if case != "minimum")],
)
def test_the_optimum_and_its_bound_agree_with_an_independent_search(case, channels):
    keys, model = CASES[case]
    gains = gains_of(len(case), channels)
    solution = sinrlab.solve(scenario_of(gains, **keys), "energy-efficiency")
    reference = solution.summary["reference"]
    value, slack = value_and_slack(gains, solution.optimum.power_mw.T.reshape(channels, 3), model)
    best = independent_optimum(gains, model)
    assert slack.min() > -1e-6
    assert reference["value"] == pytest.approx(value)
    assert value >= best * (1 - 1e-4)
    assert reference["bound"] >= best * (1 - 1e-7)
    assert solution.certified == (reference["bound"] <= 1.001 * value)
    assert solution.certified or channels > 1


def test_links_that_do_not_interfere_are_certified_on_many_channels_within_their_budgets():
    gains = gains_of(1, channels=3) * np.eye(3)
    solution = sinrlab.solve(scenario_of(gains, p_max="0.02 mW"), "energy-efficiency")
    assert solution.certified
    assert solution.optimum.power_mw.sum(axis=1).max() == pytest.approx(0.02)


def test_a_network_in_which_no_link_counts_has_no_efficiency():
    solution = sinrlab.solve(scenario_of(gains_of(1), weight=0.0), "energy-efficiency")
    assert (solution.certified, solution.optimum.energy_efficiency) == (True, 0)


def test_it_is_refused_without_circuit_power():
    with pytest.raises(InputError, match="needs circuit_power"):
        sinrlab.solve("paper", "energy-efficiency")
    for settings in ({"objective": "energy-efficiency"}, {"algorithm.method": "dinkelbach"}):
        with pytest.raises(InputError, match="needs circuit_power"):
            scenario_of(gains_of(1), circuit_power="0 mW", settings=settings)


def test_a_gap_that_differs_by_channel_is_refused():
    scenario = scenario_of(gains_of(1, 2), settings={"defaults.snr_gap": ["1 dB", "2 dB"]})
    with pytest.raises(InputError, match="snr_gap"):
        sinrlab.solve(scenario, "energy-efficiency")
