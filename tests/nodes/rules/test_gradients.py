"""The rules' derivatives against finite differences of the paper's Lagrangians, in plain loops."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

from sinrlab.coordinator.radio.network import Network
from sinrlab.nodes.problem.projections import project_onto_budget
from sinrlab.nodes.problem.utilities import UtilitySpec
from sinrlab.nodes.rules.catalogue import Method

FUNCTIONS = {
    "log": math.log,
    "loglog": lambda g: math.log(math.log(1 + g)),
    "alpha": lambda g: g**-1.5 / -1.5,
    "rate": lambda g: math.log(1 + g),
}
NAMES = ("log", "loglog", "alpha")
WEIGHT, NOISE = (1.0, 0.5, 2.0), 0.05
SINR_MIN, SINR_MAX, Q_MAX, S_MAX, QOS_MIN, QOS_MAX = 1.5, 8.0, 0.2, 0.9, -0.4, 3.0


def lagrangian(kind, h, x):
    total = 0.0
    channels = range(len(h))
    for i in range(3):
        p = [math.exp(x["y"][f, i]) for f in channels]
        interference = [
            NOISE + sum(h[f, k, i] * math.exp(x["y"][f, k]) for k in range(3) if k != i)
            for f in channels
        ]
        q = interference if kind == "typical" else [math.exp(x["z"][f, i]) for f in channels]
        g = [h[f, i, i] * p[f] / q[f] for f in channels]
        total -= WEIGHT[i] * sum(map(FUNCTIONS[NAMES[i]], g))
        nu, lam, mu = x["nu"][0, i], x["lambda"][0, i], x["mu"][:, i]
        if kind == "typical":
            total += mu[0] * (SINR_MIN / g[0] - 1) + lam * (interference[0] / Q_MAX - 1)
            total += nu * ((h[0, i, i] * p[0] + interference[0]) / S_MAX - 1)
            continue
        total += sum(mu[f] * (interference[f] / q[f] - 1) for f in channels)
        if kind == "sharing":
            total += nu * (SINR_MIN / g[0] - 1) + lam * (g[0] / SINR_MAX - 1)
        else:
            total += nu * (QOS_MIN - sum(map(FUNCTIONS["loglog"], g))) + lam * (
                sum(map(FUNCTIONS["rate"], g)) - QOS_MAX
            )
    return total


@pytest.mark.parametrize("kind", ["sharing", "typical", "channels"])
@pytest.mark.parametrize("seed", range(3))
def test_gradients_match_finite_differences(kind, seed):
    rng = np.random.default_rng(seed)
    channels = 2 if kind == "channels" else 1
    h = rng.uniform(0.01, 0.2, (channels, 3, 3)) + np.eye(3)
    limits = {
        "sharing": {"sinr_min": SINR_MIN, "sinr_max": SINR_MAX},
        "typical": {"sinr_min": SINR_MIN, "interference_max": Q_MAX, "received_max": S_MAX},
        "channels": {"qos_min": QOS_MIN, "qos_max": QOS_MAX},
    }[kind]
    utilities = {
        "qos_min_utility": [UtilitySpec("loglog")] * 3,
        "qos_max_utility": [UtilitySpec("rate")] * 3,
    }
    utilities["utility"] = [UtilitySpec(name, -1.5) for name in NAMES]
    problem = "typical" if kind == "typical" else "sharing"
    network = Network.from_gains(
        problem, h, noise=NOISE, p_max=1.0, weight=WEIGHT, **limits, **utilities
    )
    rule = Method("gradient").build(network.local)
    x = {name: rng.uniform(-2, 0, (channels, 3)) for name in rule.primal}
    x |= {
        name: rng.uniform(0.1, 2, (1 if name in rule.per_link else channels, 3))
        for name in rule.dual
    }
    interference = network.interference(np.exp(x["y"]))
    # A step of zero leaves the state as it is, and gives it its price.
    priced = rule.step(x | {"price": 0.0}, dict.fromkeys(x, 0.0), interference, 0.0)
    x["y"] = priced["y"]
    interference = network.interference(np.exp(x["y"]))
    gradient = rule.gradient(
        x, interference, network.price_sums(rule.reprice(priced, interference))
    )
    for name, values in x.items():
        for place in np.ndindex(values.shape):
            nudge = np.zeros(values.shape)
            nudge[place] = 1e-6
            rise = lagrangian(kind, h, x | {name: values + nudge}) - lagrangian(
                kind, h, x | {name: values - nudge}
            )
            assert gradient[name][place] == pytest.approx(rise / 2e-6, rel=1e-6, abs=1e-7), (
                name,
                place,
            )


@pytest.mark.parametrize("seed", range(12))
def test_the_budget_projection_is_the_nearest_point(seed):
    rng = np.random.default_rng(seed)
    point = rng.normal(0, 2, 4)
    high = rng.uniform(-1, 1, 4)
    metric = np.exp(rng.normal(size=4)) if seed % 2 else np.ones(4)
    nearest = minimize(
        lambda y: ((y - point) ** 2 / metric).sum(),
        np.full(4, -2.5),
        method="SLSQP",
        bounds=[(-3, bound) for bound in high],
        constraints={"type": "ineq", "fun": lambda y: 1.2 - np.exp(y).sum()},
        options={"ftol": 1e-13},
    )
    projected = project_onto_budget(point[:, None], -3.0, high[:, None], 1.2, metric[:, None])
    assert projected[:, 0] == pytest.approx(nearest.x, abs=1e-5)


@pytest.mark.parametrize("spread", [1e-9, 1.0, 300.0])
def test_the_projection_meets_the_budget_from_near_and_far(spread):
    point = np.log(0.25) + spread * np.abs(np.random.default_rng(0).normal(size=(200, 4, 3)))
    assert np.exp(project_onto_budget(point, -np.inf, 0.0, 1.0)).sum(axis=1) == pytest.approx(
        1.0, abs=1e-11
    )
