"""Whether permits keep every limit at a receiver, and what they cost. Run it with `make protection`.

The networks are those of the convergence benchmark that have such limits and at most 50 links. A run has settled when
it stays at the optimum that keeps the margin. Excesses are worked out here from the powers sent, slot by slot.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import click
import numpy as np
from convergence import FIRST_REPORTED_SEED, REST, REST_SLOTS
from matplotlib.figure import Figure
from networks import FAMILIES, draw

import sinrlab.launch as sinrlab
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

MOST_LINKS, HORIZON, MARGIN_DB, OUTAGE = 50, 1700, 0.1, 0.01
ROUNDING_DB = 1e-7
CHANGE_SLOT = 100


class Trial(NamedTuple):
    margin_db: float | None = MARGIN_DB
    faults: Sequence[Placement] = ()


TRIALS = {
    "No protection": Trial(None),
    "Protected": Trial(),
    "Protected, 30% lost": Trial(faults=[Placement("drop", "price", probability=0.3)]),
    "Protected, 5 late": Trial(faults=[Placement("delay", "price", {"delay": 5})]),
}


def powers_of(
    timeline: Timeline,
    slots: int,
    margin_db: float | None,
    outage: float | None = None,
    seed: int = 0,
    rests: Callable[[np.ndarray], bool] = lambda _: False,
) -> np.ndarray:
    """`[slot, 1, channel, link]`, in mW. Once it `rests`, the last powers stand for the remaining slots."""
    settings = settings_for(timeline, Method("augmented"), [seed], None, False, margin_db, outage)
    simulation = Simulation(timeline, settings, "inline")
    powers = np.empty((slots, *simulation.links.shape))
    with np.errstate(all="ignore"):
        for slot in range(slots):
            powers[slot] = simulation.links.power
            if slot and slot % REST_SLOTS == 0 and rests(powers[slot - REST_SLOTS : slot + 1]):
                powers[slot:] = powers[slot]
                break
            simulation.step()
    return powers


def excess_db(network: Network, power: np.ndarray) -> np.ndarray:
    """`[..., receiver]`: how far each is over its tightest limit."""
    links, bounds = (
        network.links,
        {key: bound.values for key, bound in network.links.bounds.items()},
    )
    heard = links.noise + np.einsum("...fi,fij->...fj", power, network.cross)
    loads = (
        heard / bounds["interference_max"],
        (heard + links.direct * power) / bounds["received_max"],
        heard.sum(axis=-2, keepdims=True) / bounds["interference_total_max"],
    )
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.max([load.max(axis=-2) for load in loads], axis=0))


def _settling(evaluator: Evaluator, trial: Trial) -> tuple[float, float]:
    network = evaluator.timeline.network_at(0)

    def rests(recent: np.ndarray) -> bool:
        still = (np.ptp(recent, axis=0) <= REST * recent[-1]).all()
        return (
            still and evaluator.allocation(evaluator.timeline.span_at(0), recent[-1, 0]).at_optimum
        )

    power = powers_of(Timeline(network, faults=trial.faults), HORIZON, trial.margin_db, rests=rests)
    with np.errstate(all="ignore"):
        (meter := Meter(evaluator, 1, 0, HORIZON)).add(0, power)
    return meter.values()[SettledAt.key][0], excess_db(network, power).max()


def _slots_to_give_way(network: Network) -> int:
    """The links run without the limits at receivers, which then all appear at once."""
    free = network.links.changed(
        **{kind.key: np.full_like(bound.values, np.inf) for kind, bound in _limits(network)}
    )
    everyone = np.ones(network.size, dtype=bool)
    epochs = [Epoch(0, free, everyone), Epoch(CHANGE_SLOT, network.links, everyone)]
    power = powers_of(Timeline(replace(network, links=free), epochs), CHANGE_SLOT + 50, MARGIN_DB)[
        CHANGE_SLOT:, 0
    ]
    return (
        int(np.flatnonzero(excess_db(network, power).max(axis=-1) > ROUNDING_DB).max(initial=-1))
        + 1
    )


def _limits(network: Network) -> list:
    return network.links.limits(ReceiverLimit)


def _measure(
    case: tuple[str, int, Sequence[str]],
) -> tuple[dict[str, tuple[float, float]], int] | None:
    network = draw(*case[:2])
    if network.size > MOST_LINKS or not _limits(network):
        return None
    evaluators = {
        margin: Evaluator(Timeline(network), "utility", None, True, margin)
        for margin in (None, MARGIN_DB)
    }
    for evaluator in evaluators.values():
        if (
            target := evaluator.target(evaluator.timeline.span_at(0))
        ) is None or target.optimum.slack_links:
            return None
    trials = {name: trial for name, trial in TRIALS.items() if name in case[2]}
    results = {
        name: _settling(evaluators[trial.margin_db], trial) for name, trial in trials.items()
    }
    return results, _slots_to_give_way(network)


def print_settling(pool: ProcessPoolExecutor, seeds: range, names: Sequence[str]) -> None:
    cases = [(family, seed, names) for family in FAMILIES for seed in seeds]
    measured = {
        case[:2]: row for case, row in zip(cases, pool.map(_measure, cases), strict=True) if row
    }
    print(f"{len(measured)} networks, {HORIZON} slots each\n")
    print(
        "| | Broke a limit | Worst excess, dB | Settled within 1,500 slots | Median slots | Most slots |"
    )
    print("|---" * 6 + "|")
    for name in names:
        slots, worst = np.array([row[name] for row, _ in measured.values()]).T
        cells = (worst > ROUNDING_DB).sum(), f"{worst.max():.4f}", (slots <= 1500).sum()
        print(
            f"| {name} |",
            *(f"{cell} |" for cell in cells),
            f"{np.nanmedian(slots):.0f} | {np.nanmax(slots):.0f} |",
        )
    print(
        f"\nMost slots in breach after all limits appear at once: {max(slots for _, slots in measured.values())}"
    )
    for (family, seed), (row, _) in measured.items():
        if failed := [name for name, (slots, _) in row.items() if not slots <= 1500]:
            print(f"Not settled: {family}, seed {seed}: {'; '.join(failed)}")


class _CrossFading(ClarkeFading):
    def at(self, slot: int) -> np.ndarray:
        factors = super().at(slot)
        return np.where(np.eye(factors.shape[-1], dtype=bool), 1.0, factors)


class Disturbance(NamedTuple):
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


def _disturbed(case: tuple[str, int, int, bool]) -> tuple[np.ndarray, float]:
    """Each receiver's share of slots in breach, and the weighted mean over links and slots of the SINR in dB."""
    name, seed, slots, protected = case
    network, own = (
        read_scenario(str(Path(__file__).with_name("five-primaries.toml"))).network,
        DISTURBANCES[name],
    )
    fading = own.doppler and own.fading(seed, 1, network.size, own.doppler, 0.0)
    timeline = Timeline(network, faults=own.faults, fading=fading)
    powers = powers_of(
        timeline, slots, *((MARGIN_DB, OUTAGE) if protected else (None, None)), seed
    )[:, 0]
    breaches, sinr_db = np.zeros(network.size), np.zeros(network.size)
    for slot, power in enumerate(powers):
        now = timeline.network_at(slot)
        breaches += excess_db(now, power) > 0
        sinr_db += 10 * np.log10(now.sinr(power)[0])
    return breaches / slots, np.average(sinr_db / slots, weights=network.links.weight)


def print_outages(pool: ProcessPoolExecutor, seeds: range, slots: int) -> None:
    print(
        f"\nprotect_outage = {OUTAGE}, {len(seeds)} runs of {slots:,} slots; the worst receiver of the worst run\n"
    )
    print("| | Outage without protection | With | Cost in utility, dB |\n" + "|---" * 4 + "|")
    for name in DISTURBANCES:
        without, guarded = (
            list(pool.map(_disturbed, [(name, s, slots, on) for s in seeds]))
            for on in (False, True)
        )
        cost = np.mean([free[1] - own[1] for free, own in zip(without, guarded, strict=True)])
        outages = (max(share.max() for share, _ in runs) for runs in (without, guarded))
        print(
            f"| {name} |", *(f"{outage:.2%} |" for outage in outages), f"{cost:.2f} |", flush=True
        )


def draw_example(path: Path) -> None:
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
    axes.axhline(-38, color="black", linestyle=":", linewidth=1, label="Limit")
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
            print_settling(pool, range(first_seed, first_seed + networks), names)
        if runs:
            print_outages(pool, range(first_seed, first_seed + runs), slots)


if __name__ == "__main__":
    main()
