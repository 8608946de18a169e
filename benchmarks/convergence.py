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

from sinrlab.coordinator.radio.network import Network
from sinrlab.coordinator.results.totals import SETTLE_EXCESS_DB, SETTLE_RESIDUAL, SETTLE_WINDOW
from sinrlab.coordinator.results.tracking import Target, stayed, target_of
from sinrlab.coordinator.scenario.store import read_scenario
from sinrlab.nodes.faults.base import Placement
from sinrlab.nodes.faults.inbox import Policy
from sinrlab.nodes.link.group import LinkGroup
from sinrlab.nodes.link.knowledge import Knowledge
from sinrlab.nodes.link.settings import LinkSettings
from sinrlab.nodes.rules.base import Rule, RuleOptions, State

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


TRIALS = {
    "gradient": Trial("gradient"),
    "augmented": Trial(),
    "reversed": Trial(exchange="reversed", most_links=100),
    "50% lost": Trial(faults=[Placement("drop", "price", probability=0.5)], most_links=50),
    "5 late": Trial(faults=[Placement("delay", "price", {"delay": 5})], most_links=50),
}


def _states(network: Network, trial: Trial, horizon: int) -> tuple[Rule, State]:
    """Each variable as `[slot, channel, link]`, NaN after a divergence."""
    size, broadcast = network.size, trial.exchange == "broadcast"
    hears = network.cross.any(axis=0) if broadcast else None
    config = LinkSettings(
        list(range(size)), size, [0], network.problem, trial.method, RuleOptions(), trial.exchange,
        list(trial.faults), Policy(), hears, [[]] * size,
    )  # fmt: skip
    group = LinkGroup(config, Knowledge(network.links, network.cross if broadcast else None))
    states = {name: np.full((horizon, *value.shape[1:]), np.nan) for name, value in group.state.items()}
    for slot in range(horizon):
        if not np.isfinite(group.state["y"]).all():
            break
        for name, value in group.state.items():
            states[name][slot] = value[0]
        sinr = network.sinr(group.power)
        for _ in range(group.rule.exchanges):
            group.advance(sinr, group.published if broadcast else network.reversed_power(group.published))
    return group.rule, states


def _stop_slot(network: Network, rule: Rule, states: State) -> int | None:
    """Where `--until-settled` would have stopped."""
    power = np.exp(states["y"])
    interference = network.interference(power)
    inputs = interference, network.price_sums(rule.reprice(states, interference))
    residual = rule.residual(states, rule.gradient(states, *inputs), *inputs).max(axis=(1, 2))
    calm = (residual <= SETTLE_RESIDUAL) & (network.worst_excess_db(power) <= SETTLE_EXCESS_DB)
    slots = range(SETTLE_WINDOW, len(calm), 10)
    return next((slot for slot in slots if calm[slot + 1 - SETTLE_WINDOW : slot + 1].all()), None)


def outcome_of(target: Target, trial: Trial, horizon: int = HORIZON) -> Outcome:
    with np.errstate(all="ignore"):
        rule, states = _states(target.network, trial, horizon)
        reached, stop = target.reached(states["y"]), _stop_slot(target.network, rule, states)
    settled_at = 0 if reached.all() else int(np.flatnonzero(~reached)[-1]) + 1
    return Outcome(settled_at if stayed(settled_at, 0, horizon) else None, stop, stop is not None and not reached[stop])


def tight_target(network: Network) -> Target | None:
    target = target_of(network, "augmented")
    return None if target is None or target.optimum.slack_links else target


def _measure(case: tuple[str, int]) -> dict[str, Outcome]:
    family, seed = case
    target = tight_target(draw(family, seed) if family in FAMILIES else read_scenario("paper").network)
    if target is None:
        return {}
    trials = {name: trial for name, trial in TRIALS.items() if target.network.size <= trial.most_links}
    return {name: outcome_of(target, trial) for name, trial in trials.items()}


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
