"""Whether permits meet every constraint at a receiver, and what they cost: `make protection`.

The networks are those of the convergence benchmark that have such constraints and at most 50 links.
A run has converged when it stays at the optimum that keeps the margin. Violations are worked out
here from the transmitted powers, slot by slot.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import click
import numpy as np
from convergence import FIRST_REPORTED_SEED, PLATEAU_SLOTS, evaluator_if_tight, has_plateaued
from markdown_table import print_heading, print_row
from matplotlib.figure import Figure
from networks import FAMILIES, draw

import sinrlab
from sinrlab.coordinator.engines.setup import settings_for
from sinrlab.coordinator.engines.simulation import Simulation
from sinrlab.coordinator.radio.epochs import Epoch
from sinrlab.coordinator.radio.network import Network
from sinrlab.coordinator.radio.propagation import ClarkeFading
from sinrlab.coordinator.radio.timeline import Timeline
from sinrlab.coordinator.results.metrics.evaluator import Evaluator
from sinrlab.coordinator.results.metrics.meter import Meter
from sinrlab.coordinator.results.metrics.run_metrics import SettledAt
from sinrlab.coordinator.scenario.store import read_scenario
from sinrlab.nodes.faults.base import Placement
from sinrlab.nodes.problem.limits import ReceiverLimit
from sinrlab.nodes.rules.catalogue import Method

MAX_LINKS = 50
HORIZON = 1700
# A run counts as converged only if it did so by this slot, and so stayed for a while.
CONVERGED_BY_SLOT = 1500
MARGIN_DB = 0.1
OUTAGE = 0.01
# A violation below this is only rounding.
ROUNDING_DB = 1e-7
CHANGE_SLOT = 100
SLOTS_AFTER_CHANGE = 50


class Trial(NamedTuple):
    """One row of the first table. Without a margin there is no protection."""

    margin_db: float | None = MARGIN_DB
    faults: Sequence[Placement] = ()


TRIALS = {
    "No protection": Trial(None),
    "Protected": Trial(),
    "Protected, 30% lost": Trial(faults=[Placement("drop", "price", probability=0.3)]),
    "Protected, 5 late": Trial(faults=[Placement("delay", "price", {"delay": 5})]),
}


class Outcome(NamedTuple):
    converged_at: float
    """The slot, or NaN."""
    worst_violation_db: float


class NetworkResult(NamedTuple):
    outcomes: dict[str, Outcome]
    """By the trial's name."""
    recovery_slots: int


def powers_of(
    timeline: Timeline,
    slots: int,
    margin_db: float | None,
    outage: float | None = None,
    seed: int = 0,
    is_final: Callable[[np.ndarray], bool] = lambda _: False,
) -> np.ndarray:
    """The default method's powers in mW, `[slot, 1, channel, link]`.

    Once `is_final` accepts the recent powers, the last of them stand for the remaining slots.
    """
    method = Method("augmented")
    settings = settings_for(timeline, method, [seed], margin_db=margin_db, outage=outage)
    with np.errstate(all="ignore"):
        simulation = Simulation(timeline, settings, "inline")
        powers = np.empty((slots, *simulation.links.shape))
        for slot in range(slots):
            powers[slot] = simulation.links.power
            is_checked = slot > 0 and slot % PLATEAU_SLOTS == 0
            if is_checked and is_final(powers[slot - PLATEAU_SLOTS : slot + 1]):
                powers[slot:] = powers[slot]
                break
            simulation.step()
    return powers


def violation_db(network: Network, power: np.ndarray) -> np.ndarray:
    """`[..., receiver]`: how far each is over its tightest constraint; negative if under it."""
    links = network.links
    maximum = {key: bound.values for key, bound in links.bounds.items()}
    interference = links.noise + np.einsum("...fi,fij->...fj", power, network.cross)
    loads = (
        interference / maximum["interference_max"],
        (interference + links.direct * power) / maximum["received_max"],
        interference.sum(axis=-2, keepdims=True) / maximum["interference_total_max"],
    )
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.max([load.max(axis=-2) for load in loads], axis=0))


