"""How often, and how fast, each method settles on seeded random networks. Run it with `make convergence`.

A run has settled at the slot from which, to its end, the true powers stay within 0.01 dB of the optimal utility and
break no limit by 0.05 dB. The defaults were tuned on seeds below 10,000; this reports on the seeds from there on.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import click
import numpy as np
from networks import FAMILIES, HARD, ORDINARY, SIZES, draw

from sinrlab.coordinator.engines.setup import settings_for
from sinrlab.coordinator.engines.simulation import Simulation
from sinrlab.coordinator.radio.network import Network
from sinrlab.coordinator.radio.timeline import Timeline
from sinrlab.coordinator.results.gradients import TrueGradients
from sinrlab.coordinator.results.metrics.allocation import SINR_TOLERANCE_DB
from sinrlab.coordinator.results.metrics.evaluator import Evaluator
from sinrlab.coordinator.results.metrics.meter import Meter
from sinrlab.coordinator.results.metrics.point_metrics import SinrDistance
from sinrlab.coordinator.results.metrics.run_metrics import SettledAt
from sinrlab.coordinator.results.metrics.totals import SETTLE_CHECK_SLOTS, KktTest
from sinrlab.coordinator.scenario.store import read_scenario
from sinrlab.nodes.faults.base import Placement
from sinrlab.nodes.rules.base import NEWEST_REVISION, RuleOptions
from sinrlab.nodes.rules.catalogue import Method

FIRST_REPORTED_SEED = 10_008
HORIZON = 2500
DISTANCE_SLOT = 600
PAPERS = "the paper's"
GROUPS = {"all ordinary": ORDINARY, "all hard": HARD}
# A run is cut short once no power or price has moved by this share of itself in this many slots.
REST, REST_SLOTS = 1e-5, 50


class Trial(NamedTuple):
    method: str = "augmented"
    exchange: str = "broadcast"
    faults: Sequence[Placement] = ()
    most_links: int = max(SIZES)
    revision: int = NEWEST_REVISION


class Outcome(NamedTuple):
    settled_at: int | None
    stopped_at: int | None
    stopped_early: bool
    sinr_distance_db: float


Measured = dict[tuple[str, int], dict[str, Outcome]]
TRIALS = {
    "gradient": Trial("gradient"),
    "revision 1": Trial(revision=1),
    "augmented": Trial(),
    "reversed": Trial(exchange="reversed", most_links=100),
    "50% lost": Trial(faults=[Placement("drop", "price", probability=0.5)], most_links=50),
    "5 late": Trial(faults=[Placement("delay", "price", {"delay": 5})], most_links=50),
}


def _tables(network: Network, trial: Trial, horizon: int) -> tuple[np.ndarray, TrueGradients]:
    """The links' reports, `[slot, row, channel, link]`, until they rest; NaN after a divergence."""
    timeline = Timeline(network, faults=trial.faults, reversed_network=trial.exchange == "reversed")
    method = Method(trial.method, options=RuleOptions(revision=trial.revision))
    simulation = Simulation(timeline, settings_for(timeline, method))
    group = simulation.links
    tables = np.full((horizon, group.layout.rows, *group.shape[1:]), np.nan)
    watched = [group.layout.power, group.layout.published.start]
    end = horizon
    for slot in range(horizon):
        group.fill(tables[slot][:, None])
        if slot >= REST_SLOTS and slot % SETTLE_CHECK_SLOTS == 0:
            recent = tables[slot - REST_SLOTS : slot + 1, watched]
            if (np.ptp(recent, axis=0) <= REST * recent[-1]).all():
                end = slot + 1
                break
        if not np.isfinite(group.state("y")).all():
            break
        simulation.step()
    return tables[:end], TrueGradients(timeline, group.layout, group.settings)


def outcome_of(evaluator: Evaluator, trial: Trial, horizon: int = HORIZON) -> Outcome:
    span = evaluator.timeline.span_at(0)
    with np.errstate(all="ignore"):
        tables, gradients = _tables(span.network, trial, horizon)
        span = span._replace(end=len(tables))
        power = tables[:, gradients.layout.power, None]
        (meter := Meter(evaluator, 1, 0, span.end)).add(0, power)
        residual, calm, stop = (
            gradients.at(span, tables, tables[:, 0, :, :0])[1],
            KktTest(seeks_optimum=True),
            None,
        )
        # Where `--until-settled` would have stopped.
        for slot in range(SETTLE_CHECK_SLOTS, span.end, SETTLE_CHECK_SLOTS):
            part = slice(slot + 1 - SETTLE_CHECK_SLOTS, slot + 1)
            calm.add(part.start, residual[part], evaluator.allocation(span, power[part]))
            if calm.holds(slot + 1):
                stop = slot
                break
        early = stop is not None and not evaluator.allocation(span, power[stop, 0]).at_optimum
        distance = float(
            SinrDistance().of(
                evaluator.allocation(span, power[min(DISTANCE_SLOT, span.end - 1), 0])
            )
        )
    (settled_at,) = meter.values()[SettledAt.key]
    return Outcome(None if np.isnan(settled_at) else int(settled_at), stop, early, distance)


