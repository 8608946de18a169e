"""How often, and how fast, each method settles on seeded random networks. Run it with `make convergence`.

A run has settled at the slot from which, to its end, the true powers stay within 0.01 dB of the optimal utility and
break no limit by 0.05 dB. The defaults were tuned on seeds below 10,000; this reports on the seeds from there on.
"""

import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import click
import numpy as np
from networks import FAMILIES, SIZES, draw

from sinrlab.coordinator.engines.inline import InlineEngine
from sinrlab.coordinator.engines.setup import settings_for
from sinrlab.coordinator.radio.network import Network
from sinrlab.coordinator.radio.timeline import Timeline
from sinrlab.coordinator.results.allocation import Yardstick
from sinrlab.coordinator.results.gradients import TrueGradients
from sinrlab.coordinator.results.meter import Meter
from sinrlab.coordinator.results.metrics import SettledAt, SinrDistance
from sinrlab.coordinator.results.totals import SETTLE_CHECK_SLOTS, Calm
from sinrlab.coordinator.scenario.store import read_scenario
from sinrlab.nodes.faults.base import Placement
from sinrlab.nodes.rules.catalogue import Method

FIRST_REPORTED_SEED = 10_008
HORIZON = 2500


class Trial(NamedTuple):
    method: str = "augmented"
    exchange: str = "broadcast"
    faults: Sequence[Placement] = ()
    most_links: int = max(SIZES)


class Outcome(NamedTuple):
    settled_at: int | None
    stopped_at: int | None
    stopped_early: bool
    sinr_distance_db: float


TRIALS = {
    "gradient": Trial("gradient"),
    "augmented": Trial(),
    "reversed": Trial(exchange="reversed", most_links=100),
    "50% lost": Trial(faults=[Placement("drop", "price", probability=0.5)], most_links=50),
    "5 late": Trial(faults=[Placement("delay", "price", {"delay": 5})], most_links=50),
}


def _tables(network: Network, trial: Trial, horizon: int) -> tuple[np.ndarray, TrueGradients]:
    """The links' reports, `[slot, row, channel, link]`, with NaN after a divergence."""
    timeline = Timeline(network, faults=trial.faults, reversed_network=trial.exchange == "reversed")
    engine = InlineEngine(timeline, settings_for(timeline, Method(trial.method)))
    group = engine.group
    tables = np.full((horizon, group.layout.rows, *group.shape[1:]), np.nan)

    def keep(slot: int) -> bool:
        group.fill(tables[slot][:, None])
        return slot < horizon - 1 and np.isfinite(group.state["y"]).all()

    engine.run(keep)
    return tables, TrueGradients(timeline, group.layout, group.settings.method)


def outcome_of(yardstick: Yardstick, trial: Trial, horizon: int = HORIZON) -> Outcome:
    span = yardstick.timeline.span_at(0)._replace(end=horizon)
    with np.errstate(all="ignore"):
        tables, gradients = _tables(span.network, trial, horizon)
        power = tables[:, gradients.layout.power, None]
        (meter := Meter(yardstick, 1, 0, horizon)).add(0, power)
        residual, calm, stop = gradients.at(span, tables)[1], Calm(seeks_optimum=True), None
        # Where `--until-settled` would have stopped.
        for slot in range(SETTLE_CHECK_SLOTS, horizon, SETTLE_CHECK_SLOTS):
            part = slice(slot + 1 - SETTLE_CHECK_SLOTS, slot + 1)
            calm.add(part.start, residual[part], yardstick.allocation(span, power[part]))
            if calm.holds(slot + 1):
                stop = slot
                break
        early = stop is not None and not yardstick.allocation(span, power[stop, 0]).at_optimum
        distance = float(SinrDistance().of(yardstick.allocation(span, power[-1, 0])))
    (settled_at,) = meter.values()[SettledAt.key]
    return Outcome(None if np.isnan(settled_at) else int(settled_at), stop, early, distance)


def tight_yardstick(network: Network) -> Yardstick | None:
    """None for a network that is infeasible, or whose relaxation is slack."""
    yardstick = Yardstick(Timeline(network), "utility", None, solve=True)
    target = yardstick.target(yardstick.timeline.span_at(0))
    return None if target is None or target.optimum.slack_links else yardstick


def _measure(case: tuple[str, int]) -> dict[str, Outcome]:
    family, seed = case
    network = draw(family, seed) if family in FAMILIES else read_scenario("paper").network
    if (yardstick := tight_yardstick(network)) is None:
        return {}
    return {name: outcome_of(yardstick, trial) for name, trial in TRIALS.items() if network.size <= trial.most_links}


def _cell(results: list[Outcome]) -> str:
    slots = [result.settled_at for result in results if result.settled_at is not None]
    return f"{len(slots)}/{len(results)}" + (f", {np.median(slots):.0f}, {max(slots)}" if slots else "")


@click.command(help=__doc__)
@click.option("--networks", default=60, help="Seeds for each family.")
@click.option("--first-seed", default=FIRST_REPORTED_SEED)
def main(networks: int, first_seed: int) -> None:
    cases = [("the paper's", 0), *((family, first_seed + seed) for family in FAMILIES for seed in range(networks))]
    with ProcessPoolExecutor() as pool:
        measured = dict(zip(cases, pool.map(_measure, cases), strict=True))
    print(f"Settled in a run of {HORIZON} slots / networks, median slots, most slots\n")
    print("| Family |", " | ".join(TRIALS), "|\n|" + "---|" * (len(TRIALS) + 1))
    for family in ("the paper's", *FAMILIES, "all random"):
        own = [
            row
            for (name, _), row in measured.items()
            if name == family or (family == "all random" and name in FAMILIES)
        ]
        print(f"| {family} |", " | ".join(_cell([row[name] for row in own if name in row]) for name in TRIALS), "|")
    print(f"\nLeft out as infeasible or slack: {sum(not row for row in measured.values())}")
    for name in ("gradient", "augmented"):
        stops = [row[name] for row in measured.values() if row and row[name].stopped_at is not None]
        early, median = sum(stop.stopped_early for stop in stops), np.median([stop.stopped_at for stop in stops])
        print(f"--until-settled, {name}: stops {len(stops)} runs (median slot {median:.0f}), {early} of them too early")
    for (family, seed), row in measured.items():
        if failed := [name for name, outcome in row.items() if outcome.settled_at is None and name != "gradient"]:
            print(f"Not settled: {family}, seed {seed}, {SIZES[seed % len(SIZES)]} links: {', '.join(failed)}")


if __name__ == "__main__":
    main()
