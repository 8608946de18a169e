"""sinrlab beside a bare ZeroMQ relay, DISROPT and tvopt, measured in turns within one run. Use `make bench`.

It needs Linux, and Open MPI for DISROPT. Cells are `median (least to most)`; a ratio is taken within each turn.
"""

import os
import platform
import shutil
from collections.abc import Callable, Sequence

import click
import numpy as np
import probes

ROUNDS = {10: 3000, 50: 500, 1000: 25}
TCP = ("--transport", "tcp")
AUGMENTED = ("--set", "algorithm.method=augmented")
INLINE = ("--engine", "inline")


def spread(values: Sequence[float]) -> str:
    def short(value: float) -> str:
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    return f"{short(float(np.median(values)))} ({short(min(values))} to {short(max(values))})"


def in_turns(turns: int, measures: dict[str, Callable[[], float]]) -> dict[str, np.ndarray]:
    taken = [[measure() for measure in measures.values()] for _ in range(turns)]
    return dict(zip(measures, np.array(taken).T, strict=True))


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _contenders(links: int, rounds: int, peers: str | None, starts: list[float]) -> dict[str, Callable[[], float]]:
    def gradient() -> float:
        finished = probes.run(links, rounds, *TCP)
        starts.append(finished.first_slot)
        return finished.rate

    measures = {
        "sinrlab": gradient,
        "sinrlab, augmented": lambda: probes.run(links, rounds, *TCP, *AUGMENTED).rate,
        "bare relay": lambda: probes.relay(links, rounds),
        "bare relay with msgpack": lambda: probes.relay(links, rounds, encoded=True),
    }
    if links <= 50:
        measures["sinrlab, direct topology"] = lambda: probes.run(links, rounds // 4, *TCP, "--topology", "direct").rate
    if links <= 50 and peers and shutil.which("mpirun"):
        measures["DISROPT, TCP"] = lambda: probes.disropt(peers, links, rounds // 6, "tcp")
        measures["DISROPT, shared memory"] = lambda: probes.disropt(peers, links, rounds // 6, "vader")
    return measures


def cluster(turns: int, peers: str | None) -> None:
    heading("Cluster on TCP", "Links", "System", "Rounds a second", "sinrlab's rate over it")
    starts: dict[int, list[float]] = {links: [] for links in ROUNDS}
    for links, rounds in ROUNDS.items():
        rates = in_turns(turns, _contenders(links, rounds, peers, starts[links]))
        for name, own in rates.items():
            row(links, name, spread(own), "" if name == "sinrlab" else spread(rates["sinrlab"] / own))
    heading("Start-up", "Command", "Seconds")
    for links, seconds in starts.items():
        row(f"`run`, {links} links, to the first slot", spread(seconds))
    row("`--help`", spread([probes.seconds_of("--help") for _ in range(2 * turns)]))


def inline(turns: int, peers: str | None) -> None:
    heading("Inline engine, 10 links", "System", "Network-slots a second", "Over tvopt")
    sweep = ("sweep", "paper-errors", "--seeds", 1000, "--figures", "none")
    measures = {
        "one run": lambda: probes.run(10, 20_000, *INLINE).rate,
        "one run, augmented": lambda: probes.run(10, 5_000, *INLINE, *AUGMENTED).rate,
        "1,000 seeds of 3,000 slots, whole command": lambda: 3e6 / probes.seconds_of(*sweep),
    }
    rates = in_turns(turns, measures | ({"tvopt with noise": lambda: probes.tvopt(peers)} if peers else {}))
    for name, own in rates.items():
        row(name, spread(own), spread(own / rates["tvopt with noise"]) if peers and "tvopt" not in name else "")


def growth(turns: int, peers: str | None) -> None:
    heading("Growth and rest", "Measure", "Figure")
    for name, slots, flags in (("inline", 20_000, INLINE), ("cluster", 2000, TCP)):
        pairs = [(probes.run(10, slots, *flags), probes.run(10, 10 * slots, *flags)) for _ in range(min(turns, 3))]
        row(
            f"{name}: time of {10 * slots:,} slots over {slots:,}",
            spread([b.slot_seconds / a.slot_seconds for a, b in pairs]),
        )
        row(f"{name}: peak memory of the same", spread([b.peak_mb / a.peak_mb for a, b in pairs]))
    large = [probes.run(5000, 100, *INLINE) for _ in range(min(turns, 3))]
    row("5,000 links inline: peak MB", spread([run.peak_mb for run in large]))
    row("5,000 links inline: seconds to the first slot", spread([run.first_slot for run in large]))
    row("5,000 links inline: slots a second", spread([run.rate for run in large]))
    row("a waiting cluster of 10 links: % of a core", spread([100 * probes.waiting_cpu_share() for _ in range(3)]))


def model(turns: int, peers: str | None) -> None:
    """Fit CPU costs at three sizes, and test them on those and two more."""
    fitted, sizes = [10, 100, 1000], [10, 30, 100, 300, 1000]
    costs = {
        size: probes.Costs(*np.median([probes.costs(size) for _ in range(min(turns, 3))], axis=0)) for size in sizes
    }
    own = np.polyfit(fitted, [costs[size].coordinator for size in fitted], 2)
    link = np.polyfit(fitted, [costs[size].link for size in fitted], 1)
    print("\nCPU a round, in microseconds.")
    print(f"Coordinator: {1e6 * own[2]:.0f} + {1e6 * own[1]:.1f} M + {1e6 * own[0]:.4f} M^2.")
    print(f"Link: {1e6 * link[1]:.0f} + {1e6 * link[0]:.3f} M.")
    columns = ("Links", "Measured", "Model, here", "Model, coordinator alone", "Link cores that reach it", "MB a link")
    heading("Cost model: rounds a second", *columns)
    for size in (*sizes, 3000, 10_000):
        alone, links = np.polyval(own, size), size * np.polyval(link, size)
        here = 1 / max((alone + links) / (os.cpu_count() or 1), alone / 2)
        measured, memory = (f"{costs[size].rate:.4g}", f"{costs[size].link_mb:.1f}") if size in costs else ("", "")
        row(size, measured, f"{here:.4g}", f"{1 / alone:.4g}", f"{links / alone:.1f}", memory)


PARTS = {part.__name__: part for part in (cluster, inline, growth, model)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--peers", type=click.Path(exists=True), help="A Python that has DISROPT, mpi4py and tvopt.")
@click.option("--turns", default=5, type=click.IntRange(1, 50))
def main(parts: tuple[str, ...], peers: str | None, turns: int) -> None:
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    if not (peers and shutil.which("mpirun")):
        print("DISROPT is left out: it needs --peers, and Open MPI's mpirun.")
    for name in parts or PARTS:
        PARTS[name](turns, peers)


if __name__ == "__main__":
    main()
