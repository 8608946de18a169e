"""The cell-free uplink, against the paper's formula and against a simulation of its signals."""

from pathlib import Path

import numpy as np
import pytest
from scipy import io, stats
from support import cli, cluster, inline, same_iterates

import sinrlab.launch as sinrlab
from sinrlab.coordinator.radio.cell_free import large_scale_gains
from sinrlab.coordinator.scenario.redrawn import redrawn

NOISE_MW = 10**-9.2
LEVELS = {"noise": "-92 dBm", "p_max": "100 mW"}
DRAWN = {
    "channel": {"model": "cell_free"},
    "layout": {"links": 6, "side": 500.0, "wrap_around": True},
    "defaults": LEVELS,
}
# [access point, user]
PATHS = 10 ** np.random.default_rng(1).uniform(-13, -10.5, (8, 5))
GIVEN = {
    "channel": {"model": "cell_free", "gains": PATHS.tolist(), "rows": "receiver"},
    "defaults": LEVELS,
}
POWERS_MW = np.array([100.0, 20.0, 55.0, 3.0, 80.0])


def sinr_of(scenario, power):
    return scenario.network.sinr(power[None])[0]


def papers_sinr(b, pilot_of, tau, pilot_mw, power_mw):
    """The closed form of Ngo et al., term by term, with powers over the noise."""
    rho, p = pilot_mw / NOISE_MW, power_mw / NOISE_MW
    users = range(b.shape[1])
    sinr = []
    for k in users:
        sharing = [j for j in users if pilot_of[j] == pilot_of[k]]
        g = tau * rho * b[:, k] ** 2 / (tau * rho * b[:, sharing].sum(axis=1) + 1)
        coherent = sum(p[j] * (g * b[:, j] / b[:, k]).sum() ** 2 for j in sharing if j != k)
        spread = sum(p[j] * (g * b[:, j]).sum() for j in users)
        sinr.append(p[k] * g.sum() ** 2 / (coherent + spread + g.sum()))
    return sinr


@pytest.mark.parametrize(
    ("keys", "pilot_of", "tau", "pilot_mw"),
    [
        ({}, [0, 1, 2, 3, 4], 20, 100),
        ({"pilots": 2}, [0, 1, 0, 1, 0], 2, 100),
        ({"pilots": 1, "pilot_power": "10 dBm"}, [0] * 5, 1, 10),
        ({"pilots": 4, "pilot_assignment": [4, 4, 1, 2, 1]}, [3, 3, 0, 1, 0], 4, 100),
    ],
)
def test_the_sinr_is_the_papers(keys, pilot_of, tau, pilot_mw):
    scenario = sinrlab.scenario(GIVEN | {"channel": GIVEN["channel"] | keys})
    expected = papers_sinr(PATHS, pilot_of, tau, pilot_mw, POWERS_MW)
    assert sinr_of(scenario, POWERS_MW) == pytest.approx(expected, rel=1e-10)