def evaluator_if_tight(network: Network) -> Evaluator | None:
    """None for a network that is infeasible, or whose relaxation is slack."""
    evaluator = Evaluator(Timeline(network), "utility", None, solve=True)
    target = evaluator.target(evaluator.timeline.span_at(0))
    return None if target is None or target.optimum.slack_links else evaluator


def _measure(columns: Sequence[str], case: tuple[str, int]) -> dict[str, Outcome]:
    network = read_scenario("paper").network if case[0] == PAPERS else draw(*case)
    if (evaluator := evaluator_if_tight(network)) is None:
        return {}
    return {
        name: outcome_of(evaluator, TRIALS[name])
        for name in columns
        if network.size <= TRIALS[name].most_links
    }


def _slots_cell(results: list[Outcome]) -> str:
    slots = [result.settled_at for result in results if result.settled_at is not None]
    return f"{len(slots)}/{len(results)}" + (
        f": {np.median(slots):.0f} ({max(slots)})" if slots else ""
    )


def _distance_cell(results: list[Outcome]) -> str:
    distances = np.nan_to_num(
        [result.sinr_distance_db for result in results], nan=np.inf, posinf=np.inf
    )
    return f"{np.sum(distances > SINR_TOLERANCE_DB)} ({distances.max():.2f} dB)" if results else ""


def _print_table(
    measured: Measured, columns: Sequence[str], cell: Callable[[list[Outcome]], str]
) -> None:
    families = list(dict.fromkeys(family for family, _ in measured))
    rows = {family: [family] for family in families}
    rows |= {title: list(group) for title, group in GROUPS.items() if set(group) <= set(families)}
    print("\n| Family |", " | ".join(columns), "|\n|" + "---|" * (len(columns) + 1))
    for title, members in rows.items():
        own = [row for (family, _), row in measured.items() if family in members]
        print(
            f"| {title} |",
            " | ".join(cell([row[name] for row in own if name in row]) for name in columns),
            "|",
        )


@click.command(help=__doc__)
@click.option("--networks", default=60, help="Seeds for each family.")
@click.option("--first-seed", default=FIRST_REPORTED_SEED)
@click.option(
    "--family",
    "families",
    multiple=True,
    type=click.Choice([PAPERS, *FAMILIES, *GROUPS]),
    help="Or all.",
)
@click.option("--column", "columns", multiple=True, type=click.Choice(list(TRIALS)), help="Or all.")
@click.option(
    "--workers", type=click.IntRange(min=1), help="Processes; one for each core unless given."
)
def main(
    networks: int,
    first_seed: int,
    families: Sequence[str],
    columns: Sequence[str],
    workers: int | None,
) -> None:
    columns = list(dict.fromkeys(columns or TRIALS))
    chosen = dict.fromkeys(
        family for name in families or (PAPERS, *GROUPS) for family in GROUPS.get(name, [name])
    )
    cases = [
        (family, first_seed + seed)
        for family in chosen
        for seed in range(1 if family == PAPERS else networks)
    ]
    with ProcessPoolExecutor(workers) as pool:
        measured = dict(zip(cases, pool.map(partial(_measure, columns), cases), strict=True))
    print(f"Networks settled within {HORIZON} slots / networks: median slots (most slots)")
    _print_table(measured, columns, _slots_cell)
    print(
        f"\nNetworks with an SINR over {SINR_TOLERANCE_DB} dB from the optimum's in slot {DISTANCE_SLOT} (the worst)"
    )
    _print_table(measured, columns, _distance_cell)
    print(f"\nLeft out as infeasible or slack: {sum(not row for row in measured.values())}")
    for name in columns:
        if stops := [
            row[name]
            for row in measured.values()
            if name in row and row[name].stopped_at is not None
        ]:
            early, median = (
                sum(stop.stopped_early for stop in stops),
                np.median([stop.stopped_at for stop in stops]),
            )
            print(
                f"--until-settled, {name}: stops {len(stops)} runs (median slot {median:.0f}), {early} too early"
            )
    for (family, seed), row in measured.items():
        if failed := [
            name
            for name, outcome in row.items()
            if outcome.settled_at is None and name != "gradient"
        ]:
            print(f"Not settled: {family}, seed {seed}: {', '.join(failed)}")


if __name__ == "__main__":
    main()