def _outcome(evaluator: Evaluator, trial: Trial) -> Outcome:
    network = evaluator.timeline.network_at(0)
    span = evaluator.timeline.span_at(0)

    def has_converged(recent: np.ndarray) -> bool:
        return has_plateaued(recent) and evaluator.allocation(span, recent[-1, 0]).at_optimum

    timeline = Timeline(network, faults=trial.faults)
    power = powers_of(timeline, HORIZON, trial.margin_db, is_final=has_converged)
    with np.errstate(all="ignore"):
        meter = Meter(evaluator, trials=1, first=0, end=HORIZON)
        meter.add(0, power)
    return Outcome(meter.values()[SettledAt.key][0], violation_db(network, power).max())


def _recovery_slots(network: Network) -> int:
    """For how many slots the constraints at receivers are violated, if they all appear at once."""
    no_maxima = {
        limit.key: np.full_like(bound.values, np.inf)
        for limit, bound in network.links.limits(ReceiverLimit)
    }
    unconstrained = network.links.changed(**no_maxima)
    everyone = np.ones(network.size, dtype=bool)
    epochs = [Epoch(0, unconstrained, everyone), Epoch(CHANGE_SLOT, network.links, everyone)]
    timeline = Timeline(replace(network, links=unconstrained), epochs)
    power = powers_of(timeline, CHANGE_SLOT + SLOTS_AFTER_CHANGE, MARGIN_DB)[CHANGE_SLOT:, 0]
    violated_slots = np.flatnonzero(violation_db(network, power).max(axis=-1) > ROUNDING_DB)
    return int(violated_slots[-1]) + 1 if len(violated_slots) else 0


def _measure(names: Sequence[str], case: tuple[str, int]) -> NetworkResult | None:
    """The result of these trials on one network, or None if it is left out."""
    family, seed = case
    network = draw(family, seed)
    if network.size > MAX_LINKS or not network.links.limits(ReceiverLimit):
        return None
    evaluators = {margin: evaluator_if_tight(network, margin) for margin in (None, MARGIN_DB)}
    if None in evaluators.values():
        return None
    outcomes = {
        name: _outcome(evaluators[trial.margin_db], trial)
        for name, trial in TRIALS.items()
        if name in names
    }
    return NetworkResult(outcomes, _recovery_slots(network))


def print_convergence(pool: ProcessPoolExecutor, seeds: range, names: Sequence[str]) -> None:
    cases = [(family, seed) for family in FAMILIES for seed in seeds]
    results = zip(cases, pool.map(partial(_measure, names), cases), strict=True)
    measured = {case: result for case, result in results if result is not None}
    print(f"{len(measured)} networks, {HORIZON} slots each\n")
    converged = f"Converged within {CONVERGED_BY_SLOT:,} slots"
    print_heading("", "Violated", "Worst violation, dB", converged, "Median slots", "Max. slots")
    for name in names:
        slots, worst_db = np.array([result.outcomes[name] for result in measured.values()]).T
        print_row(
            name,
            (worst_db > ROUNDING_DB).sum(),
            f"{worst_db.max():.4f}",
            (slots <= CONVERGED_BY_SLOT).sum(),
            f"{np.nanmedian(slots):.0f}",
            f"{np.nanmax(slots):.0f}",
        )
    longest_recovery = max(result.recovery_slots for result in measured.values())
    print(
        f"\nLongest violation, in slots, after all constraints appear at once: {longest_recovery}"
    )
    for (family, seed), result in measured.items():
        failed = [
            name
            for name, outcome in result.outcomes.items()
            if np.isnan(outcome.converged_at) or outcome.converged_at > CONVERGED_BY_SLOT
        ]
        if failed:
            print(f"Not converged: {family}, seed {seed}: {'; '.join(failed)}")


class _CrossFading(ClarkeFading):
    """Fading that leaves the direct paths alone."""

    def at(self, slot: int) -> np.ndarray:
        factors = super().at(slot)
        return np.where(np.eye(factors.shape[-1], dtype=bool), 1.0, factors)


class Disturbance(NamedTuple):
    """One row of the second table: fading in time, or faults."""

    doppler: float | None = None
    fading: type[ClarkeFading] = _CrossFading
    faults: Sequence[Placement] = ()


