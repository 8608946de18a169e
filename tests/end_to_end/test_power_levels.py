"""Discrete powers in `solve`, `check` and runs, against a plain loop over all patterns."""

import itertools

import numpy as np
import pytest

import sinrlab.launch as sinrlab
from sinrlab.coordinator.reference.discrete import closest, optimum

pytestmark = pytest.mark.filterwarnings("ignore::sinrlab.launch.SinrlabWarning")

LEVELS = (0.0, 0.1, 0.4, 1.0)
NOISE = 0.05


def gains_of(seed, links=4, channels=1):
    random = np.random.default_rng(seed)
    return random.exponential(size=(channels, links, links)) * (0.15 + np.eye(links))


def scenario_of(gains, settings=None, levels=LEVELS, **keys):
    defaults = {"noise": f"{NOISE} mW", "p_max": "1 mW", "utility": "rate"}
    defaults["power_levels"] = [f"{level} mW" for level in levels]
    document = {
        "channels": len(gains),
        "channel": {
            "gains": (gains if len(gains) > 1 else gains[0]).tolist(),
            "rows": "transmitter",
        },
        "defaults": defaults | keys,
        "links": [{} for _ in gains[0]],
    }
    return sinrlab.scenario(document, settings)


def all_patterns(gains, levels=LEVELS):
    """The powers, SINRs and interference `[pattern, channel, link]` within a budget of 1 mW."""
    channels, links, _ = gains.shape
    power = np.reshape(
        list(itertools.product(levels, repeat=channels * links)), (-1, channels, links)
    )
    power = power[(power.sum(axis=1) <= 1 + 1e-9).all(axis=1)]
    signal = power * np.einsum("fii->fi", gains)
    interference = NOISE + np.einsum("pfi,fij->pfj", power, gains) - signal
    return power, signal / interference, interference


def is_on_levels(power_mw, levels=LEVELS):
    return np.abs(np.subtract.outer(power_mw, levels)).min(axis=-1).max() < 1e-12


def proved_value(scenario, objective="utility"):
    solution = sinrlab.solve(scenario, objective)
    assert solution.certified
    assert is_on_levels(solution.optimum.power_mw)
    return solution.summary["reference"]["value"]


@pytest.mark.parametrize(("seed", "links", "channels"), [(0, 4, 1), (1, 7, 1), (2, 3, 2)])
def test_solve_finds_the_best_sum_rate_with_a_gap_and_a_cap(seed, links, channels):
    gains = gains_of(seed, links, channels)
    _, sinr, _ = all_patterns(gains)
    best = np.log1p(np.minimum(sinr, 10) / 10**0.3).sum(axis=(1, 2)).max()
    scenario = scenario_of(gains, snr_gap="3 dB", sinr_cap="10 dB")
    assert proved_value(scenario) == pytest.approx(best, rel=1e-12)


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(12))
def test_each_objective_and_feasibility_respect_levels_and_constraints(seed):
    gains = gains_of(seed)
    power, sinr, interference = all_patterns(gains)
    keys = {"sinr_min": "-3 dB", "interference_max": "0.3 mW", "circuit_power": "1 mW"}
    feasible = (sinr >= 10**-0.3) & (interference <= 0.3)
    if seed % 2:
        keys["sinr_max"] = "6 dB"
        feasible &= sinr <= 10**0.6
    feasible = feasible.all(axis=(1, 2))
    scenario = scenario_of(gains, **keys)
    report = sinrlab.check(scenario)
    assert report["status"] == ("feasible" if feasible.any() else "infeasible")
    if not feasible.any():
        assert "power_levels" in report["error"]
        assert report["conflicts"]
        return
    total, sinr = power[feasible].sum(axis=(1, 2)), sinr[feasible, 0]
    expected = {
        "utility": np.log1p(sinr).sum(axis=1).max(),
        "max-min": sinr.min(axis=1).max(),
        "min-power": total.min(),
        "energy-efficiency": (1e3 * np.log2(1 + sinr).sum(axis=1) / (total + 4)).max(),
    }
    for objective, value in expected.items():
        assert proved_value(scenario, objective) == pytest.approx(value, rel=1e-9)


def test_levels_can_make_a_feasible_network_infeasible():
    gains = np.array([[[1.0, 0.5], [0.01, 0.1]]])
    keys = {"sinr_min": "0 dB", "levels": (0.0, 1.0)}
    assert (
        sinrlab.check(scenario_of(gains, {"defaults.power_levels": None}, **keys))["status"]
        == "feasible"
    )
    with pytest.raises(sinrlab.InfeasibleError, match=r"link 2 sinr_min by 7\.40"):
        sinrlab.solve(scenario_of(gains, **keys))


