"""The bias of the default method under 1 dB of Gaussian noise on every SINR, on the convergence benchmark's networks.

The log-powers are averaged over many noise seeds and over the second half of a run, which leaves their systematic
error. The bias is the larger of that average's distance from the optimal utility and its worst broken limit.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

import click
import numpy as np
from convergence import FIRST_REPORTED_SEED, evaluator_if_tight
from networks import FAMILIES, draw

from sinrlab.coordinator.engines.setup import settings_for
from sinrlab.coordinator.engines.simulation import Simulation
from sinrlab.coordinator.radio.timeline import Timeline
from sinrlab.coordinator.results.metrics.evaluator import Evaluator
from sinrlab.nodes.faults.base import Placement
from sinrlab.nodes.rules.base import NEWEST_REVISION, RuleOptions
from sinrlab.nodes.rules.catalogue import Method

NOISE = Placement("gaussian", "sinr", {"std": 1.0, "mode": "db"})
TOLERANCE_DB = 0.02


def bias_db(
    evaluator: Evaluator, revision: int = NEWEST_REVISION, slots: int = 2000, seeds: int = 40
) -> float:
    span = evaluator.timeline.span_at(0)
    timeline, method = (
        Timeline(span.network, faults=[NOISE]),
        Method("augmented", {}, RuleOptions(revision=revision)),
    )
    simulation = Simulation(timeline, settings_for(timeline, method, range(seeds)))
    means: list[np.ndarray] = []
    with np.errstate(all="ignore"):
        for _ in range(slots):
            means.append(np.mean(simulation.links.state("y"), axis=0))
            simulation.step()
    average = evaluator.allocation(span, np.exp(np.mean(means[slots // 2 :], axis=0)))
    assert average.target is not None
    return float(
        max(abs(average.target.gap_db(average.power, average.sinr)), average.worst_excess_db)
    )


@click.command(help=__doc__)
@click.option("--networks", default=6, help="Seeds for each family.")
@click.option("--revision", default=NEWEST_REVISION)
@click.option("--slots", default=2000)
def main(networks: int, revision: int, slots: int) -> None:
    print(f"| Family | Bias under {TOLERANCE_DB} dB | Median dB | Worst dB |\n|---|---|---|---|")
    for family in FAMILIES:
        evaluators = (
            evaluator_if_tight(draw(family, FIRST_REPORTED_SEED + seed)) for seed in range(networks)
        )
        if biases := [bias_db(evaluator, revision, slots) for evaluator in evaluators if evaluator]:
            within = sum(bias < TOLERANCE_DB for bias in biases)
            print(
                f"| {family} | {within}/{len(biases)} | {np.median(biases):.3f} | {max(biases):.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
