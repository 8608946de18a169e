"""The draws of a sweep's networks, and the intervals that rest on them."""

import shlex
from statistics import NormalDist

import numpy as np
import pytest
from scipy import stats
from scipy.special import exp1
from support import cli_json, write

import sinrlab.launch as sinrlab
from sinrlab.launch.sweeps.compare.percentiles import percentile_difference, percentile_of

QUICK = {"workers": 1, "figures": (), "optimum": False}
RAYLEIGH = {
    "channel": {"model": "rayleigh"},
    "layout": {"links": 3},
    "defaults": {"noise": "0.1 mW", "p_max": "1 mW", "utility": "rate"},
    "algorithm": {"slots": 12},
}
BURST = "burst:price:to_bad=0.2,to_good=0.3"
FADING = {"dynamics": {"doppler": 0.01}}


def figure(result, metric, method=None):
    rows = [row for row in result.summary if method is None or row["method"] == method]
    return next(row for row in rows if row["metric"] == metric)


def assert_covers(intervals, truth):
    """Enough of the 95% intervals hold the truth, and their width fits the real error."""
    means = np.array([interval["mean"] for interval in intervals])
    lows = np.array([interval["low"] for interval in intervals])
    highs = np.array([interval["high"] for interval in intervals])
    count = len(intervals)
    assert ((lows <= truth) & (truth <= highs)).sum() >= stats.binom.ppf(0.001, count, 0.95)
    claimed_error = np.mean(highs - lows) / 4
    assert 0.6 < np.sqrt(np.mean((means - truth) ** 2)) / claimed_error < 1.5


@pytest.mark.long
@pytest.mark.parametrize("seeds", [1, 2])
def test_intervals_cover_the_mean_rate_under_fading(seeds):
    # One link with a mean SNR of 10 in each network. E[ln(1 + 10 X)] is e^0.1 E1(0.1).
    np.save("gains.npy", np.ones((20, 1, 1)))
    channel = {"gains": "gains.npy", "rows": "transmitter", "index": 0}
    scenario = {"channel": channel, "defaults": RAYLEIGH["defaults"]} | FADING
    scenario["algorithm"] = {"method": "full-power", "slots": 1}
    options = {"networks": 20, "seeds": seeds} | QUICK
    intervals = [
        figure(sinrlab.sweep(scenario | {"seed": seed}, **options), "last_sum_rate")
        for seed in range(30)
    ]
    assert_covers(intervals, np.exp(0.1) * exp1(0.1) / np.log(2))


class HalvesWithoutPrice(sinrlab.Rule):
    """Sends full power after a slot in which a price came, and half of it otherwise."""

    objective = None

    def start(self):
        return {"y": self.link.y_max, "price": 1.0}

    def gradient(self, state, interference, price_sum):
        return {"y": 0.0}

    def step(self, state, gradient, interference, price_sum):
        y = self.link.y_max - self.ops.where(price_sum > 0, 0.0, np.log(2))
        return {"y": y, "price": state["price"]}


@pytest.mark.long
@pytest.mark.parametrize("seeds", [1, 3])
def test_intervals_cover_the_mean_power_under_burst_loss(seeds):
    sinrlab.register("halves", HalvesWithoutPrice)
    scenario = RAYLEIGH | {"layout": {"links": 2}, "receiver": {"missing": "zero"}}
    scenario["algorithm"] = {"method": "halves", "slots": 5}
    options = {"faults": [BURST], "networks": 30, "seeds": seeds} | QUICK
    intervals = [
        figure(sinrlab.sweep(scenario | {"seed": seed}, **options), "last_power_sent_mw")
        for seed in range(30)
    ]
    lost = 0.2 / (0.2 + 0.3)
    assert_covers(intervals, 2 * (1 - lost / 2))


@pytest.mark.long
def test_networks_have_their_own_seeds_and_methods_and_points_share_them():
    vary = {"defaults.noise": ["0.1 mW", "1 mW"]}
    options = {"faults": [BURST], "networks": 4, "seeds": 2} | QUICK
    result = sinrlab.compare(RAYLEIGH, ["wmmse", "fp"], vary, **options)
    seeds = result.column("seed", "wmmse").reshape(2, 8)
    assert len(set(seeds[0])) == 8
    assert seeds[0].tolist() == seeds[1].tolist()
    # The two are one algorithm, so only other draws could set them apart.
    rates = result.column("air_sum_rate", "wmmse")
    assert len(set(rates)) == 16
    np.testing.assert_allclose(result.column("air_sum_rate", "fp"), rates)
    other = sinrlab.sweep(RAYLEIGH | {"seed": 1}, **options)
    assert set(other.column("seed")).isdisjoint(seeds[0])


