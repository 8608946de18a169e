"""Solvers, methods, protection and stored work when a link's power adds to its own interference."""

import itertools

import numpy as np
import pytest
from coupled_networks import NOISE, draw
from scipy.optimize import minimize

import sinrlab.launch as sinrlab
from sinrlab.coordinator.reference.nonconvex.groups import bound_by_groups
from sinrlab.coordinator.reference.nonconvex.problem import NonconvexProblem

PROBLEMS = [
    (("sinr_min", "interference_max"), 1),
    (("sinr_min", "received_max"), 1),
    (("interference_max",), 3),
    ((), 1),
]


def powers(point, network):
    return point.power_mw.T.reshape(network.signal.shape)


def log_utility(point, network):
    return (network.weight * np.log(network.sinr(powers(point, network)))).sum()


def inline(scenario, slots, **keys):
    return sinrlab.run(scenario, engine="inline", slots=slots, **keys)


def one_link(channels=1, **keys):
    link = {"noise": "1 mW", "p_max": "100 mW", "self_interference": 0.1} | keys
    gains = [[[1.0]]] * channels if channels > 1 else [[1.0]]
    channel = {"gains": gains, "rows": "transmitter"}
    return {"channels": channels, "channel": channel, "links": [link]}


@pytest.mark.long
@pytest.mark.parametrize(("keys", "channels"), PROBLEMS)
def test_solve_and_the_default_method_agree_with_scipy(keys, channels):
    network = draw(3, keys, channels=channels)
    best = network.best_log_utility()
    solution = sinrlab.solve(network.scenario())
    assert log_utility(solution.optimum, network) == pytest.approx(best, abs=1e-5)
    run = inline(network.scenario(), 200)
    assert log_utility(run.last, network) == pytest.approx(best, abs=1e-3)
    assert run.settled
    assert run.series()["gradient_error"].max() == 0


@pytest.mark.long
@pytest.mark.parametrize("keys", [("sinr_min", "interference_max"), ("received_max",)])
def test_the_papers_bounds_hold(keys):
    settings = {"algorithm.method": "gradient", "algorithm.step": 0.05}
    errors = ["uniform:gradient:low=-0.02,high=0.01"]
    series = inline(draw(1, keys).scenario(settings=settings, faults=errors), 300).bounds().series
    for average in ("mean", "weighted"):
        assert (series[f"{average}_violation"] <= series[f"{average}_violation_bound"]).all()
        assert (series[f"{average}_objective"] <= series[f"{average}_objective_upper"]).all()
        assert (series[f"{average}_objective"] >= series[f"{average}_objective_lower"] - 1e-9).all()


def best_rate_on_a_grid(network):
    """In nats, over every combination of some powers, with the best of them polished."""
    levels = np.append(0.0, np.geomspace(0.003, 1, 14))
    grid = np.array(list(itertools.product(levels, repeat=len(network.p_max)))) * network.p_max

    def rate(power):
        return (network.weight * np.log1p(network.sinr(power[..., None, :]))).sum(axis=(-2, -1))

    bounds = [(0, p_max) for p_max in network.p_max]
    return -minimize(lambda power: -rate(power), grid[rate(grid).argmax()], bounds=bounds).fun


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(5))
def test_the_sum_rate_is_certified_and_its_bounds_are_true(seed):
    network = draw(seed)
    network = network._replace(coupling=network.coupling * np.where(np.eye(4), 0.5, 6.0))
    best = best_rate_on_a_grid(network)
    scenario = network.scenario(utility="rate")
    solution = sinrlab.solve(scenario)
    assert solution.certified
    assert best - 1e-3 * best <= solution.optimum.utility <= solution.bound
    assert best <= solution.bound + 1e-9
    with np.errstate(all="ignore"):
        by_groups = bound_by_groups(NonconvexProblem(scenario.network), 2000)
    assert best <= by_groups <= 1.01 * best


@pytest.mark.long
@pytest.mark.parametrize("method", ["wmmse", "adp", "augmented"])
def test_a_method_for_the_rate_ends_at_a_local_optimum(method):
    network = draw(2)
    run = inline(network.scenario(utility="rate"), 400, method=method, optimum=False)

    def loss(power):
        return -(network.weight * np.log1p(network.sinr(power[None]))).sum()

    bounds = [(0, p_max) for p_max in network.p_max]
    polished = minimize(loss, np.minimum(run.last.power_mw, network.p_max), bounds=bounds)
    assert loss(run.last.power_mw) == pytest.approx(polished.fun, abs=2e-3)