def test_simulated_pilots_and_combining_give_the_sinr_at_unequal_pilot_powers():
    pilot_mw = np.array([100.0, 400.0, 150.0, 30.0, 800.0])
    links = [{"p_max": f"{power} mW"} for power in pilot_mw]
    scenario = sinrlab.scenario(GIVEN, {"channel.pilots": 2, "links": links})
    rng = np.random.default_rng(0)

    def gaussian(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    samples = 40_000
    pilots = np.eye(2)[[0, 1, 0, 1, 0]]
    channel = gaussian(samples, 8, 5) * np.sqrt(PATHS / NOISE_MW)
    received = ((channel * np.sqrt(2 * pilot_mw)) @ pilots + gaussian(samples, 8, 2)) @ pilots.T
    least_squares = (channel * received.conj()).mean(axis=0) / (abs(received) ** 2).mean(axis=0)
    estimate = least_squares * received
    through = np.einsum("smk,smj->skj", estimate.conj(), channel)
    signal = POWERS_MW * abs(through.mean(axis=0).diagonal()) ** 2
    noise = (abs(estimate) ** 2).sum(axis=1).mean(axis=0)
    total = (abs(through) ** 2).mean(axis=0) @ POWERS_MW + noise
    assert sinr_of(scenario, POWERS_MW) == pytest.approx(signal / (total - signal), rel=0.05)


def test_the_loss_has_three_slopes_and_shadowing_only_on_the_last():
    model = sinrlab.scenario(DRAWN).spec.channel.as_model()
    access_points = np.array([[2.0, 0], [10, 0], [25, 0], [50, 0], [100, 0]])
    loss_db = -10 * np.log10(large_scale_gains(model, np.zeros((3000, 2)), access_points))
    near_db = 140.7 + 15 * np.log10(0.05) + 20 * np.log10([0.01, 0.01, 0.025, 0.05])
    assert np.allclose(loss_db[:, :4], near_db)
    assert stats.kstest(loss_db[:, 4], "norm", (140.7 - 35, 8)).pvalue > 0.01


def test_random_pilots_are_drawn_anew_for_each_network():
    settings = {"channel.pilots": 3, "channel.pilot_assignment": "random"}
    result = sinrlab.sweep(
        GIVEN, settings=settings, networks=4, seeds=1, slots=1, workers=1, figures=()
    )
    assert len({row["last_utility"] for row in result.rows}) > 2


def test_a_file_is_read_either_way_round_and_in_db():
    io.savemat("beta.mat", {"BETAA": -10 * np.log10(PATHS.T)})
    channel = {"gains": "beta.mat", "rows": "transmitter", "scale": "loss_db"}
    scenario = sinrlab.scenario(GIVEN | {"channel": GIVEN["channel"] | channel})
    expected = sinr_of(sinrlab.scenario(GIVEN), POWERS_MW)
    assert sinr_of(scenario, POWERS_MW) == pytest.approx(expected)
    assert "cell-free uplink of 5 users by 8 access points" in str(scenario.read.gains)
    assert (scenario.serving, scenario.notes) == (None, [])
    picked = scenario.changed({"channel.links": [2, 4]})
    expected = papers_sinr(PATHS[:, [1, 3]], [0, 1], 20, 100, POWERS_MW[:2])
    assert sinr_of(picked, POWERS_MW[:2]) == pytest.approx(expected)


def test_a_sweep_counts_through_a_file_of_drops_and_keeps_its_reading():
    drops = np.stack([PATHS, PATHS[::-1] * 2], axis=-1)
    io.savemat("drops.mat", {"beta": drops})
    settings = {"channel.gains": "drops.mat", "channel.index": 0, "channel.index_axis": 2}
    settings["algorithm.method"] = "full-power"
    result = sinrlab.sweep(
        GIVEN, settings=settings, networks=2, seeds=1, slots=2, workers=1, figures=(), out="out"
    )
    for index, row in enumerate(result.rows):
        sinr = papers_sinr(drops[..., index], range(5), 20, 100, np.full(5, 100.0))
        assert row["last_min_rate"] == pytest.approx(np.log2(1 + min(sinr)))
    Path("drops.mat").unlink()
    assert sinrlab.scenario("out").size == 5


def test_users_without_a_path_or_power_leave_the_others_as_they_were():
    paths = PATHS.copy()
    paths[:, 3] = 0.0
    links = [{}, {}, {}, {}, {"p_max": "0 mW"}]
    settings = {"channel.pilots": 2, "channel.gains": paths.tolist(), "links": links}
    scenario = sinrlab.scenario(GIVEN, settings)
    power = POWERS_MW * [1, 1, 1, 1, 0]
    expected = papers_sinr(PATHS[:, :3], [0, 1, 0], 2, 100, power)
    assert sinr_of(scenario, power) == pytest.approx([*expected, 0, 0])


def test_a_redrawn_drop_is_the_one_that_its_seeds_give():
    base = sinrlab.scenario(DRAWN, {"channel.pilots": 4})
    draws = {"layout.seed": 3, "channel.seed": 3}
    power = np.full(6, 100.0)
    assert np.array_equal(sinr_of(redrawn(base, draws), power), sinr_of(base.changed(draws), power))
    assert not np.allclose(sinr_of(base, power), sinr_of(base.changed(draws), power))


@pytest.mark.parametrize("run", [inline, pytest.param(cluster, marks=pytest.mark.long)])
def test_a_stored_run_with_a_monitor_a_budget_and_a_change_repeats(run):
    settings = {
        "channel.pilots": 4,
        "monitors": [{"gains": [1e-11] * 6, "interference_max": "-85 dBm"}],
        "budgets": [{"links": [1, 2], "p_max": "120 mW"}],
        "changes": [{"slot": 5, "links": [2], "p_max": "10 mW"}],
    }
    scenario = sinrlab.scenario(DRAWN, settings)
    first = run(scenario, slots=15, optimum=False)
    stored = sinrlab.scenario(first.folder)
    assert np.array_equal(stored.network.coupling, scenario.network.coupling)
    assert run(stored, optimum=False).digest == first.digest
    same_iterates(first, inline(scenario, slots=15, optimum=False))


@pytest.mark.long
def test_the_mean_least_rate_at_full_power_is_the_known_one():
    base = sinrlab.scenario(DRAWN)
    drops = (redrawn(base, {"layout.seed": seed, "channel.seed": seed}) for seed in range(1000))
    rates = [np.log2(1 + sinr_of(drop, np.full(6, 100.0)).min()) for drop in drops]
    assert np.mean(rates) == pytest.approx(0.844, abs=3 * stats.sem(rates))


@pytest.mark.long
def test_the_example_reaches_the_max_min_optimum():
    best = sinrlab.solve("cell-free").optimum
    assert inline("cell-free").last.min_rate == pytest.approx(best.min_rate, rel=1e-3)
    assert "Warning" not in cli("check", "cell-free").stderr


@pytest.mark.long
def test_a_max_min_comparison_estimates_the_least_rate():
    result = sinrlab.compare(
        "cell-free", ["max-min", "full-power"], networks=2, slots=60, workers=1, figures=()
    )
    fair = result.column("last_min_rate", "max-min")
    assert (fair > result.column("last_min_rate", "full-power")).all()
    assert "least rate" in Path(result.folder, "comparison.html").read_text().lower()


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (DRAWN, {"channels": 2}),
        (DRAWN, {"dynamics.doppler": 0.01}),
        (DRAWN, {"channel.fading": "rayleigh"}),
        (DRAWN, {"channel.direction": "downlink"}),
        (DRAWN, {"channel.serving": "strongest"}),
        (DRAWN, {"channel.exponent": 3.0}),
        (DRAWN, {"channel.pilot_assignment": [1, 2]}),
        (DRAWN, {"channel.pilot_assignment": [1, 2, 3, 4, 5, 21]}),
        (DRAWN, {"channel.pilot_assignment": "greedy"}),
        (DRAWN, {"layout.cells": 7}),
        (DRAWN, {"layout.longest": 7.0}),
        (DRAWN, {"layout.side": None}),
        (GIVEN, {"channel.time_axis": 0}),
        (GIVEN, {"channel.breakpoint_distance": 40.0}),
        (GIVEN, {"channel.rows": None}),
    ],
)
def test_a_key_without_a_meaning_is_refused_by_name(content, settings):
    with pytest.raises(sinrlab.InputError, match=f"{next(iter(settings))}: "):
        sinrlab.scenario(content, settings)


