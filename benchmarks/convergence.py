"""How often, and how fast, each method converges on seeded random networks: `make convergence`.

A run has converged at the slot from which, to its end, the true powers stay within 0.01 dB of the
optimal utility and violate no constraint by 0.05 dB. The defaults were tuned on seeds below 10,000;
this reports on the seeds from there on.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import click
import numpy as np
from markdown_table import print_heading, print_row
from networks import FAMILIES, HARD, ORDINARY, SIZES, draw

from sinrlab.coordinator.engines.setup import settings_for
from sinrlab.coordinator.engines.simulation import Simulation
from sinrlab.coordinator.radio.network import Network
from sinrlab.coordinator.radio.timeline import Span, Timeline
from sinrlab.coordinator.results.analysis.gradients import TrueGradients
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
PAPER_FAMILY = "the paper's"
GROUPS = {"all ordinary": ORDINARY, "all hard": HARD}
# A run is cut short once no power or price has moved by this fraction in this many slots.
PLATEAU_CHANGE = 1e-5
PLATEAU_SLOTS = 50


class Trial(NamedTuple):
    """One column of the tables: a method and its conditions."""

    method: str = "augmented"
    exchange: str = "broadcast"
    faults: Sequence[Placement] = ()
    max_links: int = max(SIZES)
    revision: int = NEWEST_REVISION


class Outcome(NamedTuple):
    """How one trial went on one network."""

    settled_at: int | None
    """The slot from which it had converged."""
    stopped_at: int | None
    """The slot at which `--until-settled` would have stopped it."""
    stopped_early: bool
    """Whether it was not yet at the optimum then."""
    sinr_distance_db: float
    """The largest SINR error in `DISTANCE_SLOT`."""


# By (family, seed), and then by the trial's name.
Measured = dict[tuple[str, int], dict[str, Outcome]]
TRIALS = {
    "gradient": Trial("gradient"),
    "revision 1": Trial(revision=1),
    "augmented": Trial(),
    "reversed": Trial(exchange="reversed", max_links=100),
    "50% lost": Trial(faults=[Placement("drop", "price", probability=0.5)], max_links=50),
    "5 late": Trial(faults=[Placement("delay", "price", {"delay": 5})], max_links=50),
}


def has_plateaued(recent: np.ndarray) -> bool:
    """Whether positive values, `[slot, ...]`, have all but stopped moving."""
    return bool((np.ptp(recent, axis=0) <= PLATEAU_CHANGE * recent[-1]).all())


def _simulate(network: Network, trial: Trial, horizon: int) -> tuple[np.ndarray, TrueGradients]:
    """The links' reports, `[slot, row, channel, link]`, up to a plateau; NaN after a divergence."""
    timeline = Timeline(network, faults=trial.faults, reversed_network=trial.exchange == "reversed")
    method = Method(trial.method, options=RuleOptions(revision=trial.revision))
    simulation = Simulation(timeline, settings_for(timeline, method))
    group = simulation.links
    reports = np.full((horizon, group.layout.rows, *group.shape[1:]), np.nan)
    power_and_price = [group.layout.power, group.layout.published.start]
    for slot in range(horizon):
        group.fill(reports[slot][:, None])
        is_checked = slot >= PLATEAU_SLOTS and slot % SETTLE_CHECK_SLOTS == 0
        if is_checked and has_plateaued(reports[slot - PLATEAU_SLOTS : slot + 1, power_and_price]):
            reports = reports[: slot + 1]
            break
        if not np.isfinite(group.state("y")).all():
            break
        simulation.step()
    return reports, TrueGradients(timeline, group.layout, group.settings)


def _stopping_slot(
    evaluator: Evaluator, span: Span, power: np.ndarray, residual: np.ndarray
) -> int | None:
    """The slot at which `--until-settled` would have stopped, if any."""
    test = KktTest(seeks_optimum=True)
    for slot in range(SETTLE_CHECK_SLOTS, span.end, SETTLE_CHECK_SLOTS):
        block = slice(slot + 1 - SETTLE_CHECK_SLOTS, slot + 1)
        test.add(block.start, residual[block], evaluator.allocation(span, power[block]))
        if test.holds(slot + 1):
            return slot
    return None


def outcome_of(evaluator: Evaluator, trial: Trial, horizon: int = HORIZON) -> Outcome:
    """Run the trial on the evaluator's network, for at most `horizon` slots."""
    span = evaluator.timeline.span_at(0)
    with np.errstate(all="ignore"):
        reports, gradients = _simulate(span.network, trial, horizon)
        span = span._replace(end=len(reports))
        power = reports[:, gradients.layout.power, None]  # [slot, 1, channel, link]
        meter = Meter(evaluator, trials=1, first=0, end=span.end)
        meter.add(0, power)

        no_monitor_prices = reports[:, 0, :, :0]
        _, residual = gradients.at(span, reports, no_monitor_prices)
        stop = _stopping_slot(evaluator, span, power, residual)
        is_early = stop is not None and not evaluator.allocation(span, power[stop, 0]).at_optimum
        late_power = power[min(DISTANCE_SLOT, span.end - 1), 0]
        distance_db = float(SinrDistance().of(evaluator.allocation(span, late_power)))
    (settled_at,) = meter.values()[SettledAt.key]
    return Outcome(None if np.isnan(settled_at) else int(settled_at), stop, is_early, distance_db)


