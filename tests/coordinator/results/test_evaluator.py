"""Which optimum an `Evaluator` compares powers with."""

import sinrlab.launch as sinrlab
from sinrlab.coordinator.reference.convex.newton import SolverError
from sinrlab.coordinator.reference.target import target_of
from sinrlab.coordinator.results.metrics.evaluator import Evaluator


def test_the_unprotected_optimum_does_not_stand_in_when_the_solver_fails_on_the_margin():
    scenario = sinrlab.scenario("protected")
    span = scenario.timeline.span_at(0)

    def fails_with_the_margin(network, objective):
        if network is not span.network:
            raise SolverError("no progress")
        return target_of(network, objective)

    evaluator = Evaluator.of(scenario, solve=True, solver=fails_with_the_margin)
    assert evaluator.target(span) is None
    assert evaluator.failure.code == "no_optimum"
    assert "no progress" in evaluator.failure.text