CHANGE = {"slot": 5, "links": [1]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"defaults.velocity": [1.0, 0.0]}, "links.1.velocity: users do not move"),
        ({"defaults.interference_max": "-80 dBm"}, "links.1.interference_max: .* no receiver"),
        ({"defaults.received_max": "-80 dBm"}, "links.1.received_max: .* no receiver"),
        ({"defaults.self_interference": 0.1}, "links.1.self_interference: .* computes it"),
        ({"defaults.noise": None}, "links.1.noise: this key is required"),
        ({"layout.kinds": [{}, {"noise": "-90 dBm"}]}, "links.2.noise: .* the same"),
        ({"monitors": [{"rx": [0.0, 0.0], "interference_max": "0 dBm"}]}, "monitors.1.gains"),
        ({"changes": [{"slot": 5, "gain_db": 3.0}]}, "changes.1.gain_db: .* estimates"),
        ({"changes": [CHANGE | {"noise": "0 dBm"}]}, "changes.1.noise: .* estimates"),
        ({"changes": [CHANGE | {"interference_max": "0 dBm"}]}, "changes.1.interference_max"),
        ({"faults": [{"kind": "range", "distance": 50.0}]}, "distance: it needs tx and rx"),
        ({"layout": None}, "needs either .layout., or gains"),
        ({"channel": GIVEN["channel"]}, "needs either .layout., or gains"),
        ({"channel.model": "3gpp_macro", "channel.pilots": 3}, "channel.pilots: it has no effect"),
        ({"channel.model": "3gpp_macro", "layout.access_points": 3}, "access_points: it needs"),
    ],
)
def test_other_combinations_are_refused_with_their_reason(settings, message):
    with pytest.raises(sinrlab.InputError, match=message):
        sinrlab.scenario(DRAWN, settings)
