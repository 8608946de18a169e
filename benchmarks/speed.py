"""sinrlab beside its last release, a bare ZeroMQ relay, DISROPT and tvopt, in turns within one run.

Use `make bench`.

It needs Linux, and Open MPI for DISROPT. Cells are `median (least to most)`; a ratio is taken
within each turn.
"""

import os
import platform
import shutil
import sys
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
RAYLEIGH = """
channel = { model = "rayleigh" }
layout = { links = 10 }
defaults = { noise = "1 mW", p_max = "1 mW", utility = "rate" }
algorithm = { method = "wmmse", slots = 100 }
"""


class Bench(NamedTuple):
    turns: int
    release: str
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


def commands(bench: Bench) -> None:
    heading("Whole commands, in seconds", "Work", "sinrlab", "Last release", "Times faster")
    sweep, run = (
        ("sweep", "network.toml", "--slots", 3000),
        ("run", "network.toml", *INLINE, "--slots"),
    )
    work = {
        "200 networks of 10 links": (10, (*sweep, "--networks", 200, "--seeds", 1)),
        "50 links, 100 seeds, 30% lost": (50, (*sweep, "--seeds", 100, *LOSS)),
        "One run of 10 links, 3,000 slots": (10, (*run, 3000)),
        "One run of 10 links, 50,000 slots": (10, (*run, 50_000)),
    }
    for name, (links, words) in work.items():
        timed = partial(probes.seconds_of, scenario=probes.random_network(links))
        now, then = in_turns(
            bench.turns, partial(timed, SINRLAB, *words), partial(timed, bench.release, *words)
        )
        row(name, spread(now), spread(then), spread(then / now))
    heading(
        "10,000 networks, 100 slots of WMMSE, in seconds", "sinrlab", "Plain NumPy", "Seconds more"
    )
    words = ("sweep", "network.toml", "--networks", 10_000, "--seeds", 1, "--no-optimum")
    ours, plain = in_turns(
        bench.turns,
        partial(probes.seconds_of, SINRLAB, *words, scenario=RAYLEIGH),
        partial(probes.seconds_of, sys.executable, probes.HERE / "plain_wmmse.py", 10_000, 10, 100),
    )
    row(spread(ours), spread(plain), spread(ours - plain))


def _rate(*arguments: object, **options: object) -> Callable[[], float]:
    return lambda: probes.run(*arguments, **options).rate


def cluster(bench: Bench) -> None:
    heading("Cluster on TCP", "Links", "System", "Rounds a second", "Share of the bare relay's")
    for links, rounds in ROUNDS.items():
        systems = {
            "Bare relay": partial(probes.relay, links, rounds),
            "sinrlab": _rate(links, rounds, *TCP),
            "sinrlab, 30% lost": _rate(links, rounds, *TCP, *LOSS),
            "Bare relay, scheduled as sinrlab is": partial(
                probes.relay, links, rounds, batch_policy=True
            ),
            "Last release": _rate(links, rounds, *TCP, program=bench.release),
            "Last release, 30% lost": _rate(links, rounds, *TCP, *LOSS, program=bench.release),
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
    columns = "Run", "Slots a second", "Fraction of the bare relay's", "Times the last release's"
    heading("Ten links on TCP, or four on several channels", *columns)
    runs = {
        "Protected": (10, "--set", "algorithm.protect=true"),
        "Prices 3 slots late": (10, "--fault", "delay:price:delay=3"),
        "1 dB of noise on the SINR": (10, "--fault", "gaussian:sinr:std=1,mode=db"),
        "4 links on 4 channels": (
            4,
            "--set",
            "channels=4",
            "--set",
            "layout.kinds=[{p_max='0 dBm'}]",
        ),
    }
    for name, (links, *flags) in runs.items():
        relay, now, then = in_turns(
            bench.turns,
            partial(probes.relay, links, 2000),
            _rate(links, 2000, *TCP, *flags),
            _rate(links, 1000, *TCP, *flags, program=bench.release),
        )
        row(name, spread(now), spread(now / relay), spread(now / then))


def load(bench: Bench) -> None:
    """Each link has one message down and one up a round, and as many for its first report."""
    heading(
        "1,000 links for 20 slots, with every core otherwise busy",
        "System",
        "Messages over 42,000, %",
    )

    def extra(program: str) -> float:
        return 100 * (
            probes.run(1000, 20, "--deadline", 120, program=program).messages["sent"] / 42_000 - 1
        )

    with probes.busy_cores():
        shares = in_turns(bench.turns, partial(extra, SINRLAB), partial(extra, bench.release))
    for name, ours in zip(("sinrlab", "Last release"), shares, strict=True):
        row(name, spread(ours))


def hosts(bench: Bench) -> None:
    heading(
        "The coordinator of 1,000 links on 4 nodes",
        "A round takes",
        "sinrlab",
        "Last release",
        "Times less",
    )

    def needs(program: str, rounds: int) -> tuple[float, ...]:
        short, long = (
            probes.run(1000, slots, program=program, hosts=4).messages for slots in (5, 5 + rounds)
        )
        traffic = [(long[key] - short[key]) / rounds for key in ("bytes", "sent")]
        return 1e3 * probes.costs(1000, 4, program).coordinator, traffic[0] / 1e3, traffic[1]

    now, then = in_turns(
        bench.turns, partial(needs, SINRLAB, 200), partial(needs, bench.release, 20)
    )
    for name, ours, old in zip(("CPU, ms", "Traffic, kB", "Messages"), now, then, strict=True):
        row(name, spread(ours), spread(old), spread(old / ours))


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
    for part in (commands, cluster, disturbed, load, hosts, growth, model, watching)
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option(
    "--release", required=True, type=click.Path(exists=True, resolve_path=True), help="Its command."
)
@click.option(
    "--peers", type=click.Path(exists=True), help="A Python that has DISROPT, mpi4py and tvopt."
)
@click.option("--turns", default=3, type=click.IntRange(1, 50))
def main(parts: tuple[str, ...], release: str, peers: str | None, turns: int) -> None:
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
