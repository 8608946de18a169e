"""Optima and feasibility on networks with zero gains, masks, budgets and weights."""

import numpy as np
import pytest
from support import cli, cli_json, write
from zero_networks import GAINS, ZeroNetwork, network_of, power_of, without_path

import sinrlab.launch as sinrlab


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("utility", ["log", "loglog", "alpha", "rate"])
def test_the_optimum_is_that_of_the_powers_that_are_left(utility, channels, seed):
    network = ZeroNetwork(seed, channels, utility)
    solution = sinrlab.solve(network.document())
    power = power_of(solution.optimum)
    assert (power[~network.sends] == 0).all()
    assert network.room(power).min() > -1e-5
    assert solution.optimum.utility == pytest.approx(network.utility(power), rel=1e-9)
    best = network.utility(network.best_power())
    assert network.utility(power) >= best - 1e-5 * abs(best)
    if utility == "rate":
        assert solution.summary["reference"]["bound"] >= max(best, network.utility(power)) - 1e-6


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("objective", "channels"), [("max-min", 1), ("min-power", 1), ("min-power", 3)]
)
def test_max_min_and_min_power_are_solved_with_zeros(objective, channels, seed):
    network = ZeroNetwork(seed, channels)
    power = power_of(sinrlab.solve(network.document(), objective=objective).optimum)
    best = network.best_power(objective)
    assert network.room(power).min() > -1e-5
    if objective == "min-power":
        assert power.sum() == pytest.approx(best.sum(), rel=1e-4)
    else:
        least, best_least = (network.sinr(p)[network.counted].min() for p in (power, best))
        assert least == pytest.approx(best_least, rel=1e-4)


def test_a_weight_of_zero_gets_just_its_floor():
    links = [{"weight": 0, "sinr_min": "3 dB"}, {}]
    optimum = sinrlab.solve(network_of([[1, 0], [0.1, 1]], links)).optimum
    assert optimum.sinr_db == pytest.approx([3, 20], abs=1e-4)


@pytest.mark.parametrize("remedy", [{"sinr_min": "none"}, {"active": False}])
@pytest.mark.parametrize("cause", [{}, {"mask": "0 mW"}, {"p_max": "0 mW"}])
def test_a_floor_on_a_link_that_cannot_send_is_infeasible_until_the_advice_is_taken(cause, remedy):
    document = network_of(GAINS if cause else without_path(2), [{}, cause, {}, {}])
    document["defaults"]["sinr_min"] = "-3 dB"
    answer = cli_json("check", write(document), status=3)
    assert answer["conflicts"] == [{"link": 2, "limit": "sinr_min", "relax_db": None}]
    assert 'Set that constraint to "none" for them, or set active = false' in answer["error"]
    document["links"][1] = cause | remedy
    assert sinrlab.solve(document).optimum.sinr_db[[0, 2, 3]].min() >= -3.001


def test_the_table_sums_a_quality_over_the_usable_channels():
    link = {"mask": ["1 mW", "0 mW"], "qos_min": {"utility": "log", "value": 1.0}}
    printed = cli("solve", write(network_of([[[1.0]], [[1.0]]], [link])), "--details").stdout
    assert f"{np.log(100):.3f}" in printed
    assert "0.0 off" in printed
