"""The best time sharing, and the test of `mean_rate_min`, against a convex program."""

import itertools

import numpy as np
import pytest
from support import cli, cli_json, write

import sinrlab.launch as sinrlab
from sinrlab.coordinator.reference.time_sharing import patterns

NOISE = 0.01


def network(gains, objective="proportional-fair", **links):
    keys = {"noise": NOISE, "p_max": 1.0} | links
    return sinrlab.from_arrays(
        gains, rows="transmitter", power_unit="mW", sinr_unit="linear", objective=objective, **keys
    )


def rayleigh(links, seed):
    return np.random.default_rng(seed).exponential(size=(links, links))


def rates_of(gains, power, self_gain=0.0, gap=1.0, cap=np.inf):
    signal = power * np.diag(gains)
    sinr = signal / (NOISE + power @ gains - signal + self_gain * power)
    return np.log2(1 + np.minimum(sinr, cap) / gap)


def rivals(floor):
    """Two links that get 1 bit/s/Hz each at once, and 6.66 alone."""
    return {
        "channel": {"gains": [[1, 1], [1, 1]], "rows": "transmitter"},
        "defaults": {"noise": "0.01 mW", "p_max": "1 mW", "mean_rate_min": floor},
    }


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_the_schedule_is_that_of_a_convex_program(seed):
    import cvxpy as cp

    gains = rayleigh(5, seed) + 0.3 * np.eye(5)
    weights = np.random.default_rng(seed).uniform(0.2, 3, 5)
    levels = [0.0, 0.05, 1.0] if seed % 2 else [0.0, 1.0]
    floors = np.array([0.9, 0, 0, 0, 0.7]) * (seed % 3 > 0)
    model = {"self_gain": 0.02, "gap": 2.0, "cap": 20.0}
    every = np.array(list(itertools.product(levels, repeat=5)))
    fractions = cp.Variable(len(every), nonneg=True)
    mean = fractions @ rates_of(gains, every, **model)
    cp.Problem(
        cp.Maximize(weights @ cp.log(mean)), [cp.sum(fractions) == 1, mean >= floors]
    ).solve()

    keys = {"self_interference": 0.02, "snr_gap": 2.0, "sinr_cap": 20.0, "power_levels": levels}
    best = sinrlab.solve(network(gains, weight=weights, mean_rate_min=floors, **keys))
    assert best.certified
    assert len(best.fractions) <= 5
    np.testing.assert_allclose(best.mean_rate, mean.value, rtol=2e-3)
    achieved = best.fractions @ rates_of(gains, best.patterns_mw, **model)
    np.testing.assert_allclose(best.mean_rate, achieved)


def test_two_rivals_share_the_time_by_their_weights():
    best = sinrlab.solve(network(np.ones((2, 2)), weight=[3, 1]))
    assert best.optimum is None
    assert best.patterns_mw.tolist() == [[1, 0], [0, 1]]
    np.testing.assert_allclose(best.fractions, [0.75, 0.25], rtol=1e-6)
    assert best.to_frame()["mean_rate"].tolist() == best.mean_rate.tolist()
    assert "time sharing of on/off patterns" in best._repr_html_()


def test_links_without_a_path_a_mask_or_a_weight_stay_off():
    gains = rayleigh(5, 0)
    gains[0, 0] = 0
    best = sinrlab.solve(network(gains, weight=[1, 0, 1, 1, 1], mask=[1, 1, 0, 1, 1]))
    assert best.summary["switched_off"] == [1, 2, 3]
    alone = sinrlab.solve(network(gains[3:, 3:]))
    np.testing.assert_allclose(best.mean_rate, [0, 0, 0, *alone.mean_rate], rtol=1e-5)


def test_every_pattern_meets_the_constraints():
    apart = np.eye(3) + 1e-4
    budget = {"budgets": [{"links": [1, 2], "p_max": "1 mW"}]}
    best = sinrlab.solve(network(apart, settings=budget))
    assert sorted(best.patterns_mw.tolist()) == [[0, 1, 1], [1, 0, 1]]


def test_a_search_of_the_patterns_is_only_the_best_known(monkeypatch):
    scenario = network(rayleigh(9, 1))
    exact = sinrlab.solve(scenario).summary["reference"]["value"]
    monkeypatch.setattr(patterns, "MOST_ENUMERATED", 4)
    searched = sinrlab.solve(scenario).summary
    assert (searched["status"], searched["warning_codes"]) == ("best_known", ["best_known"])
    assert 0.99 * exact <= searched["reference"]["value"] <= exact * (1 + 1e-6)


def test_minima_are_feasible_up_to_what_taking_turns_gives():
    most = np.log2(101) / 2
    report = sinrlab.check(rivals(most))
    assert (report["status"], report["slater"], report["warnings"]) == ("feasible", None, [])
    np.testing.assert_allclose(sinrlab.solve(rivals(most)).mean_rate, most, rtol=1e-5)

    report = cli_json("check", write(rivals(4.0)), status=3)
    assert [(entry["link"], entry["limit"]) for entry in report["conflicts"]] == [
        (1, "mean_rate_min"),
        (2, "mean_rate_min"),
    ]
    assert "by 0.8322 or less" in report["error"]
    assert sinrlab.check(rivals(4.0 * 0.8322))["status"] == "feasible"
    cli("solve", "scenario.toml", status=3)
    cli("run", "scenario.toml", status=3)


def test_minima_that_only_lower_powers_meet_are_not_called_infeasible():
    gains = np.array([[1e3, 1.0], [1e-6, 1.0]])
    floors = 0.99 * rates_of(gains, np.array([0.01, 1.0]))
    report = sinrlab.check(network(gains, mean_rate_min=floors))
    assert report["status"] == "unknown"
    levels = [0, 0.01, 1]
    assert sinrlab.solve(network(gains, mean_rate_min=floors, power_levels=levels)).certified


def test_minima_under_fading_are_not_tested():
    report = sinrlab.check(rivals(4.0) | {"dynamics": {"doppler": 0.01}})
    assert report["status"] == "unknown"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sinrlab.solve(rivals(1.0), "utility"), "mean_rate_min: the objective 'utility'"),
        (lambda: sinrlab.check(rivals(1.0) | {"objective": "max-min"}), "mean_rate_min: it needs"),
        (lambda: network(np.eye(2), weight=[1, 0], mean_rate_min=1), "links.2.mean_rate_min"),
        (lambda: network(np.ones((2, 2, 2)), channel_axis=0), "channels: the method"),
        (lambda: sinrlab.solve("channels", "proportional-fair"), "one channel only"),
        (
            lambda: sinrlab.solve(network(np.ones((2, 2)), interference_max=0.1)),
            "give it power_levels",
        ),
    ],
)
def test_what_time_sharing_cannot_do_is_refused_by_name(call, words):
    with pytest.raises(sinrlab.InputError, match=words):
        call()


def test_a_level_that_only_rounding_puts_above_p_max_is_in_the_patterns():
    def optimum(p_max):
        scenario = network(rayleigh(3, 0), p_max=p_max, power_levels=["0 mW", "0.01 mW", "0.1 mW"])
        return sinrlab.solve(scenario).summary["reference"]["value"]

    # In floating point, 0.3 / 3 is less than 0.1.
    assert optimum(0.3 / 3) == pytest.approx(optimum(0.1), rel=1e-5)
