"""The method station-pf: one user a station, chosen as an independent scheduler would."""

import numpy as np
import pytest
from support import cluster, inline, same_iterates

import sinrlab.launch as sinrlab

SERVING = np.array([0, 1, 0, 1, 1, 0, 1])
NOISE = 0.01
FAULTS = {
    "loss": ["drop:message:probability=0.4"],
    "delay": ["delay:message:delay=0,jitter=2"],
    "noise": ["gaussian:message:std=0.6,probability=0.3", "gaussian:sinr:std=3,mode=db"],
    "outages": [
        "sleep:probability=0.3",
        "restart:links=[3],slots=[10,14]",
        "crash:links=[4],slots=[25],radio=hold",
    ],
    "partition": ["partition:message:groups=[[1,2,3],[4,5,6,7]],slots=[5,30]"],
}


def faded_paths(slots, channels=1):
    """`[slot, channel, user, station]`, with fading that changes slowly."""
    random = np.random.default_rng(0)
    white = random.normal(size=(2, slots + 40, channels, len(SERVING), 2))
    smooth = np.apply_along_axis(np.convolve, 1, white, np.hanning(41) / 15**0.5, "valid")
    mean_gain = np.where(SERVING[:, None] == np.arange(2), random.uniform(0.2, 2, (7, 1)), 0.02)
    return mean_gain * (smooth**2).mean(axis=0)


def cells(paths, direction, **keys):
    budget = {"station_p_max": 1.0} if direction == "downlink" else {"p_max": 1.0}
    return sinrlab.from_arrays(
        paths,
        rows="receiver" if direction == "downlink" else "transmitter",
        direction=direction,
        serving=SERVING + 1,
        time_axis=0,
        channel_axis=0,
        noise=NOISE,
        power_unit="mW",
        settings={"algorithm.method": "station-pf", "algorithm.slots": len(paths)},
        **budget | keys,
    )


def central_scheduler(paths, direction, round_robin=False):
    """Who is served `[slot, channel, user]`, and the mean rates.

    Like the links, it picks a slot's users by the gains of the slot before, and by the
    interference from other cells of the slot before that.
    """
    slots, channels, users, _ = paths.shape
    power = 1 / channels
    served = np.zeros((slots + 1, channels, users), dtype=bool)
    known_outside = np.full((channels, users), NOISE)
    total = np.zeros(users)
    for slot in range(slots):
        to_station_of = paths[slot][:, :, SERVING]
        gains = to_station_of if direction == "uplink" else to_station_of.swapaxes(1, 2)
        direct = np.einsum("cii->ci", gains)
        from_other_cells = gains * (SERVING[:, None] != SERVING)
        outside = NOISE + np.einsum("ci,cij->cj", power * served[slot], from_other_cells)
        total += (served[slot] * np.log2(1 + direct * power / outside)).sum(axis=0)
        ratio = np.log2(1 + direct * power / known_outside) / np.maximum(total / (slot + 1), 1e-12)
        for station in range(2):
            members = np.flatnonzero(station == SERVING)
            best = slot % len(members) if round_robin else ratio[:, members].argmax(axis=1)
            served[slot + 1, np.arange(channels), members[best]] = True
        known_outside = outside
    return served[:slots], total / slots


def served_in(run):
    """`[slot, channel, user]`."""
    return np.atleast_3d(run.series()["on_air_mw"]).swapaxes(1, 2) > 1e-9


def users_of_each_station(served):
    return np.stack([served[..., station == SERVING].sum(axis=-1) for station in range(2)])


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("direction", "channels"),
    [
        ("downlink", 1),
        ("uplink", 2),
        pytest.param("downlink", 3, marks=pytest.mark.long),
        pytest.param("uplink", 1, marks=pytest.mark.long),
    ],
)
def test_it_serves_the_users_that_a_central_scheduler_does(direction, channels):
    paths = faded_paths(200, channels)
    run = inline(cells(paths, direction))
    served, mean_rate = central_scheduler(paths, direction)
    np.testing.assert_array_equal(served_in(run)[:200], served)
    np.testing.assert_allclose(run.mean_rate, mean_rate, rtol=1e-6)
    assert (users_of_each_station(served[1:]) == 1).all()
    assert set(run.summary["warning_codes"]) <= {"not_settled"}

    _, in_turn = central_scheduler(paths, direction, round_robin=True)
    assert np.exp(np.log(run.mean_rate / in_turn).mean()) > 1.15