def test_a_sweep_in_parts_has_the_trials_of_the_whole():
    options = {"faults": [BURST], "seeds": 1} | QUICK
    whole = sinrlab.sweep(RAYLEIGH, networks=4, **options)
    part = sinrlab.sweep(RAYLEIGH, networks=2, settings={"channel.seed": 2}, **options)
    assert part.column("air_sum_rate").tolist() == whole.column("air_sum_rate")[2:].tolist()


def test_with_several_seeds_on_each_network_the_networks_are_the_samples():
    options = {"faults": [BURST], "networks": 5, "seeds": 3} | QUICK
    result = sinrlab.compare(RAYLEIGH, ["wmmse", "adp"], **options)
    wmmse = result.column("last_sum_rate", "wmmse").reshape(5, 3).mean(axis=1)
    adp = result.column("last_sum_rate", "adp").reshape(5, 3).mean(axis=1)
    expected = stats.ttest_1samp(adp, 0).confidence_interval()
    compared = figure(result, "sum_rate", "adp")
    paired = compared["difference_low"], compared["difference_high"]
    assert paired == pytest.approx(stats.ttest_rel(adp, wmmse).confidence_interval())
    study = sinrlab.sweep(RAYLEIGH, settings={"algorithm.method": "adp"}, **options)
    for row in (compared, figure(study, "last_sum_rate")):
        assert row["samples"] == 5
        assert (row["low"], row["high"]) == pytest.approx(expected)


@pytest.mark.long
def test_the_seeds_of_the_only_feasible_network_count_once():
    np.save("gains.npy", np.array([[[1, 0.01], [0.01, 1]], [[1, 9], [9, 1]]]))
    channel = {"gains": "gains.npy", "rows": "transmitter", "index": 0}
    defaults = {"noise": "0.1 mW", "p_max": "1 mW", "sinr_min": "0 dB"}
    options = {"faults": [BURST], "networks": 2, "seeds": 4, "slots": 12} | QUICK
    result = sinrlab.compare({"channel": channel, "defaults": defaults}, ["augmented"], **options)
    for metric in ("sum_rate", "rate_p5"):
        assert (figure(result, metric)["samples"], figure(result, metric)["low"]) == (1, None)


@pytest.mark.sampled
@pytest.mark.parametrize("more", [{}, FADING])
def test_the_repeat_command_gives_its_row(more, monkeypatch):
    methods = ["wmmse", "augmented[receiver.missing=zero]"]
    options = {"faults": [BURST], "networks": 3, "seeds": 2} | QUICK
    result = sinrlab.compare(write(RAYLEIGH | more), methods, **options)
    monkeypatch.chdir(result.folder)
    for row in (result.rows[2], result.rows[-1]):
        again = cli_json(*shlex.split(row["repeat"])[1:], "--engine", "inline", "--no-optimum")
        assert again["last"]["sum_rate"] == pytest.approx(row["last_sum_rate"], rel=1e-9)
        assert again["on_air"]["air_sum_rate"] == pytest.approx(row["air_sum_rate"], rel=1e-9)


def alike_rates(rng, networks, correlation):
    """`[network, link]`: log-normal rates, whose logarithms correlate within a network."""
    common = np.sqrt(correlation) * rng.normal(size=(networks, 1))
    return np.exp(common + np.sqrt(1 - correlation) * rng.normal(size=(networks, 10)))


@pytest.mark.sampled
@pytest.mark.parametrize("level", [0.05, 0.5])
@pytest.mark.parametrize(("networks", "correlation"), [(20, 0.0), (20, 0.8), (100, 0.5)])
def test_intervals_of_a_percentile_cover_it(level, networks, correlation):
    rng = np.random.default_rng(0)
    truth = np.exp(NormalDist().inv_cdf(level))
    found = [
        percentile_of(list(alike_rates(rng, networks, correlation)), level, False)
        for _ in range(200)
    ]
    assert np.mean([interval.low <= truth <= interval.high for interval in found]) >= 0.92
    assert np.median([interval.high for interval in found]) < 2.5 * truth


@pytest.mark.long
@pytest.mark.parametrize("level", [0.05, 0.5])
def test_intervals_of_a_difference_of_percentiles_cover_it(level):
    rng = np.random.default_rng(0)
    intervals = []
    for _ in range(150):
        baseline = alike_rates(rng, 50, 0.5)
        # It has the baseline's distribution times 1.2, and correlates with it.
        better = 1.2 * baseline**0.8 * alike_rates(rng, 50, 0.5) ** 0.6
        intervals.append(percentile_difference(list(better), list(baseline), level)._asdict())
    assert_covers(intervals, 0.2 * np.exp(NormalDist().inv_cdf(level)))