def test_minimum_rates_on_several_channels_and_zeros():
    gains = gains_of(5, links=3, channels=2)
    gains[0, 1, 1] = 0.0
    power, sinr, _ = all_patterns(gains)
    rates = np.log1p(sinr).sum(axis=1)
    feasible = (rates[:, 0] >= 0.5) & (power[:, 0, 1] == 0) & (power[:, 1, 2] <= 0.4)
    settings = {
        "links.1.qos_min": {"utility": "rate", "value": 0.5},
        "links.1.weight": 0,
        "links.3.mask": ["1 mW", "0.5 mW"],
    }
    best = rates[feasible, 1:].sum(axis=1).max()
    assert proved_value(scenario_of(gains, settings)) == pytest.approx(best, rel=1e-12)


@pytest.mark.long
def test_the_search_finds_the_optimum_and_a_true_bound(monkeypatch):
    scenario = scenario_of(gains_of(3, links=7), utility="log", interference_max="0.4 mW")
    best = proved_value(scenario)
    for module in (optimum, closest):
        monkeypatch.setattr(module, "link_options", lambda *_: None)
    reference = sinrlab.solve(scenario).summary["reference"]
    assert reference["status"] == "best_known"
    assert reference["value"] == pytest.approx(best)
    assert best < reference["bound"] < np.inf


def test_a_link_without_levels_may_send_any_power():
    settings = {"defaults.power_levels": None, "links.1.power_levels": ["0 mW", "0.3 mW"]}
    scenario = scenario_of(gains_of(0), settings)
    run = sinrlab.run(scenario, method=lambda obs: 0.2, engine="inline", slots=3)
    assert run.last.power_mw == pytest.approx([0.3, 0.2, 0.2, 0.2])
    assert run.summary["reference"]["bound"] >= run.summary["reference"]["value"]


@pytest.mark.parametrize("channels", [1, 3])
def test_a_policy_transmits_only_levels_within_the_budget(channels):
    scenario = scenario_of(gains_of(0, 2, channels))
    run = sinrlab.run(
        scenario, method=lambda obs: obs.rng.random(channels), engine="inline", slots=30
    )
    power = 10 ** (run.series()["power_dbm"].reshape(31, 2, channels) / 10)
    assert is_on_levels(power)
    assert power.sum(axis=2).max() <= 1 + 1e-9
    assert is_on_levels(np.array([run.mean.power_mw, run.weighted.power_mw]))


def test_full_power_sends_the_highest_levels_that_fit():
    one = scenario_of(
        gains_of(0), {"algorithm.step": 0.5, "algorithm.method": "full-power"}, (0, 0.7)
    )
    assert sinrlab.run(one, slots=3).last.power_mw == pytest.approx([0.7] * 4)
    three = scenario_of(gains_of(0, 2, 3), levels=(0, 1))
    run = sinrlab.run(three, method="full-power", engine="inline", slots=3)
    assert np.sort(run.last.power_mw) == pytest.approx(np.array([[0, 0, 1]] * 2))


def test_the_default_method_takes_levels_and_the_last_powers_are_judged():
    faults = ["drop:message:probability=0.3"]
    run = sinrlab.run(scenario_of(gains_of(0)), engine="inline", slots=12, faults=faults)
    assert (run.summary["method"], run.summary["verdict"]["judged"]) == ("search", "last")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"defaults.p_max": "0.5 mW"}, "power_levels: a level is above p_max"),
        ({"defaults.p_min": "0.01 mW"}, "power_levels: a level is below p_min"),
        ({"defaults.p_init": "0.2 mW"}, "p_init: it is not one of the power_levels"),
        ({"defaults.power_levels": ["0 mW"]}, "power_levels: it needs a level above 0"),
        ({"algorithm.method": "wmmse"}, "power_levels: the method 'wmmse' needs continuous"),
        ({"algorithm.protect": True}, "algorithm.protect: .* power_levels"),
    ],
)
def test_what_cannot_keep_to_the_levels_is_refused(settings, words):
    with pytest.raises(sinrlab.InputError, match=words):
        sinrlab.run(scenario_of(gains_of(0), settings), engine="inline", slots=1)


def test_the_lowest_levels_must_fit_the_budget_on_several_channels():
    with pytest.raises(sinrlab.InputError, match="add up to more than p_max"):
        scenario_of(gains_of(0, channels=3), levels=(0.4, 1))


def test_given_powers_must_be_levels():
    powers = {"mine": np.array([0.0, 0.1, 0.25, 1.0])}
    with pytest.raises(sinrlab.InputError, match=r"link 3 is given 0\.25 mW"):
        sinrlab.compare(
            scenario_of(gains_of(0)), ["full-power"], powers=powers, power_unit="mW", workers=1
        )
