"""Networks that are drawn: independent Rayleigh gains, and hexagonal cells."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from support import cli, cli_json, inline

import sinrlab.launch as sinrlab

RAYLEIGH = {
    "channel": {"model": "rayleigh"},
    "layout": {"links": 3},
    "defaults": {"noise": "1 mW", "p_max": "1 mW"},
}


def test_rayleigh_gains_are_independent_and_exponential():
    first, second = (
        sinrlab.scenario(RAYLEIGH, {"layout.links": 150, "channel.seed": seed}).gains
        for seed in (0, 1)
    )
    for sample in (first.ravel(), first.diagonal()):
        assert stats.kstest(sample, "expon").pvalue > 0.01
    for other in (
        second,
        first.T - np.diag(first.diagonal() - 1),
        np.roll(first, 1, 0),
        np.roll(first, 1, 1),
    ):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.03


def test_rayleigh_links_may_be_listed():
    listed = sinrlab.scenario(RAYLEIGH, {"layout": None, "links": [{}, {}, {"weight": 2.0}]})
    assert np.array_equal(listed.gains, sinrlab.scenario(RAYLEIGH).gains)


@pytest.mark.parametrize(
    "setting", [{"layout.seed": 1}, {"layout.side": 9.0}, {"channel.fading": "rayleigh"}]
)
def test_rayleigh_refuses_keys_without_effect(setting):
    with pytest.raises(sinrlab.InputError, match=next(iter(setting))):
        sinrlab.scenario(RAYLEIGH, setting)


def test_each_rayleigh_network_of_a_sweep_is_a_new_draw(tmp_path):
    rows = sinrlab.sweep(
        RAYLEIGH, networks=3, seeds=1, slots=20, workers=1, out=tmp_path, figures=()
    ).rows
    assert len({row["last_utility"] for row in rows}) == 3


def cells(direction="downlink", **settings):
    content = {
        "channel": {"model": "3gpp_macro", "direction": direction},
        "layout": {"cells": 7, "users_per_cell": 3},
        "defaults": {"noise": "-95 dBm", "p_max": "23 dBm"},
    }
    return sinrlab.scenario(
        content, {key.replace("__", "."): value for key, value in settings.items()}
    )


def ends(scenario):
    return (np.array([getattr(link, end) for link in scenario.links]) for end in ("tx", "rx"))


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_cells_have_the_macro_path_loss(direction):
    tx, rx = ends(scenario := cells(direction))
    assert -10 * np.log10(scenario.gains) == pytest.approx(15.3 + 37.6 * np.log10(cdist(tx, rx)))
    assert len(np.unique(tx if direction == "downlink" else rx, axis=0)) == 7


def test_users_are_uniform_on_their_own_hexagon():
    stations, users = ends(scenario := cells(layout__cells=19, layout__users_per_cell=100))
    sites = stations[::100]
    apart = cdist(sites, sites).round(6)
    assert (apart[apart > 0].min(), (apart == 500).sum(), apart[0].max()) == (500, 84, 1000)
    assert (cdist(users, sites).argmin(axis=1) + 1).tolist() == scenario.serving
    square = np.random.default_rng(0).uniform(-300, 300, (20_000, 2))
    inside = square[(cdist(square, sites).argmin(axis=1) == 0) & (np.hypot(*square.T) >= 35)]
    assert np.hypot(*(users - stations).T).min() >= 35
    for measure in (np.hypot, np.arctan2):
        assert stats.ks_2samp(measure(*(users - stations).T), measure(*inside.T)).pvalue > 0.01


def test_a_path_has_one_shadowing_and_one_fading_whoever_uses_it():
    keys = {"channel__shadowing_db": 8.0, "channel__fading": "rayleigh", "dynamics__doppler": 0.1}
    down, up = (
        cells(way, **keys).timeline.network_at(5).gains()[0] for way in ("downlink", "uplink")
    )
    assert np.array_equal(down, up.T)
    assert np.array_equal(down, np.repeat(down[::3], 3, axis=0))
    assert len(np.unique(down)) == 7 * 21


def test_the_strongest_station_follows_the_shadowing():
    keys = {"channel__shadowing_db": 8.0, "layout__users_per_cell": 30}
    home, strongest = cells(**keys), cells(**keys, channel__serving="strongest")
    assert strongest.serving == (home.gains[::30].argmax(axis=0) + 1).tolist() != home.serving
    shadowing_db = 10 * np.log10(home.gains / cells(layout__users_per_cell=30).gains)
    assert np.std(shadowing_db) == pytest.approx(8, rel=0.06)


def test_a_folder_repeats_fading_cells_with_a_monitor():
    monitors = [{"rx": [100.0, 50.0], "interference_max": "-70 dBm"}]
    scenario = cells(
        channel__shadowing_db=8.0, dynamics__doppler=0.05, monitors=monitors, layout__cells=2
    )
    heard = scenario.timeline.network_at(3).monitors.gains[0, :, 0]
    assert np.array_equal(heard, np.repeat(heard[::3], 3))
    run = inline(scenario, slots=30)
    assert inline(run.folder).digest == run.digest


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("channel.direction", None, "channel.direction"),
        ("channel.model", "power_law", "channel.model"),
        ("layout.links", 5, "layout.links"),
        ("layout.shortest", 250.0, "layout.shortest"),
        ("layout.users_per_cell", 9000, "layout.cells"),
        ("defaults.velocity", [1.0, 0.0], "velocity"),
        ("channel.serving", [1, 2], "2 stations for 21 users"),
    ],
)
def test_cells_refuse_keys_that_do_not_fit(key, value, message):
    with pytest.raises(sinrlab.InputError, match=message):
        cells(**{key: value})


@pytest.mark.sampled
@pytest.mark.parametrize(
    "flags",
    [
        ("--cells", 3),
        ("--cells", 3, "--direction", "uplink"),
        ("--model", "rayleigh"),
        ("--layout", "--links", 4),
    ],
)
def test_a_new_scenario_converges_and_gives_many_networks(flags):
    cli("new", "new.toml", *flags)
    assert cli_json("run", "new.toml", "--engine", "inline", "--until-settled")["settled"]
    rows = sinrlab.sweep(
        "new.toml", networks=3, seeds=1, slots=5, workers=1, optimum=False, figures=()
    ).rows
    assert len({row["last_utility"] for row in rows}) == 3


@pytest.mark.parametrize(("model", "utility"), [("rayleigh", "rate"), ("power_law", "log")])
def test_only_the_new_sum_rate_benchmark_has_the_rate_as_its_utility(model, utility):
    cli("new", "new.toml", "--model", model)
    assert sinrlab.scenario("new.toml").written["defaults"]["utility"] == utility


@pytest.mark.parametrize(
    "flags",
    [("--cells", 3, "--links", 4), ("--direction", "uplink"), ("--model", "rayleigh", "--side", 3)],
)
def test_new_refuses_flags_without_effect(flags):
    assert flags[-2] in cli("new", *flags, status=2).stderr
