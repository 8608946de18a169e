"""sinrlab beside a bare ZeroMQ relay, DISROPT, tvopt and its last release, in turns within one run.

Use `make bench`.

It needs Linux, and Open MPI for DISROPT. Cells are `median (least to most)`; a ratio is taken
within each turn.
"""

import os
import platform
import shutil
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import click
import cost_model
import numpy as np
import probes
from probes import SINRLAB

ROUNDS = {10: 4000, 50: 1000, 1000: 100}
TCP = ("--transport", "tcp")
INLINE = ("--engine", "inline")
LOSS = ("--fault", "drop:price:probability=0.3")
SWEEP = ("sweep", "network.toml", "--slots", 3000)
RUN_INLINE = ("run", "network.toml", *INLINE, "--slots")
# The number of links, and the command's arguments.
COMMANDS = {
    "200 networks of 10 links": (10, (*SWEEP, "--networks", 200, "--seeds", 1)),
    "50 links, 100 seeds, 30% lost": (50, (*SWEEP, "--seeds", 100, *LOSS)),
    "One run of 10 links, 3,000 slots": (10, (*RUN_INLINE, 3000)),
    "One run of 10 links, 50,000 slots": (10, (*RUN_INLINE, 50_000)),
}
# The number of links, and the flags.
DISTURBED = {
    "Protected": (10, ("--set", "algorithm.protect=true")),
    "Prices 3 slots late": (10, ("--fault", "delay:price:delay=3")),
    "1 dB of noise on the SINR": (10, ("--fault", "gaussian:sinr:std=1,mode=db")),
    "4 links on 4 channels": (
        4,
        ("--set", "channels=4", "--set", "layout.kinds=[{p_max='0 dBm'}]"),
    ),
}


class Bench(NamedTuple):
    turns: int
    release: str | None
    peers: str | None


def spread(values: Sequence[float]) -> str:
    def short(value: float) -> str:
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    return f"{short(float(np.median(values)))} ({short(min(values))} to {short(max(values))})"


def in_turns(turns: int, *measures: Callable[[], object]) -> np.ndarray:
    """`[measure, ..., turn]`."""
    return np.moveaxis(np.array([[measure() for measure in measures] for _ in range(turns)]), 0, -1)


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _seconds(program: str, links: int, words: Sequence[object]) -> Callable[[], float]:
    return partial(probes.seconds_of, program, *words, scenario=probes.random_network(links))


def commands(bench: Bench) -> None:
    heading("Whole commands", "Work", "Seconds")
    for name, (links, words) in COMMANDS.items():
        row(name, spread(in_turns(bench.turns, _seconds(SINRLAB, links, words))[0]))


def _rate(*arguments: object, **options: object) -> Callable[[], float]:
    return lambda: probes.run(*arguments, **options).rate