DISTURBANCES = {
    **{f"Doppler {doppler}, cross paths": Disturbance(doppler) for doppler in (0.001, 0.01, 0.05)},
    "Doppler 0.05, all paths": Disturbance(0.05, ClarkeFading),
    "1 dB of noise on the SINR": Disturbance(
        faults=[Placement("gaussian", "sinr", {"std": 1.0, "mode": "db"})]
    ),
}


def _disturbed_run(name: str, slots: int, protected: bool, seed: int) -> tuple[float, float]:
    """The worst receiver's outage, and the weighted mean SINR in dB over links and slots."""
    network = read_scenario(str(Path(__file__).with_name("five-primaries.toml"))).network
    disturbance = DISTURBANCES[name]
    fading = None
    if disturbance.doppler:
        fading = disturbance.fading(seed, 1, network.size, disturbance.doppler, rice_k=0.0)
    timeline = Timeline(network, faults=disturbance.faults, fading=fading)
    margin_db = MARGIN_DB if protected else None
    outage = OUTAGE if protected else None
    powers = powers_of(timeline, slots, margin_db, outage, seed)[:, 0]

    violated_slots = np.zeros(network.size)
    sinr_db_sum = np.zeros(network.size)
    for slot, power in enumerate(powers):
        faded = timeline.network_at(slot)
        violated_slots += violation_db(faded, power) > 0
        sinr_db_sum += 10 * np.log10(faded.sinr(power)[0])
    mean_sinr_db = np.average(sinr_db_sum / slots, weights=network.links.weight)
    return violated_slots.max() / slots, mean_sinr_db


def print_outages(pool: ProcessPoolExecutor, seeds: range, slots: int) -> None:
    def outages_and_sinrs(name: str, protected: bool) -> np.ndarray:
        """`[2, seed]`."""
        return np.array(list(pool.map(partial(_disturbed_run, name, slots, protected), seeds))).T

    print(
        f"\nprotect_outage = {OUTAGE}, {len(seeds)} runs of {slots:,} slots; "
        "the worst receiver of the worst run\n"
    )
    print_heading("", "Outage without protection", "With", "Loss of SINR, dB")
    for name in DISTURBANCES:
        outages_without, sinr_db_without = outages_and_sinrs(name, protected=False)
        outages_with, sinr_db_with = outages_and_sinrs(name, protected=True)
        cost_db = np.mean(sinr_db_without - sinr_db_with)
        print_row(
            name, f"{outages_without.max():.2%}", f"{outages_with.max():.2%}", f"{cost_db:.2f}"
        )


def draw_example(path: Path) -> None:
    """Draw what the monitor of the example `protected` receives, with permits and without."""
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    for protect, label, colour in (
        (False, "Prices alone", "#D55E00"),
        (True, "With permits", "#0072B2"),
    ):
        with TemporaryDirectory() as folder:
            run = sinrlab.run(
                "protected", engine="inline", settings={"algorithm.protect": protect}, out=folder
            )
            axes.plot(run.series()["monitor_dbm"][:120], label=label, color=colour)
    axes.axhline(-38, color="black", linestyle=":", linewidth=1, label="Maximum allowed")
    axes.set(xlabel="Slot", ylabel="Interference at the radar (dBm)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


@click.command(help=__doc__)
@click.option("--networks", default=60, help="Seeds for each family.")
@click.option("--first-seed", default=FIRST_REPORTED_SEED)
@click.option(
    "--trial", "names", multiple=True, default=list(TRIALS)[:3], type=click.Choice(list(TRIALS))
)
@click.option("--runs", default=2, help="For each kind of fading or noise.")
@click.option("--slots", default=10_000, help="Of each such run.")
@click.option("--figure", type=Path, help="Draw the example `protected` into this file.")
def main(
    networks: int, first_seed: int, names: Sequence[str], runs: int, slots: int, figure: Path | None
) -> None:
    if figure:
        draw_example(figure)
    with ProcessPoolExecutor() as pool:
        if networks:
            print_convergence(pool, range(first_seed, first_seed + networks), names)
        if runs:
            print_outages(pool, range(first_seed, first_seed + runs), slots)


if __name__ == "__main__":
    main()
