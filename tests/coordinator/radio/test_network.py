"""A coupling matrix with a diagonal, in the medium, the solvers and the links."""

import numpy as np
import pytest
from scipy.optimize import minimize

from sinrlab.coordinator.engines.setup import settings_for
from sinrlab.coordinator.engines.simulation import Simulation
from sinrlab.coordinator.radio.network import Network
from sinrlab.coordinator.radio.timeline import Timeline
from sinrlab.coordinator.reference.objectives.catalogue import OBJECTIVES
from sinrlab.nodes.faults.base import Placement
from sinrlab.nodes.rules.catalogue import Method

GAINS = np.array([[1.0, 0.3, 0.2], [0.1, 0.8, 0.4], [0.05, 0.2, 0.6]])
SELF = np.array([0.5, 0.1, 0.3])
WEIGHT = np.array([1.0, 0.3, 2.0])
NETWORK = Network.from_gains(
    "sharing", GAINS[None], noise=0.01, p_max=1.0, weight=WEIGHT, self_interference=SELF
)


def sinr(power):
    signal = np.diag(GAINS) * power
    return signal / (0.01 + power @ GAINS - signal + SELF * power)


def best_power():
    found = minimize(
        lambda y: -WEIGHT @ np.log(sinr(np.exp(y))), np.zeros(3), bounds=[(-20, 0)] * 3, tol=1e-14
    )
    return np.exp(found.x)


def test_the_solvers_count_the_diagonal():
    best = OBJECTIVES["utility"].solve(NETWORK).power[0]
    np.testing.assert_allclose(best, best_power(), rtol=1e-3)
    fairest = OBJECTIVES["max-min"].solve(NETWORK).power[0]
    assert np.ptp(sinr(fairest)) < 1e-9
    assert fairest.max() == pytest.approx(1.0)


@pytest.mark.parametrize("reversed_network", [False, True])
@pytest.mark.parametrize("method", ["augmented", "adp"])
def test_a_link_pays_its_own_price_even_when_messages_are_lost(method, reversed_network):
    loss = Placement("drop", "price", probability=0.3)
    timeline = Timeline(NETWORK, faults=[loss], reversed_network=reversed_network)
    with np.errstate(all="ignore"):
        simulation = Simulation(timeline, settings_for(timeline, Method(method)), "inline")
        for _ in range(600):
            simulation.step()
    np.testing.assert_allclose(simulation.links.power[0, 0], best_power(), rtol=2e-3)
