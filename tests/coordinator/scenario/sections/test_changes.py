"""Networks that change with time."""

import numpy as np
import pytest
from scipy.special import j0
from support import cluster, document, inline, same_iterates

import sinrlab.launch as sinrlab
from sinrlab.coordinator.radio.propagation import ClarkeFading

MOVING = {"links.1.velocity": [0.01, 0.0], "links.5.rx_velocity": [0.0, -0.002]}


def test_a_primary_user_arrives_and_leaves():
    run = inline("primary-arrives", optimum=True)
    series, periods = run.series(), run.summary["tracking"]["periods"]
    assert [period["slot"] for period in periods] == [0, 400, 800]
    assert all(0 < period["slots_to_settle"] < 170 for period in periods)
    assert periods[1]["optimal_utility"] == pytest.approx(26.6315, abs=1e-4)
    assert np.flatnonzero(series["on_air_mw"][:, 7]).tolist() == list(range(400, 800))
    assert series["interference_dbm"][799, 7] == pytest.approx(-38, abs=0.01)
    assert series["power_dbm"][1200] == pytest.approx(
        series["power_dbm"][399], abs=0.01, nan_ok=True
    )


@pytest.mark.parametrize(
    ("change", "final"),
    [
        ({"links": [1], "interference_max": "0.03 mW"}, {"links.1.interference_max": "0.03 mW"}),
        ({"links": [2], "sinr_max": "none"}, {"links.2.sinr_max": None}),
        (
            {"gain_db": -10.0, "transmitters": [3], "receivers": [1]},
            {"channel.gains": [[1, 0.02, 0.05], [0.03, 0.8, 0.04], [0.006, 0.01, 0.9]]},
        ),
    ],
)
def test_a_run_recovers_to_the_optimum_of_the_changed_network(change, final):
    run = inline(
        document(changes=[{"slot": 153, **change}]), slots=3000, until_settled=True, optimum=True
    )
    assert 153 < run.slots < 1000
    assert run.last.power_dbm == pytest.approx(
        sinrlab.solve(document(), settings=final).optimum.power_dbm, abs=0.02
    )


def test_links_learn_gains_only_at_training():
    timeline = sinrlab.scenario(
        document(changes=[{"slot": 12, "gain_db": 10.0}], dynamics={"training_interval": 25})
    ).timeline
    assert [timeline.network_at(slot).links.direct[0, 0] for slot in (11, 12)] == [1, 10]
    assert [timeline.csi_at(slot).params.direct[0, 0] for slot in (12, 24, 25)] == [1, 1, 10]


def test_moving_terminals_change_the_gains_by_the_model():
    later = sinrlab.scenario("paper", MOVING).timeline.network_at(100).gains()[0]
    moved = {
        "links.1.tx": [22.181, 21.061],
        "links.1.rx": [20.755, 20.88],
        "links.5.rx": [10.602, 7.8944],
    }
    assert later == pytest.approx(sinrlab.scenario("paper", moved).gains)


def test_fading_has_unit_power_and_clarkes_correlation():
    fading = ClarkeFading(seed=1, channels=1, links=120, doppler=0.01, rice_k=0.0)
    now = fading.at(0).ravel()
    assert (now.mean(), now.std()) == pytest.approx((1, 1), abs=0.05)
    for lag in (5, 15, 38):
        assert np.corrcoef(now, fading.at(lag).ravel())[0, 1] == pytest.approx(
            j0(2 * np.pi * 0.01 * lag) ** 2, abs=0.08
        )


@pytest.mark.long
def test_the_gap_to_a_moving_optimum_is_reported():
    def mean_gap(interval):
        dynamics = {"doppler": 0.001, "rice_k": 10.0, "training_interval": interval}
        run = inline(
            document([{"weight": 0.2}, {}, {}], dynamics=dynamics), slots=400, optimum=True
        )
        return run.summary["tracking"]["mean_gap_db"]

    assert mean_gap(1) < 0.01 < mean_gap(1000)


@pytest.mark.sampled
@pytest.mark.parametrize("exchange", ["broadcast", "reversed"])
def test_both_engines_follow_the_same_changes(exchange):
    changes = {
        "changes.1.slot": 15,
        "changes.2.slot": 40,
        "changes.2.p_max": "-3 dBm",
        "algorithm.exchange": exchange,
    }
    options = {
        "slots": 60,
        "settings": MOVING | changes | {"dynamics.doppler": 0.002, "dynamics.rice_k": 20},
    }
    same_iterates(inline("primary-arrives", **options), cluster("primary-arrives", **options))


def test_a_change_that_makes_the_network_infeasible_is_named():
    with pytest.raises(sinrlab.InfeasibleError, match="from slot 9"):
        inline(document(changes=[{"slot": 9, "links": [3], "sinr_min": "40 dB"}]))