@pytest.mark.sampled
@pytest.mark.parametrize("faults", FAULTS.values(), ids=FAULTS)
def test_no_fault_makes_a_station_serve_two_users(faults):
    scenario = cells(faded_paths(60), "downlink").changed({"algorithm.repeats": 1}, faults)
    run = inline(scenario)
    counts = users_of_each_station(served_in(run))
    assert counts.max() == 1
    assert counts.mean() > 0.3
    assert run.summary["on_air"]["limits_broken"] == []


def test_a_user_that_has_left_costs_its_station_no_slot():
    change = {"changes": [{"slot": 10, "links": [3], "active": False}]}
    served = served_in(inline(cells(faded_paths(40), "uplink").changed(change)))
    assert (users_of_each_station(served[11:]) == 1).all()
    assert not served[10:, :, 2].any()


def test_each_network_of_a_batch_has_its_own_stations():
    options = {"networks": 3, "seeds": 1, "slots": 20, "workers": 1, "figures": ()}
    uplink = {
        "channel": {"model": "3gpp_macro", "direction": "uplink", "shadowing_db": 12.0},
        "layout": {"cells": 3, "users_per_cell": 3},
        "defaults": {"noise": "-100 dBm", "p_max": "23 dBm"},
        "algorithm": {"method": "station-pf"},
    }
    uplink["channel"]["serving"] = "strongest"
    batched = sinrlab.sweep(uplink, optimum=False, **options).column("air_sum_rate")
    for network, sum_rate in enumerate(batched):
        seeds = {"layout.seed": network, "channel.seed": network}
        assert inline(uplink, settings=seeds, slots=20).mean_rate.sum() == pytest.approx(sum_rate)


def test_a_policy_is_told_the_links_of_its_station():
    def last_of_each_station(obs):
        is_told = obs.is_uplink and obs.station == SERVING[obs.index]
        return obs.p_max if is_told and obs.index == obs.station_links[-1] else 0.0

    run = inline(cells(faded_paths(3), "uplink"), method=last_of_each_station)
    assert np.flatnonzero(served_in(run)[-1]).tolist() == [5, 6]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: inline(method="station-pf"), "needs layout.cells or channel.serving"),
        (lambda: cells(faded_paths(3), "downlink", p_max=2.0), "above the budget of station 1"),
        (lambda: cells(faded_paths(3), "uplink", p_min=0.01), "p_min: under the method"),
        (
            lambda: cells(faded_paths(3), "uplink", power_levels=["0.1 mW", "0.5 mW"]),
            "power_levels: under the method",
        ),
    ],
)
def test_what_it_cannot_schedule_is_refused_by_name(call, words):
    with pytest.raises(sinrlab.InputError, match=words):
        call()


@pytest.mark.long
def test_it_runs_alike_on_real_processes():
    faults = [*FAULTS["loss"], *FAULTS["outages"]]
    scenario = cells(faded_paths(30, channels=2), "downlink").changed(faults=faults)
    sinrlab.check_policy("station-pf")
    whole = cluster(scenario)
    same_iterates(whole, inline(scenario))
    half = cluster(scenario, slots=15)
    assert sinrlab.resume(half.folder, slots=30, optimum=False).digest == whole.digest


def test_a_level_that_only_rounding_puts_above_the_even_split_is_sent():
    # In floating point, 0.3 / 3 is less than 0.1.
    paths = faded_paths(10, channels=3)
    on_levels = cells(paths, "uplink", p_max=0.3, power_levels=["0 mW", "0.1 mW"])
    continuous = cells(paths, "uplink", p_max=0.3)
    rates = [
        sinrlab.run(scenario, engine="inline", optimum=False).summary["mean_rate"]
        for scenario in (on_levels, continuous)
    ]
    assert rates[0] == pytest.approx(rates[1])
    assert sum(rates[0]) > 1