def cluster(bench: Bench) -> None:
    heading("Cluster on TCP", "Links", "System", "Rounds a second", "Fraction of the bare relay's")
    for links, rounds in ROUNDS.items():
        systems = {
            "Bare relay": partial(probes.relay, links, rounds),
            "sinrlab": _rate(links, rounds, *TCP),
            "sinrlab, 30% lost": _rate(links, rounds, *TCP, *LOSS),
            "Bare relay, scheduled as sinrlab is": partial(
                probes.relay, links, rounds, batch_policy=True
            ),
        }
        if links <= 50:
            systems["sinrlab, direct topology"] = _rate(
                links, rounds // 10, *TCP, "--topology", "direct"
            )
        if links <= 50 and bench.peers and shutil.which("mpirun"):
            systems["DISROPT"] = partial(probes.disropt, bench.peers, links, rounds // 10)
        rates = in_turns(bench.turns, *systems.values())
        for name, ours in zip(systems, rates, strict=True):
            row(links, name, spread(ours), "" if name == "Bare relay" else spread(ours / rates[0]))


def disturbed(bench: Bench) -> None:
    columns = "Run", "Slots a second", "Fraction of the bare relay's"
    heading("Ten links on TCP, or four on several channels", *columns)
    for name, (links, flags) in DISTURBED.items():
        relay, ours = in_turns(
            bench.turns, partial(probes.relay, links, 2000), _rate(links, 2000, *TCP, *flags)
        )
        row(name, spread(ours), spread(ours / relay))


def release(bench: Bench) -> None:
    """A check that nothing has become slower. The manual does not show it."""
    if bench.release is None:
        print("The last release is left out: it needs --release.")
        return
    heading("Beside the last release", "Work", "Times as fast")
    for name, (links, words) in COMMANDS.items():
        now, then = in_turns(
            bench.turns, _seconds(SINRLAB, links, words), _seconds(bench.release, links, words)
        )
        row(name, spread(then / now))
    clusters = {
        "A cluster of 10 links": (10, ()),
        "The same, 30% lost": (10, LOSS),
        "A cluster of 50 links": (50, ()),
        "The same 50, 30% lost": (50, LOSS),
    }
    for name, (links, flags) in (clusters | DISTURBED).items():
        slots = ROUNDS[links] if name in clusters else 1500
        now, then = in_turns(
            bench.turns,
            _rate(links, slots, *TCP, *flags),
            _rate(links, slots, *TCP, *flags, program=bench.release),
        )
        row(name, spread(now / then))


def load(bench: Bench) -> None:
    """Each link has one message down and one up a round, and as many for its first report."""
    heading("1,000 links for 20 slots, with every core otherwise busy", "Messages over 42,000, %")
    with probes.busy_cores():
        runs = [probes.run(1000, 20, "--deadline", 120) for _ in range(bench.turns)]
    row(spread([100 * (run.messages["sent"] / 42_000 - 1) for run in runs]))


def hosts(bench: Bench) -> None:
    heading("The coordinator of 1,000 links on 4 nodes", "A round takes", "Figure")
    rounds = 100

    def needs() -> tuple[float, ...]:
        short, long = (probes.run(1000, slots, hosts=4).messages for slots in (5, 5 + rounds))
        traffic = [(long[key] - short[key]) / rounds for key in ("bytes", "sent")]
        return 1e3 * probes.costs(1000, 4).coordinator, traffic[0] / 1e3, traffic[1]

    figures = in_turns(bench.turns, needs)[0]
    for name, values in zip(("CPU, ms", "Traffic, kB", "Messages"), figures, strict=True):
        row(name, spread(values))


def growth(bench: Bench) -> None:
    heading("Start-up, growth and rest", "Measure", "Figure")
    turns = range(bench.turns)
    for links in (10, 1000):
        row(
            f"{links:,} links: seconds to the first slot",
            spread([probes.run(links, 1).first_slot for _ in turns]),
        )
    row("`--help`: seconds", spread([probes.seconds_of(SINRLAB, "--help") for _ in turns]))
    for name, slots, flags in (("Inline", 20_000, INLINE), ("Cluster", 2000, TCP)):
        pairs = [(probes.run(10, slots, *flags), probes.run(10, 10 * slots, *flags)) for _ in turns]
        times = spread([long.slot_seconds / short.slot_seconds for short, long in pairs])
        row(f"{name}: time of {10 * slots:,} slots over {slots:,}", times)
        row(
            f"{name}: peak memory of the same",
            spread([long.peak_mb / short.peak_mb for short, long in pairs]),
        )
    large = [probes.run(5000, 100, *INLINE) for _ in turns]
    row("5,000 links inline: peak MB", spread([run.peak_mb for run in large]))
    row("5,000 links inline: slots a second", spread([run.rate for run in large]))
    row(
        "A waiting cluster of 10 links: % of a core",
        spread([100 * probes.waiting_cpu_share() for _ in turns]),
    )
    if bench.peers:
        ours, theirs = in_turns(
            bench.turns, _rate(10, 20_000, *INLINE), partial(probes.tvopt, bench.peers)
        )
        row("10 links inline: slots a second", spread(ours))
        row("The same over tvopt's rounds a second", spread(ours / theirs))


def model(bench: Bench) -> None:
    costs = {
        point: probes.Costs(
            *np.median(
                [probes.costs(*point) for _ in range(bench.turns if point[0] < 3000 else 1)], 0
            )
        )
        for point in cost_model.POINTS
    }
    fitted = cost_model.Model.fit(costs)
    print(f"\n{fitted}")
    heading(
        "Cost model: rounds a second", "Links", "Nodes", "Measured", "Model", "Error", "MB a link"
    )
    for (links, nodes), ours in costs.items():
        rate = fitted.rate_here(links, nodes)
        row(
            f"{links:,}",
            nodes,
            f"{ours.rate:.3g}",
            f"{rate:.3g}",
            f"{rate / ours.rate - 1:+.0%}",
            f"{ours.link_mb:.1f}",
        )
    heading(
        "10,000 links on hosts of 16 cores; ms a round",
        "Hosts",
        *cost_model.PARTS,
        "Rounds a second",
    )
    for count in (16, 32, 64, 128):
        parts = fitted.round_on_hosts(10_000, count, cores=16)
        row(count, *(f"{1e3 * part:.0f}" for part in parts), f"{1 / sum(parts):.1f}")


def watching(bench: Bench) -> None:
    if not shutil.which("chromium"):
        print("Watching is left out: it needs chromium.")
        return
    heading(
        "A watched cluster at full speed: % of the CPU time",
        "Links",
        "The page's server",
        "Chromium",
    )
    for links in (10, 500):
        row(
            f"{links:,}",
            *map(spread, 100 * in_turns(bench.turns, partial(probes.watched, links))[0]),
        )


PARTS = {
    part.__name__: part
    for part in (commands, cluster, disturbed, load, hosts, growth, model, watching, release)
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--release", type=click.Path(exists=True, resolve_path=True), help="Its command.")
@click.option(
    "--peers", type=click.Path(exists=True), help="A Python that has DISROPT, mpi4py and tvopt."
)
@click.option("--turns", default=3, type=click.IntRange(1, 50))
def main(parts: tuple[str, ...], release: str | None, peers: str | None, turns: int) -> None:
    print(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}"
    )
    if not (peers and shutil.which("mpirun")):
        print("DISROPT is left out: it needs --peers, and Open MPI's mpirun.")
    for name in parts or PARTS:
        PARTS[name](Bench(turns, release, peers))


if __name__ == "__main__":
    main()
