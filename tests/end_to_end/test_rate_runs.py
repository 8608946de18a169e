"""How runs and sweeps are judged where there are local optima, or the method seeks none."""

import math

import numpy as np
import pytest
from support import cli, inline, write

import sinrlab.launch as sinrlab
from sinrlab.coordinator.reference import optimum
from sinrlab.coordinator.reference.nonconvex.search import Searched
from sinrlab.coordinator.results.metrics.plateau import PlateauDetector


def rivals(first, second, **algorithm):
    """Either link alone is a local optimum, and the first is the better."""
    return {
        "channel": {"gains": [[2.0, 0.9], [0.9, 1.0]], "rows": "transmitter"},
        "defaults": {"noise": "0.1 mW", "p_max": "1 mW", "utility": "rate"},
        "links": [{"p_init": f"{first} mW"}, {"p_init": f"{second} mW"}],
        "algorithm": {"slots": 200} | algorithm,
    }


def swept(source, **options):
    return sinrlab.sweep(source, seeds=1, workers=1, figures=(), **options)


class Ramp(sinrlab.Rule):
    """It doubles its power in each slot, up to the budget."""

    objective = None
    publishes = ()

    def start(self):
        return {"y": self.link.y_init, "price": 0.0 * self.link.y_init}

    def gradient(self, state, interference, price_sum):
        return {"y": 0.0 * state["y"] - math.log(2)}

    def step(self, state, gradient, interference, price_sum):
        return {"y": self.link.project_y(state["y"] - gradient["y"]), "price": state["price"]}


class CarefulRamp(Ramp):
    defends = ("p_max", "sinr_min")


def test_a_run_at_the_certified_optimum_names_the_link_that_switched_off():
    summary = inline(rivals(1, 0.001), optimum=True).summary
    assert (summary["settled"], summary["verdict"]["holds"], summary["warnings"]) == (
        True,
        True,
        [],
    )
    assert (summary["reference"]["status"], summary["switched_off"]) == ("certified", [2])
    assert summary["last"]["sinr_distance_db"] < 1e-3
    assert "certified optimal utility" in summary["verdict"]["text"]
    assert "Link(s) 2 switched off" in summary["verdict"]["text"]


def test_a_run_at_a_local_optimum_has_converged_and_is_told_its_gap():
    summary = inline(rivals(0.0001, 1), optimum=True).summary
    assert (summary["settled"], summary["verdict"]["holds"]) == (True, False)
    assert summary["warning_codes"] == ["below_optimum"]
    assert summary["last"]["gap_db"] == pytest.approx(10 * math.log10(2))
    row = swept(rivals(0.0001, 1)).rows[0]
    assert row["settled_at"] == summary["tracking"]["periods"][0]["slots_to_settle"] < 100
    assert (row["settling"], row["reference"]) == ("rest", "certified")
    unsolved = swept(rivals(0.0001, 1), optimum=False)
    assert (unsolved.rows[0]["settled_at"], unsolved.rows[0]["reference"]) == (
        row["settled_at"],
        None,
    )
    assert sinrlab.load_sweep(unsolved.folder).rows == unsolved.rows
    assert unsolved.points[0][1]["settled"].mean == 1


def test_until_settled_stops_at_a_local_optimum_and_a_short_run_has_not_converged():
    run = inline(rivals(0.0001, 1), until_settled=True)
    assert run.settled
    assert run.slots < 200
    assert "has not plateaued" in inline(rivals(0.01, 0.01), slots=5).warnings[0].text


@pytest.mark.long
def test_a_run_may_beat_the_best_known_and_nothing_calls_that_an_optimum(monkeypatch):
    monkeypatch.setattr(
        optimum,
        "search",
        lambda *_, **__: Searched(np.array([[0.0, 1.0]]), 5.0, False, "multi-start"),
    )
    run = inline(rivals(1, 0.001), optimum=True)
    verdict = run.summary["verdict"]
    assert (verdict["holds"], verdict["last"]["utility"], run.summary["warning_codes"]) == (
        None,
        True,
        ["best_known"],
    )
    assert "3.01 dB beyond the best known utility" in verdict["text"]
    page = sinrlab.report(run).read_text()
    assert "Best known" in page
    assert ">Optimum<" not in page
    result = swept(rivals(1, 0.001))
    assert (result.rows[0]["reference"], result.rows[0]["reference_bound"]) == ("best_known", 5.0)
    assert "1 beat it" in next(
        notice.text for notice in result.warnings if notice.code == "best_known"
    )


def test_under_fading_the_samples_without_proof_are_counted():
    source = rivals(1, 1, slots=4) | {"dynamics": {"doppler": 0.01}}
    assert inline(source, optimum=True).summary["tracking"]["best_known_samples"] == 0
    source |= {
        "channel": {"gains": np.ones((12, 12)).tolist(), "rows": "transmitter"},
        "links": [{}] * 12,
    }
    assert (
        "5 against the best known"
        in cli("run", write(source), "--engine", "inline", "--details").output
    )


@pytest.mark.sampled
@pytest.mark.parametrize("utility", ["rate", "log"])
def test_a_method_without_an_objective_converges_within_the_constraints_it_enforces(utility):
    sinrlab.register("ramp", Ramp)
    sinrlab.register("careful-ramp", CarefulRamp)
    source = sinrlab.scenario(
        rivals(2**-7, 2**-7), {"defaults.utility": utility, "links.2.sinr_min": "3 dB"}
    )
    assert swept(source.changed({"algorithm.method": "ramp"})).rows[0]["settled_at"] == 7
    careful = source.changed({"algorithm.method": "careful-ramp"})
    assert swept(careful).rows[0]["settled_at"] is None
    for method, settled in (("ramp", True), ("careful-ramp", False)):
        run = inline(source, settings={"algorithm.method": method})
        assert run.settled == run.stored.measured(run.stored.summary, solve=True).settled == settled


def test_the_plateau_detector_forgets_only_slots_that_cannot_matter():
    rng, slots = np.random.default_rng(0), np.arange(20_000)[:, None]
    utility = rng.normal(size=(20_000, 3)) * (np.exp(-slots / [300, 2000, 9000]) + 0.01)
    rest = PlateauDetector(0, 3)
    for first in range(0, 20_000, 250):
        rest.add(
            first, utility[first : first + 250], slots[first : first + 250] != [[4000, 10, 10]]
        )
    for width in (0.03, 0.2, 1.0):
        expected = np.maximum(((np.abs(utility) > width) * (slots + 1)).max(axis=0), [4001, 11, 11])
        assert rest.began(np.full(3, -width), np.full(3, width)).tolist() == expected.tolist()
