"""Runs on networks with zero gains, masks, budgets and weights."""

import numpy as np
import pytest
from support import cluster, inline, same_iterates
from zero_networks import GAINS, ZeroNetwork, network_of, power_of

import sinrlab.launch as sinrlab

METHODS = ["augmented", "gradient", "wmmse", "adp", "water-filling", "open-loop", "full-power"]
WAYS_TO_BE_OFF = {
    "no path": {},
    "mask": {"mask": "0 mW"},
    "p_max": {"p_max": "0 W"},
    "weight": {"weight": 0},
}


class Heedless(sinrlab.Rule):
    """A user's rule whose price takes no account of the weight."""

    def start(self):
        return {"y": self.link.y_init, "price": 0.0}

    def gradient(self, state, interference, price_sum):
        return {"y": self.ops.exp(state["y"]) * price_sum - 1.0}

    def step(self, state, gradient, interference, price_sum):
        return {
            "y": self.link.project_y(state["y"] - 0.3 * gradient["y"]),
            "price": 1.0 / interference,
        }


@pytest.fixture(autouse=True)
def _register():
    sinrlab.register("heedless", Heedless)


def with_and_without_link_2(way, **tables):
    gains = GAINS.copy()
    if way == "no path":
        gains[1, 1] = 0
    whole = network_of(gains, [{}, WAYS_TO_BE_OFF[way], {}, {}], **tables)
    return whole, network_of(GAINS[np.ix_([0, 2, 3], [0, 2, 3])], **tables)


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("utility", ["log", "loglog", "alpha"])
def test_a_run_reaches_the_optimum(utility, channels, seed):
    network = ZeroNetwork(seed, channels, utility)
    run = inline(network.document(until_settled=True), slots=1500, optimum=True)
    power = power_of(run.last)
    assert (power[~network.sends] == 0).all()
    assert network.room(power).min() > -0.012
    assert run.last.utility == pytest.approx(network.utility(power), rel=1e-9)
    assert run.last.utility == pytest.approx(
        network.utility(network.best_power()), rel=2e-3, abs=2e-3
    )
    assert run.settled


@pytest.mark.sampled
@pytest.mark.parametrize("way", WAYS_TO_BE_OFF)
@pytest.mark.parametrize("exchange", ["broadcast", "reversed"])
@pytest.mark.parametrize("method", [*METHODS, "foschini-miljanic", "heedless"])
def test_the_others_run_as_if_the_link_were_not_there(method, exchange, way):
    utility = "rate" if method == "wmmse" else "log"
    whole, rest = with_and_without_link_2(
        way, utility=utility, algorithm={"method": method, "exchange": exchange}
    )
    if method == "foschini-miljanic":
        floor = {"sinr_min": "0 dB"}
        whole["links"] = [floor, whole["links"][1], floor, floor]
        rest["links"] = [floor] * 3
    run, expected = (inline(network, slots=60, optimum=True) for network in (whole, rest))
    sent = run.series()["on_air_mw"]
    assert (sent[:, 1] == 0).all()
    np.testing.assert_allclose(sent[:, [0, 2, 3]], expected.series()["on_air_mw"], rtol=1e-7)
    for point in ("last", "mean", "weighted"):
        for figure in ("utility", "sum_rate", "gap_db", "sinr_distance_db"):
            values = [getattr(getattr(each, point), figure) for each in (run, expected)]
            assert values[0] == pytest.approx(values[1], rel=1e-6, abs=1e-4), (point, figure)
    assert run.settled == expected.settled
    assert 2 in run.summary["switched_off"]
    codes = [{notice.code for notice in each.warnings} for each in (run, expected)]
    assert codes[0] == codes[1] | ({"no_path"} if way == "no path" else set())


@pytest.mark.sampled
@pytest.mark.parametrize("zero", ["gain", "mask"])
@pytest.mark.parametrize("method", [*METHODS, "heedless"])
def test_a_channel_that_nobody_can_use_changes_nothing(method, zero):
    gains = np.array([GAINS, GAINS[::-1, ::-1], GAINS.T])
    tables = {"utility": "rate" if method == "wmmse" else "log", "algorithm": {"method": method}}
    rest = network_of(gains[[0, 2]], **tables)
    rest["defaults"]["p_init"] = "0.1 mW"
    if zero == "gain":
        gains[1] *= 1 - np.eye(4)
    whole = network_of(gains, **tables)
    whole["defaults"] |= {
        "p_init": "0.1 mW",
        "mask": ["1 mW", "0 mW" if zero == "mask" else "1 mW", "1 mW"],
    }
    sent, expected = (inline(network, slots=60).series()["on_air_mw"] for network in (whole, rest))
    assert (sent[..., 1] == 0).all()
    np.testing.assert_allclose(sent[..., [0, 2]], expected, rtol=1e-6, atol=1e-12)


@pytest.mark.sampled
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("topology", ["relay", "direct"])
@pytest.mark.parametrize("method", ["augmented", "gradient", "wmmse", "adp", "heedless"])
def test_a_cluster_agrees_with_the_inline_engine_under_faults(method, topology, channels):
    document = ZeroNetwork(channels, channels).document(
        method=method, step=0.02 if method == "gradient" else 0.5
    )
    document["cluster"] = {"topology": topology}
    faults = [
        "drop:price:probability=0.2",
        "gaussian:sinr:std=0.1,mode=db",
        "sleep:link:probability=0.05",
    ]
    same_iterates(
        cluster(document, slots=30, faults=faults), inline(document, slots=30, faults=faults)
    )
