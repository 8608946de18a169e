"""Zeros that come and go: in a series, by a change in mid-run, and in some networks of a batch."""

import numpy as np
import pytest
from support import cluster, inline, same_iterates
from zero_networks import GAINS, network_of, without_path

import sinrlab.launch as sinrlab

SAMPLES = np.array([without_path(2), GAINS, without_path(1, 2, 3, 4), without_path(3), GAINS])


def from_samples(**channel):
    np.save("gains.npy", SAMPLES)
    return network_of(GAINS, channel={"gains": "gains.npy", "rows": "transmitter"} | channel)


def test_a_link_sends_only_while_it_has_a_path_and_recovers_between_trainings():
    document = from_samples(time_axis=0, slots_per_sample=70) | {
        "dynamics": {"training_interval": 1000}
    }
    run = inline(document, slots=349, optimum=True)
    series = run.series()
    has_path = np.repeat(np.einsum("sii->si", SAMPLES) > 0, 70, axis=0)
    assert ((series["on_air_mw"] > 0) == has_path).all()
    for sample, gains in enumerate(SAMPLES):
        left = np.flatnonzero(gains.diagonal())
        best = (
            sinrlab.solve(network_of(gains[np.ix_(left, left)])).optimum.utility
            if left.size
            else 0.0
        )
        assert series["utility"][70 * sample + 69] == pytest.approx(best, abs=0.01)
    assert [name for name, values in series.items() if np.isnan(values).any()] == []
    assert "no_path" in run.summary["warning_codes"]


@pytest.mark.sampled
@pytest.mark.parametrize("engine", [inline, cluster])
@pytest.mark.parametrize("stop", [3, 7, 16])
def test_a_resumed_run_has_the_same_digest(stop, engine):
    document = from_samples(time_axis=0, slots_per_sample=7)
    faults = ["delay:price:delay=2"]
    whole = engine(document, slots=34, faults=faults)
    resumed = sinrlab.resume(engine(document, slots=stop, faults=faults).folder, slots=34)
    assert resumed.digest == whole.digest
    same_iterates(whole, inline(document, slots=34, faults=faults))


def test_a_change_that_takes_a_path_away_is_named():
    change = {"slot": 5, "gain_db": -400.0, "transmitters": [2], "receivers": [2]}
    run = inline(network_of(GAINS, changes=[change]), slots=10)
    assert "link(s) 2 lose a path at slot 5" in map(str, run.warnings)
    assert (run.series()["on_air_mw"][:, 1] > 0).tolist() == [True] * 5 + [False] * 6


@pytest.mark.sampled
@pytest.mark.parametrize("faults", [[], ["drop:price:probability=0.5"], ["delay:price:delay=3"]])
@pytest.mark.parametrize("method", ["augmented", "wmmse"])
@pytest.mark.parametrize(
    ("key", "zero", "usual"),
    [("mask", "0 mW", "none"), ("p_max", "0 mW", "1 mW"), ("weight", 0, 1)],
)
def test_protection_holds_while_links_are_muted_and_unmuted(key, zero, usual, method, faults):
    gains = without_path(1)
    # Even the placeholder's power would break the limit.
    gains[1, 0] = 100.0
    changes = [
        {"slot": slot, "links": [2], key: value}
        for slot, value in [(60, usual), (90, zero), (91, usual)]
    ]
    links = [{"interference_max": "0.05 mW"}, {key: zero}, {}, {}]
    document = network_of(
        gains, links, changes=changes, algorithm={"method": method, "protect": True}
    )
    run = inline(document, slots=200, faults=faults)
    power = run.series()["on_air_mw"]
    assert (0.01 + power @ gains[:, 0]).max() <= 0.05 * (1 + 1e-9)
    assert (0.01 + power @ gains[:, 0])[-1] > 0.03
    assert power[-1, 1] > 0
    assert "protection_not_promised" not in run.summary["warning_codes"]


@pytest.mark.sampled
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("doppler", [None, 0.01])
@pytest.mark.parametrize("method", ["augmented", "wmmse", "random-power"])
def test_a_row_does_not_depend_on_the_zeros_of_the_networks_beside_it(method, doppler, channels):
    document = from_samples(index=0) | {"channels": channels, "algorithm": {"method": method}}
    if channels == 2:
        np.save("gains.npy", np.stack([SAMPLES, SAMPLES[[3, 1, 2, 0, 0]]], axis=1))
    if doppler:
        document["dynamics"] = {"doppler": doppler}
    options = {"slots": 50, "seeds": 1, "workers": 1, "figures": (), "optimum": False}
    rows = sinrlab.sweep(document, {"channel.index": list(range(5))}, **options).rows
    for index, row in enumerate(rows):
        [alone] = sinrlab.sweep(document, {"channel.index": [index]}, **options).rows
        assert row["status"] == "finished"
        for key in ("last_utility", "mean_sum_rate", "air_sum_rate"):
            assert row[key] == alone[key]
