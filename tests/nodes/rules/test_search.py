"""The method `search`, against the best of all patterns, found here by trying each."""

import itertools

import numpy as np
import pytest
from support import cluster, inline, same_iterates

import sinrlab.launch as sinrlab
from sinrlab.nodes.base.errors import InputError

LOSS = "drop:message:probability=0.3"
NOISE = 0.01
ON_OFF = ["0 mW", "1 mW"]
SHORT = {"algorithm.search_slots": 280}
# Either link does best alone, and the first is the better. No single move swaps them.
RIVALS = [[4.0, 2.0], [2.0, 2.0]]


def rayleigh(networks, links):
    return np.random.default_rng(7).exponential(size=(networks, links, links))


def weighted_sum_rate(gains, power, weight=1.0, gap=1.0, cap=np.inf, self_gain=0.0):
    """Of one network, whose rows are transmitters, for each row of `power`."""
    signal = power * np.diag(gains)
    sinr = signal / (NOISE + power @ gains - signal + self_gain * power)
    return (weight * np.log2(1 + np.minimum(sinr, cap) / gap)).sum(axis=-1)


def fractions_of_best(gains, powers, levels=(0.0, 1.0), **model):
    patterns = np.array(list(itertools.product(levels, repeat=gains.shape[1])))
    return np.array(
        [
            weighted_sum_rate(one, power, **model) / weighted_sum_rate(one, patterns, **model).max()
            for one, power in zip(gains, powers, strict=True)
        ]
    )


def last_powers(gains, **options):
    usual = {"method": "search", "slots": 300, "settings": SHORT, "p_max": "1 mW"}
    return sinrlab.allocate(gains, rows="transmitter", noise="0.01 mW", **usual | options).power_mw


def network(gains=RIVALS, **tables):
    return {
        "channel": {"gains": np.array(gains).tolist(), "rows": "transmitter"},
        "defaults": {"utility": "rate", "noise": "0.01 mW", "p_max": "1 mW"},
        "algorithm": {"method": "search", "search_slots": 200, "slots": 300},
    } | tables


def transmitted(run):
    return run.series()["on_air_mw"].reshape(run.slots + 1, -1)


@pytest.mark.long
def test_the_example_converges_to_its_certified_optimum_without_a_warning():
    summary = inline("search", optimum=True).summary
    assert (summary["settled"], summary["verdict"]["holds"]) == (True, True)
    assert summary["warning_codes"] == []


def test_a_run_is_not_stopped_or_blamed_while_it_searches():
    assert 200 < inline(network(), until_settled=True).slots < 300
    warnings = inline("search", slots=100).summary["warnings"]
    assert "explores for 880 slots" in warnings[0]


def test_it_finds_the_best_levels_with_weights_a_gap_a_cap_and_self_interference():
    gains = rayleigh(6, 4)
    weight = [1.0, 0.5, 2.0, 1.5]
    keys = {"snr_gap": "3 dB", "sinr_cap": "10 dB", "self_interference": 0.05, "weight": weight}
    powers = last_powers(gains, power_levels=["0 mW", "0.1 mW", "1 mW"], **keys)
    model = {"weight": np.array(weight), "gap": 10**0.3, "cap": 10.0, "self_gain": 0.05}
    assert fractions_of_best(gains, powers, (0.0, 0.1, 1.0), **model).min() > 0.999


def test_continuous_powers_match_a_fine_grid_between_p_min_and_the_mask():
    gains = rayleigh(6, 3) * (0.03 + np.eye(3))
    powers = last_powers(gains, p_min="0.01 mW", mask="0.5 mW", sinr_cap="15 dB")
    assert powers.min() > 0.01 - 1e-9 and powers.max() < 0.5 + 1e-9
    grid = np.geomspace(0.01, 0.5, 30)
    assert fractions_of_best(gains, powers, grid, cap=10**1.5).mean() > 0.998


def test_every_tenth_slot_has_the_best_pattern_so_far():
    gains = rayleigh(1, 8)[0]
    run = inline(network(gains), faults=[LOSS], settings={"algorithm.search_slots": 880})
    rates = weighted_sum_rate(gains, transmitted(run))
    assert np.diff(rates[30::10]).min() > -1e-9
    assert rates[-1] >= rates[29:290:10].max() - 1e-9
    assert rates[30:].min() < 0.8 * rates[-1]


@pytest.mark.parametrize("settings", [{"algorithm.trial_slots": 3}, {"algorithm.search_slots": -1}])
def test_a_key_that_makes_no_sense_is_refused(settings):
    with pytest.raises(InputError, match="_slots must"):
        sinrlab.scenario("search", settings)