def evaluator_if_tight(network: Network, margin_db: float | None = None) -> Evaluator | None:
    """An evaluator with the optimum; None if the network is infeasible or its relaxation slack."""
    evaluator = Evaluator(Timeline(network), "utility", None, solve=True, margin_db=margin_db)
    target = evaluator.target(evaluator.timeline.span_at(0))
    return None if target is None or target.optimum.slack_links else evaluator


def _measure(columns: Sequence[str], case: tuple[str, int]) -> dict[str, Outcome]:
    """The outcomes of these trials on one network; none if it is left out."""
    family, seed = case
    network = read_scenario("paper").network if family == PAPER_FAMILY else draw(family, seed)
    evaluator = evaluator_if_tight(network)
    if evaluator is None:
        return {}
    return {
        name: outcome_of(evaluator, TRIALS[name])
        for name in columns
        if network.size <= TRIALS[name].max_links
    }


def _slots_cell(outcomes: list[Outcome]) -> str:
    slots = [outcome.settled_at for outcome in outcomes if outcome.settled_at is not None]
    text = f"{len(slots)}/{len(outcomes)}"
    if slots:
        text += f": {np.median(slots):.0f} ({max(slots)})"
    return text


def _distance_cell(outcomes: list[Outcome]) -> str:
    if not outcomes:
        return ""
    distances = np.array([outcome.sinr_distance_db for outcome in outcomes])
    distances[np.isnan(distances)] = np.inf
    return f"{np.sum(distances > SINR_TOLERANCE_DB)} ({distances.max():.2f} dB)"


def _print_table(
    measured: Measured, columns: Sequence[str], cell: Callable[[list[Outcome]], str]
) -> None:
    """A row for each family, and for each group whose families were all measured."""
    families_by_title = {family: [family] for family, _ in measured}
    for title, group in GROUPS.items():
        if all(family in families_by_title for family in group):
            families_by_title[title] = list(group)
    print()
    print_heading("Family", *columns)
    for title, families in families_by_title.items():
        networks = [outcomes for (family, _), outcomes in measured.items() if family in families]
        cells = [
            cell([outcomes[name] for outcomes in networks if name in outcomes]) for name in columns
        ]
        print_row(title, *cells)


def _print_stops(measured: Measured, name: str) -> None:
    outcomes = [by_trial[name] for by_trial in measured.values() if name in by_trial]
    stopped = [outcome for outcome in outcomes if outcome.stopped_at is not None]
    if stopped:
        median = np.median([outcome.stopped_at for outcome in stopped])
        early = sum(outcome.stopped_early for outcome in stopped)
        print(
            f"--until-settled, {name}: stops {len(stopped)} runs (median slot {median:.0f}), "
            f"{early} too early"
        )


def _print_failures(measured: Measured) -> None:
    """Name the trials that did not converge, except the paper's method, which often does not."""
    for (family, seed), by_trial in measured.items():
        failed = [
            name
            for name, outcome in by_trial.items()
            if outcome.settled_at is None and name != "gradient"
        ]
        if failed:
            print(f"Not converged: {family}, seed {seed}: {', '.join(failed)}")


def _cases(names: Sequence[str], seeds: range) -> list[tuple[str, int]]:
    """(family, seed) for each network of these families or groups."""
    families = dict.fromkeys(family for name in names for family in GROUPS.get(name, [name]))
    cases: list[tuple[str, int]] = []
    for family in families:
        if family == PAPER_FAMILY:
            cases.append((family, seeds.start))
        else:
            cases += [(family, seed) for seed in seeds]
    return cases


@click.command(help=__doc__)
@click.option("--networks", default=60, help="Seeds for each family.")
@click.option("--first-seed", default=FIRST_REPORTED_SEED)
@click.option(
    "--family",
    "families",
    multiple=True,
    type=click.Choice([PAPER_FAMILY, *FAMILIES, *GROUPS]),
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
    cases = _cases(families or (PAPER_FAMILY, *GROUPS), range(first_seed, first_seed + networks))
    with ProcessPoolExecutor(workers) as pool:
        measured = dict(zip(cases, pool.map(partial(_measure, columns), cases), strict=True))
    print(f"Networks converged within {HORIZON} slots / networks: median slots (maximum)")
    _print_table(measured, columns, _slots_cell)
    print(
        f"\nNetworks with an SINR over {SINR_TOLERANCE_DB} dB from the optimum's "
        f"in slot {DISTANCE_SLOT} (the worst)"
    )
    _print_table(measured, columns, _distance_cell)
    print(f"\nLeft out as infeasible or slack: {sum(not row for row in measured.values())}")
    for name in columns:
        _print_stops(measured, name)
    _print_failures(measured)


if __name__ == "__main__":
    main()
