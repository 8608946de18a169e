"""A quick, seeded part of the convergence benchmark."""

import numpy as np
import pytest
from convergence import FIRST_REPORTED_SEED, TRIALS, evaluator_if_tight, outcome_of
from networks import HARD, ORDINARY, draw
from noise_bias import bias_db
from support import cli_json, cluster, inline, same_iterates

import sinrlab.launch as sinrlab


@pytest.mark.sampled
@pytest.mark.parametrize("family", ORDINARY)
def test_random_networks_converge_with_the_defaults(family):
    targets = [
        evaluator_if_tight(draw(family, FIRST_REPORTED_SEED + size)) for size in (0, 2, 4, 7)
    ]
    outcomes = [outcome_of(target, TRIALS["augmented"], 400) for target in targets if target]
    slots = [outcome.settled_at for outcome in outcomes]
    assert not any(outcome.stopped_early for outcome in outcomes)
    assert len(slots) >= 3
    assert None not in slots
    assert np.median(slots) < 200


@pytest.mark.long
def test_hard_networks_converge_within_600_slots_and_half_of_them_within_60():
    targets = [
        evaluator_if_tight(draw(family, FIRST_REPORTED_SEED + size))
        for family in HARD
        for size in (0, 3, 5, 7, 8)
    ]
    outcomes = [outcome_of(target, TRIALS["augmented"], 700) for target in targets if target]
    slots = [outcome.settled_at for outcome in outcomes]
    assert not any(outcome.stopped_early for outcome in outcomes)
    assert len(slots) >= 27
    assert None not in slots
    assert max(slots) <= 600
    assert np.median(slots) < 60


def flat_pair():
    """At the optimum both links send their whole budget, and interference is 27 dB over noise."""
    limits = {"noise": 1e-3, "p_max": 1.0, "p_init": [0.3, 0.01]}
    return sinrlab.from_arrays([[1, 0.5], [0.5, 1]], rows="transmitter", power_unit="mW", **limits)


def test_a_flat_network_reaches_the_optimal_sinrs_which_revision_1_does_not():
    target = evaluator_if_tight(flat_pair().network)
    assert outcome_of(target, TRIALS["augmented"], 600).sinr_distance_db < 0.25
    assert outcome_of(target, TRIALS["revision 1"], 600).sinr_distance_db > 2


@pytest.mark.sampled
@pytest.mark.parametrize("faults", [[], ["gaussian:sinr:std=1,mode=db"]])
def test_momentum_and_the_filter_are_the_same_on_both_engines(faults):
    options = {"faults": faults, "slots": 500}
    same_iterates(inline(flat_pair(), **options), cluster(flat_pair(), **options))


@pytest.mark.long
@pytest.mark.parametrize("example", ["paper", "channels"])
def test_noise_on_the_sinr_leaves_no_bias_as_it_did_in_revision_1(example):
    target = evaluator_if_tight(sinrlab.scenario(example).network)
    assert bias_db(target, slots=1400) < 0.02 < bias_db(target, revision=1, slots=600)


@pytest.mark.sampled
@pytest.mark.parametrize("trial", ["augmented", "reversed", "50% lost", "5 late"])
def test_the_papers_network_converges_within_170_slots(trial):
    assert (
        outcome_of(
            evaluator_if_tight(sinrlab.scenario("paper").network), TRIALS[trial], 600
        ).settled_at
        <= 170
    )


@pytest.mark.long
def test_under_the_papers_errors_it_is_as_close_as_the_papers_method():
    methods = {"algorithm.method": ["gradient", "augmented"]}
    (_, papers), (_, ours) = sinrlab.sweep(
        "paper-errors", methods, seeds=40, workers=1, figures=()
    ).points
    for metric in ("weighted_abs_gap_db", "weighted_excess_db"):
        assert ours[metric].mean < papers[metric].mean


def test_units_and_a_common_weight_change_nothing():
    gains = sinrlab.scenario("paper").gains

    def powers(scale, weight):
        limits = {
            "noise": 8e-5 * scale,
            "interference_max": 2e-4 * scale,
            "p_max": 1.0,
            "sinr_min": "1 dB",
        }
        network = sinrlab.from_arrays(
            gains * scale, rows="transmitter", power_unit="mW", weight=weight, **limits
        )
        return inline(network, slots=60).series()["y"]

    assert powers(1e-15, 100.0) == pytest.approx(powers(1.0, 0.01), abs=1e-8)


@pytest.mark.sampled
@pytest.mark.parametrize("example", ["application-2", "typical", "channels", "foschini-miljanic"])
def test_until_settled_stops_at_the_optimum_on_both_engines(example):
    arguments = ("run", example, "--until-settled", "--slots", 2000)
    summary = cli_json(*arguments, "--engine", "inline")
    assert summary["slots"] < 1000
    assert summary["settled"]
    assert abs(summary["last"]["gap_db"]) < 0.01
    assert summary["warnings"] == []
    assert cli_json(*arguments, "--no-optimum")["slots"] == summary["slots"]


@pytest.mark.parametrize(
    "options",
    [
        {"settings": {"algorithm.step": 1e-9}},
        {"faults": ["drop:probability=1"]},
        {"faults": ["lie:senders=[1],factor=9"]},
    ],
)
def test_standing_still_in_the_wrong_place_is_not_convergence(options):
    run = inline("application-2", until_settled=True, slots=300, **options)
    assert (run.slots, run.settled) == (300, False)
    assert "not converged" in run.summary["warnings"][0]