def test_water_filling_finds_a_lone_links_greatest_rate():
    own_gain = np.array([3.0, 0.05, 0.0])
    scenario = one_link(3, p_max="4 mW", utility="rate", self_interference=own_gain.tolist())
    best = minimize(
        lambda power: -np.log1p(power / (1 + own_gain * power)).sum(),
        np.ones(3),
        bounds=[(0, 4)] * 3,
        constraints={"type": "eq", "fun": lambda power: power.sum() - 4},
        tol=1e-13,
    )
    run = inline(scenario, 3, method="water-filling", optimum=False)
    np.testing.assert_allclose(run.last.power_mw[0], best.x, atol=1e-4)


def test_foschini_miljanic_finds_the_least_powers():
    network = draw(0)
    target = 0.7 * network.sinr(network.p_max[None] / 4)[0]
    matrix = np.diag(network.signal[0] / target) - network.coupling[0].T
    scenario = network.scenario(sinr_min=target, objective="min-power")
    least = np.linalg.solve(matrix, np.full(4, NOISE))
    np.testing.assert_allclose(sinrlab.solve(scenario).optimum.power_mw, least, rtol=1e-9)
    np.testing.assert_allclose(inline(scenario, 60).last.power_mw, least, rtol=1e-6)


@pytest.mark.parametrize(
    ("channels", "minimum", "relax_db"),
    [
        (1, {"sinr_min": "13 dB"}, 13 - 10 * np.log10(100 / 11)),
        (
            2,
            {"qos_min": {"utility": "rate", "value": 2 * np.log(21)}},
            10 * np.log10(20 * 11 / 100),
        ),
    ],
)
def test_a_minimum_beyond_the_self_interference_is_infeasible(channels, minimum, relax_db):
    with pytest.raises(sinrlab.InfeasibleError) as caught:
        sinrlab.solve(one_link(channels, **minimum))
    assert caught.value.details["relax_db"] == pytest.approx(relax_db, abs=1e-3)


@pytest.mark.sampled
@pytest.mark.parametrize("method", ["augmented", "full-power"])
@pytest.mark.parametrize("key", ["interference_max", "received_max"])
def test_protection_holds_in_every_slot(key, method):
    network = draw(5, [key])
    settings = {"algorithm.protect": True, "algorithm.method": method}
    scenario = network.scenario(settings=settings, faults=["drop:message:probability=0.3"])
    power = 10 ** (inline(scenario, 120, optimum=False).series()["power_dbm"] / 10)
    slack = np.array([network.slack(of_slot[None])[4:].min() for of_slot in power])
    assert slack.min() >= -1e-9
    assert slack[-20:].min() < 0.3


def test_a_step_on_a_links_own_path_scales_it_and_fading_does_not():
    changes = [
        {"slot": 5, "gain_db": 10.0, "transmitters": [1], "receivers": [1, 2]},
        {"slot": 5, "gain_db": 10.0, "transmitters": [2], "receivers": [1]},
    ]
    network = draw(0, links=2)
    timeline = network.scenario(settings={"changes": changes, "dynamics.doppler": 0.01}).timeline
    given = network.coupling[0].diagonal()
    np.testing.assert_allclose(timeline.network_at(4).links.self_interference[0], given)
    np.testing.assert_allclose(timeline.network_at(5).links.self_interference[0], given * [10, 1])
    # The links learn of it at their next training.
    np.testing.assert_allclose(timeline.csi_at(9).params.self_interference[0], given)
    np.testing.assert_allclose(timeline.csi_at(10).params.self_interference[0], given * [10, 1])


@pytest.mark.long
def test_a_stored_run_keeps_it_and_resumes_on_real_processes():
    scenario = {
        "channel": {"gains": [[60, 80], [75, 62]], "rows": "transmitter", "scale": "loss_db"},
        "defaults": {"noise": "-80 dBm", "p_max": "10 dBm"},
        "links": [{"self_interference": 70}, {"self_interference": "-66 dB"}],
    }
    sinrlab.run(scenario, slots=10, out="part", optimum=False)
    stored = sinrlab.scenario("part").network.links.self_interference
    np.testing.assert_allclose(stored, [[1e-7, 10**-6.6]])
    whole = sinrlab.run(scenario, slots=20, optimum=False)
    assert sinrlab.resume("part", slots=20).digest == whole.digest


@pytest.mark.parametrize("method", ["max-min", "full-power"])
def test_allocate_gives_each_network_its_own_signal_gains(method):
    networks = [draw(seed) for seed in range(3)]
    coupling = np.array([network.coupling[0] for network in networks])
    signal = np.array([network.signal[0] for network in networks])
    keys = {"rows": "transmitter", "method": method, "noise": f"{NOISE} mW", "p_max": "1 mW"}
    result = sinrlab.allocate(coupling, signal_gains=signal, slots=20, **keys)
    for network, power, sinr in zip(networks, result.power_mw, result.sinr, strict=True):
        np.testing.assert_allclose(sinr, network.sinr(power[None])[0])
    with pytest.raises(sinrlab.InputError, match="needs 3x4"):
        sinrlab.allocate(coupling, signal_gains=signal[0], **keys)
