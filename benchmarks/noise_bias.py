"""The bias of the default method under 1 dB of Gaussian noise on every SINR.

The networks are those of the convergence benchmark. The log-powers are averaged over many noise
seeds and over the second half of a run, which leaves their systematic error. The bias is the larger
of that average's optimality gap and its worst violation of a constraint.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

import click
import numpy as np
from convergence import FIRST_REPORTED_SEED, evaluator_if_tight
from markdown_table import print_heading, print_row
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
    timeline = Timeline(span.network, faults=[NOISE])
    method = Method("augmented", options=RuleOptions(revision=revision))
    simulation = Simulation(timeline, settings_for(timeline, method, range(seeds)))
    mean_log_powers: list[np.ndarray] = []
    with np.errstate(all="ignore"):
        for _ in range(slots):
            mean_log_powers.append(np.mean(simulation.links.state("y"), axis=0))
            simulation.step()
    average = evaluator.allocation(span, np.exp(np.mean(mean_log_powers[slots // 2 :], axis=0)))
    assert average.target is not None
    gap_db = average.target.gap_db(average.power, average.sinr)
    return float(max(abs(gap_db), average.worst_excess_db))


@click.command(help=__doc__)
@click.option("--networks", default=6, help="Seeds for each family.")
@click.option("--revision", default=NEWEST_REVISION)
@click.option("--slots", default=2000)
def main(networks: int, revision: int, slots: int) -> None:
    print_heading("Family", f"Bias under {TOLERANCE_DB} dB", "Median dB", "Worst dB")
    for family in FAMILIES:
        biases = []
        for seed in range(FIRST_REPORTED_SEED, FIRST_REPORTED_SEED + networks):
            evaluator = evaluator_if_tight(draw(family, seed))
            if evaluator is not None:
                biases.append(bias_db(evaluator, revision, slots))
        if biases:
            within = sum(bias < TOLERANCE_DB for bias in biases)
            median = np.median(biases)
            print_row(family, f"{within}/{len(biases)}", f"{median:.3f}", f"{max(biases):.3f}")


if __name__ == "__main__":
    main()