def test_several_channels_are_refused():
    with pytest.raises(InputError, match="works on one channel"):
        sinrlab.scenario("search", {"channels": 2})


def test_another_utility_draws_a_warning():
    run = inline("search", settings={"defaults.utility": "log"}, slots=2)
    assert "utility_ignored" in run.summary["warning_codes"]


def test_a_lone_link_and_links_without_weight_or_path_get_the_obvious_powers():
    assert last_powers([[1.0]], slots=50) == pytest.approx(1.0)
    powers = last_powers([[1.0, 1, 1], [1, 0, 1], [1, 1, 9]], weight=[1, 1, 0], slots=50)
    np.testing.assert_allclose(powers, [1, 0, 0], atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize(
    "faults",
    [
        [LOSS],
        [LOSS, "delay:message:delay=1,jitter=2"],
        ["burst:message:to_bad=0.05,to_good=0.1", "sleep:probability=0.1"],
        ["bit_flip:message:probability=0.01,checksum=false", "delay:sinr:delay=2"],
    ],
    ids=["loss", "delay", "bursts", "corruption"],
)
def test_it_ends_on_the_best_pattern_under_faults(faults):
    gains = rayleigh(10, 10)
    powers = last_powers(gains, faults=faults, slots=1000, settings=None)
    assert fractions_of_best(gains, powers).mean() > 0.98


@pytest.mark.long
@pytest.mark.parametrize(
    ("tables", "faults"),
    [
        ({"changes": [{"slot": 300, "gain_db": -6.0, "transmitters": [1]}]}, []),
        ({"changes": [{"slot": 300, "links": [2], "weight": 2.0}]}, [LOSS]),
        ({"changes": [{"slot": 300, "links": [1], "active": False}]}, []),
        ({}, ["crash:links=[1],slots=[300]"]),
    ],
    ids=["gain", "weight", "leaves", "crash"],
)
def test_a_held_pattern_is_given_up_after_a_change(tables, faults):
    powers = transmitted(inline(network(**tables), faults=faults, slots=700))
    np.testing.assert_allclose(powers[200:300], [[1, 0]] * 100, atol=1e-9)
    np.testing.assert_allclose(powers[-50:], [[0, 1]] * 50, atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize(
    "tables",
    [
        {"faults": [{"kind": "restart", "links": [1], "slots": [250, 300]}]},
        {"faults": [{"kind": "partition", "groups": [[1]], "slots": [0, 300]}]},
        {
            "links": [{"active": False}, {}],
            "changes": [{"slot": 300, "links": [1], "active": True}],
        },
    ],
    ids=["restart", "partition", "joins"],
)
def test_a_link_that_comes_back_takes_its_place(tables):
    powers = transmitted(inline(network(**tables), slots=600))
    np.testing.assert_allclose(powers[-50:], [[1, 0]] * 50, atol=1e-9)


@pytest.mark.long
def test_under_fading_it_tracks_the_network_better_than_wmmse():
    fading = network(rayleigh(1, 6)[0], dynamics={"doppler": 0.002}, algorithm={"slots": 600})
    search, wmmse = (inline(fading, method=name).mean_rate.sum() for name in ("search", "wmmse"))
    assert search > wmmse


@pytest.mark.long
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "fault",
    [
        "gaussian:message:std=1e300",
        "bit_flip:message:probability=0.5,checksum=false",
        "gaussian:sinr:std=30,mode=db",
        "gaussian:cross_gain:std=10",
        "quantise:message:bits=2,low=0,high=1",
        "drop:message:probability=1",
        "delay:message:delay=40",
    ],
)
def test_any_inbox_gives_powers_within_the_limits(fault):
    powers = last_powers(rayleigh(3, 4), faults=[fault], slots=100)
    assert ((powers >= 0) & (powers <= 1)).all()


@pytest.mark.long
def test_it_is_the_same_on_real_processes_and_after_resuming():
    sinrlab.check_policy("search")
    mixed = network(rayleigh(1, 3)[0], links=[{"power_levels": ON_OFF}, {}, {}])
    options = {"faults": [LOSS, "restart:links=[2],slots=[42,47]"], "slots": 100}
    whole = cluster(mixed, **options)
    same_iterates(whole, inline(mixed, **options), 1e-6)
    part = cluster(mixed, **options | {"slots": 55})
    assert sinrlab.resume(part.folder, slots=100).digest == whole.digest
