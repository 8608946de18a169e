"""Areas that wrap around, checked against a search through many copies of the plane."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from support import cluster, inline, same_iterates

import sinrlab.launch as sinrlab
from sinrlab.coordinator.scenario.redrawn import redrawn

LEVELS = {"noise": "-104 dBm", "p_max": "23 dBm"}
CELLS = {
    "channel": {"model": "3gpp_macro", "direction": "uplink"},
    "layout": {"cells": 7, "users_per_cell": 2, "wrap_around": True},
    "defaults": LEVELS,
}
SQUARE = {
    "channel": {"model": "3gpp_macro"},
    "layout": {"links": 6, "side": 400.0, "shortest": 20.0, "longest": 90.0, "wrap_around": True},
    "defaults": LEVELS,
}
SQUARE_PERIODS = 400.0 * np.eye(2)
MOVING = {"defaults.velocity": [31.0, -17.0], "defaults.rx_velocity": [29.0, -11.0]}
# For each size of cluster, the steps (i, j) of frequency reuse.
CLUSTERS = {1: (1, 0), 3: (1, 1), 4: (2, 0), 7: (2, 1), 9: (3, 0), 12: (2, 2), 13: (3, 1)}
CLUSTERS |= {19: (3, 2), 21: (4, 1), 37: (4, 3), 49: (5, 3)}


def hexagonal_periods(cells):
    i, j = CLUSTERS[cells]
    x, y = i + j / 2, j * 3**0.5 / 2
    return 500.0 * np.array([[x, y], [x / 2 - y * 3**0.5 / 2, x * 3**0.5 / 2 + y / 2]])


def metres(sources, targets, periods):
    shifts = np.array(list(product(range(-4, 5), repeat=2))) @ periods
    return np.min([cdist(sources, targets + shift) for shift in shifts], axis=0)


def macro_gain(distance):
    return 10**-12.81 * (np.maximum(distance, 1.0) / 1000) ** -3.76


def ends(scenario):
    return [np.array([getattr(link, end) for link in scenario.links]) for end in ("tx", "rx")]


@pytest.mark.parametrize("cells", CLUSTERS)
def test_a_cluster_tiles_the_plane_and_each_path_leads_to_the_nearest_copy(cells):
    scenario = sinrlab.scenario(CELLS, {"layout.cells": cells, "layout.users_per_cell": 1})
    users, stations = ends(scenario)
    periods = hexagonal_periods(cells)
    assert scenario.gains == pytest.approx(
        macro_gain(metres(users, stations, periods)), rel=1e-9, abs=0
    )
    # Each station has the same distances to the others, and none is a copy of another.
    between = np.sort(metres(stations, stations, periods))
    assert between == pytest.approx(np.tile(between[0], (cells, 1)))
    assert (between[:, 1:] > 499).all()


@pytest.mark.parametrize("cells", [3, 7, 19, 37, 91])
def test_whole_rings_keep_their_users_and_stations(cells):
    wrapped = sinrlab.scenario(CELLS, {"layout.cells": cells})
    assert np.array_equal(ends(wrapped), ends(wrapped.changed({"layout.wrap_around": False})))


def full_power_sinr_db(scenario):
    power = np.full((1, scenario.size), 200.0)
    return 10 * np.log10(scenario.network.sinr(power)[0])


def drops(content, settings, count):
    base = sinrlab.scenario(content, settings)
    return [redrawn(base, {"layout.seed": seed, "channel.seed": seed}) for seed in range(count)]


@pytest.mark.sampled
@pytest.mark.parametrize("wraps", [True, False])
@pytest.mark.parametrize("direction", ["uplink", pytest.param("downlink", marks=pytest.mark.long)])
def test_only_with_wrap_around_are_edge_and_centre_cells_alike(direction, wraps):
    settings = {
        "layout.users_per_cell": 1,
        "layout.wrap_around": wraps,
        "channel.direction": direction,
        "channel.shadowing_db": 4.0,
    }
    sinr_db = np.array([full_power_sinr_db(drop) for drop in drops(CELLS, settings, 400)])
    chance = stats.ks_2samp(sinr_db[:, 0], sinr_db[:, 1:].ravel()).pvalue
    assert chance > 0.01 if wraps else chance < 1e-4


@pytest.mark.parametrize("wraps", [True, False])
def test_only_with_wrap_around_are_a_squares_edge_and_centre_alike(wraps):
    settings = {"layout.links": 20, "layout.wrap_around": wraps}
    networks = drops(SQUARE, settings, 100)
    sinr_db = np.concatenate([full_power_sinr_db(drop) for drop in networks])
    receivers = np.concatenate([ends(drop)[1] for drop in networks])
    transmitters = np.concatenate([ends(drop)[0] for drop in networks])
    is_central = np.abs(transmitters - 200).max(axis=1) < 140
    assert receivers.max() > 400
    chance = stats.ks_2samp(sinr_db[is_central], sinr_db[~is_central]).pvalue
    assert chance > 0.01 if wraps else chance < 1e-4


def test_the_strongest_station_may_lie_across_the_edge():
    settings = {"layout.users_per_cell": 20, "channel.shadowing_db": 8.0}
    by_cell = sinrlab.scenario(CELLS, settings)
    strongest = by_cell.changed({"channel.serving": "strongest"})
    assert strongest.serving == list(by_cell.gains[:, ::20].argmax(axis=1) + 1)
    users, stations = ends(strongest)
    assert np.linalg.norm(users - stations, axis=1).max() > 1000
    drawn_users, drawn_stations = strongest.geometry.places_on_map(0)
    assert np.array_equal(drawn_stations, stations)
    assert np.linalg.norm(drawn_users - drawn_stations, axis=1) == pytest.approx(
        metres(users, stations, hexagonal_periods(7)).diagonal()
    )


def test_moving_terminals_monitors_and_the_range_fault_wrap():
    monitor = {"rx": [395.0, 5.0], "interference_max": "-60 dBm"}
    scenario = sinrlab.scenario(SQUARE, MOVING | {"monitors": [monitor]}, ["range:distance=150"])
    slot = 40
    tx, rx = ends(scenario)
    tx = tx + slot * np.array(MOVING["defaults.velocity"])
    rx = rx + slot * np.array(MOVING["defaults.rx_velocity"])
    network = scenario.timeline.network_at(slot)
    lengths = metres(tx, rx, SQUARE_PERIODS)
    assert network.gains()[0] == pytest.approx(macro_gain(lengths), rel=1e-9, abs=0)
    to_monitor = metres(tx, np.array([monitor["rx"]]), SQUARE_PERIODS)
    assert network.monitors.gains[0] == pytest.approx(macro_gain(to_monitor), rel=1e-9, abs=0)
    told = scenario.timeline.csi_at(slot).distance
    assert told[:6] == pytest.approx(np.hstack([metres(tx, tx, SQUARE_PERIODS), to_monitor]))
    drawn_tx, drawn_rx = scenario.geometry.places_on_map(slot)
    assert np.ptp(drawn_tx, axis=0).max() <= 400
    assert np.abs(drawn_tx - 200).max() < 400
    assert np.linalg.norm(drawn_tx - drawn_rx, axis=1) == pytest.approx(lengths.diagonal())


def test_links_with_their_own_positions_wrap_but_their_heights_do_not():
    content = {
        "channel": {"model": "3gpp_macro", "wrap_periods": [[400, 0], [0, 100]]},
        "links": [{"tx": [10.0, 10.0, 120.0], "rx": [380.0, 70.0]}],
        "defaults": LEVELS,
    }
    assert sinrlab.scenario(content).gains == pytest.approx(macro_gain(130.0), rel=1e-9, abs=0)


@pytest.mark.parametrize(("content", "settings"), [(CELLS, {}), (SQUARE, {}), (SQUARE, MOVING)])
def test_a_stored_run_repeats_with_its_wrapped_distances(content, settings):
    scenario = sinrlab.scenario(content, settings, ["range:distance=180"])
    first = inline(scenario, slots=15, optimum=False)
    stored = sinrlab.scenario(first.folder)
    assert np.array_equal(stored.timeline.csi_at(0).distance, scenario.timeline.csi_at(0).distance)
    assert pdist(ends(stored)[0]).max() > stored.timeline.csi_at(0).distance.max()
    assert inline(stored, optimum=False).digest == first.digest


@pytest.mark.long
def test_real_processes_agree_and_the_map_says_that_it_wraps():
    scenario = sinrlab.scenario(SQUARE, MOVING, ["range:distance=150"])
    run = cluster(scenario, slots=30, optimum=False)
    same_iterates(run, inline(scenario, slots=30, optimum=False))
    assert "wraps around" in run.plot("network").axes[0].get_title()


def test_a_redrawn_network_is_the_one_that_its_seed_gives():
    base = sinrlab.scenario("wrap-around")
    draws = {"layout.seed": 5, "channel.seed": 5}
    assert np.array_equal(redrawn(base, draws).gains, base.changed(draws).gains)


GIVEN = {"channel": {"gains": [[1.0]], "rows": "transmitter"}, "defaults": LEVELS}


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (CELLS, {"layout.cells": 10}, "layout.wrap_around: 10 hexagonal cells .* 9 or 12 do"),
        (CELLS, {"layout.cells": 2}, "1 or 3 do"),
        (SQUARE, {"layout.longest": 201.0}, "layout.longest: .* half of side"),
        (SQUARE, {"channel.wrap_periods": [[9, 0], [0, 9]]}, "set layout.wrap_around"),
        (
            SQUARE,
            {"channel.model": "rayleigh", "layout": {"links": 2, "wrap_around": True}},
            "layout.wrap_around: .* no positions",
        ),
        (GIVEN, {"channel.wrap_periods": [[9, 0], [0, 9]]}, "wrap_periods: it needs tx and rx"),
        (GIVEN, {"channel.wrap_periods": [[1e200, 0], [0, 9]]}, "wrap_periods: .* at most"),
        (GIVEN, {"channel.wrap_periods": [[9, 0]]}, "wrap_periods: give two shifts"),
        (GIVEN, {"channel.wrap_periods": [[9, 0], [18, 0]]}, "wrap_periods: .* shortest"),
        (GIVEN, {"channel.wrap_periods": [[9, 0], [0, 0]]}, "wrap_periods: .* shortest"),
    ],
)
def test_what_cannot_wrap_is_refused_by_name(content, settings, message):
    with pytest.raises(sinrlab.InputError, match=message):
        sinrlab.scenario(content, settings)
