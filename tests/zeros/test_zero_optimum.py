"""The solver and the test of feasibility on networks with zero gains, masks, budgets and weights."""

import pytest
from zero_networks import ZeroNetwork, power_of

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


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("objective", "channels"), [("max-min", 1), ("min-power", 1), ("min-power", 3)])
def test_the_other_objectives(objective, channels, seed):
    network = ZeroNetwork(seed, channels)
    power = power_of(sinrlab.solve(network.document(), objective=objective).optimum)
    best = network.best_power(objective)
    assert network.room(power).min() > -1e-5
    if objective == "min-power":
        assert power.sum() == pytest.approx(best.sum(), rel=1e-4)
    else:
        least, best_least = (network.sinr(p)[network.counted].min() for p in (power, best))
        assert least == pytest.approx(best_least, rel=1e-4)
