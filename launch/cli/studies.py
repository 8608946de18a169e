"""The commands that run many times and draw the outcome: sweep, compare and reproduce."""

import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...nodes.base.errors import InputError
from ...nodes.base.notices import SinrlabWarning
from . import options
from .display import progress_bar, say, show, warn

if TYPE_CHECKING:
    from ..sweeps.breaking import BreakingPoint
    from ..sweeps.compare.comparison import Comparison
    from ..sweeps.results import Sweep


def _grid(vary: tuple[str, ...]) -> dict[str, list[Any]]:
    from ...coordinator.scenario.settings import parse_value, split_outside_brackets, split_setting

    grid = {
        key: [parse_value(value) for value in split_outside_brackets(values, ",")]
        for key, values in map(split_setting, vary)
    }
    if len(grid) < len(vary):
        raise InputError("--vary names a key twice; list all its values in one")
    return grid


def _show(outcome: "Sweep | BreakingPoint | Comparison", as_json: bool) -> None:
    from ..sweeps import breaking, results
    from ..sweeps.compare import comparison, presentation
    from ..sweeps.summaries import tables

    if isinstance(outcome, results.Sweep):
        result, shown, content = outcome, tables.sweep_tables(outcome.survey), _sweep_json(outcome)
    elif isinstance(outcome, comparison.Comparison):
        content = _sweep_json(outcome) | {"methods": outcome.methods, "page": str(outcome.page)}
        result, shown = outcome, presentation.comparison_tables(outcome)
    else:
        result, shown, content = outcome.sweep, [breaking.breaking_table(outcome)], outcome.summary
    if as_json:
        options.print_json({"status": "finished", **content})
        return
    for table in shown:
        show(table)
    say(
        f"Trials, summary and plots: {result.folder}"
        + (f"; page: {content['page']}" if "page" in content else "")
    )
    warn(result.warnings)


def _sweep_json(result: "Sweep | Comparison") -> dict[str, Any]:
    from ...nodes.base.notices import notices_json
    from ...nodes.base.numerics import finite
    from ..sweeps.results import Sweep

    summary = [row | {"mean": row["mean"] and finite(row["mean"])} for row in result.summary]
    return {
        "folder": str(result.folder),
        "trials": result.survey.tally.counts["trials"]
        if isinstance(result, Sweep)
        else len(result.rows),
        "summary": summary,
        **notices_json(result.warnings),
    }


def _range(text: str) -> tuple[str, float, float]:
    key, _, ends = text.partition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(f"--breaking-point {text!r} must have the form KEY=LOW:HIGH") from None
    return key.strip(), low, high


_vary = click.option(
    "--vary",
    multiple=True,
    metavar="KEY=A,B,C",
    help="Try these values of a scenario key. May be repeated; the first key goes along the plots' axis.",
)
_running = options.together(
    click.option(
        "--networks",
        type=click.IntRange(min=1),
        default=1,
        help="How many random networks to draw at each point. [default: 1]",
    ),
    options.experiment,
    click.option(
        "--engine",
        type=click.Choice(["inline", "cluster"]),
        default="inline",
        help="Arrays, or real processes for each trial. [default: inline]",
    ),
    click.option(
        "--workers", type=click.IntRange(min=1), help="Processes to use. [default: all cores]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    options.optimum,
    click.option(
        "--figures",
        type=click.Choice(["pdf", "svg", "png", "none"]),
        multiple=True,
        default=("png", "pdf"),
        help="A format to write the plots in. May be repeated. [default: png and pdf]",
    ),
    options.as_json,
)


@click.command()
@options.source
@_vary
@click.option(
    "--seeds",
    type=click.IntRange(min=1),
    help="Trials with different random faults on each network. [default: 10; 40 for a breaking point]",
)
@click.option(
    "--breaking-point",
    metavar="KEY=LOW:HIGH",
    help="Instead of a grid, search this range for the level at which half of the trials fail.",
)
@click.option(
    "--criterion",
    type=click.Choice(["protection", "utility", "either", "air"]),
    help="A trial fails if it breaks a primary user's limit at the end (protection), misses the optimal utility, "
    "does either, or breaks such a limit in too many slots (air). [default: either]",
)
@click.option(
    "--allocation",
    type=click.Choice(["last", "mean", "weighted"]),
    help="The powers to judge: the last, their plain mean or their weighted average. [default: weighted]",
)
@click.option(
    "--tolerance-db",
    type=options.POSITIVE,
    help="The dB by which a trial may miss and still pass. [default: 0.1]",
)
@click.option(
    "--outage",
    type=click.FloatRange(0, 1, max_open=True),
    help="With --criterion air: the share of slots in which a primary user's limit may be broken. [default: 0.05]",
)
@_running
def sweep(
    source: str,
    settings: tuple[str, ...],
    faults: tuple[str, ...],
    seed: int | None,
    slots: int | None,
    vary: tuple[str, ...],
    breaking_point: str | None,
    as_json: bool,
    **rest: Any,
) -> None:
    """Run and plot a grid of settings and seeds."""
    from ..sweeps import breaking, grid, study

    given = {key: value for key, value in rest.items() if value is not None}
    given["figures"] = [kind for kind in given["figures"] if kind != "none"]
    if breaking_point is None and given.keys() & {"criterion", "allocation", "tolerance_db"}:
        raise click.UsageError(
            "--criterion, --allocation and --tolerance-db go with --breaking-point"
        )
    if "outage" in given and given.get("criterion") != "air":
        raise click.UsageError("--outage goes with --criterion air")
    if "allocation" in given and given.get("criterion") == "air":
        raise click.UsageError(
            "--criterion air judges the powers sent, so it takes no --allocation"
        )
    if breaking_point is not None and vary:
        raise click.UsageError("--breaking-point searches along one key; fix the others with --set")
    scenario = options.load_scenario(
        source, settings, faults, seed=seed, **{"algorithm.slots": slots}
    )
    search = {
        key: given.pop(key)
        for key in ("criterion", "allocation", "tolerance_db", "outage")
        if key in given
    }
    figures = given.pop("figures")
    with progress_bar() as bar:
        given |= {"progress": bar, "announce": partial(say, err=True)}
        if breaking_point is None:
            outcome = grid.run_grid(scenario, _grid(vary), study.Options(**given), figures)
        else:
            key, low, high = _range(breaking_point)
            wanted = breaking.Search(key, (low, high), **search)
            outcome = breaking.search(
                scenario, wanted, study.Options(given.pop("seeds", 40), **given), figures
            )
    _show(outcome, as_json)


@click.command()
@options.source
@click.option(
    "--methods",
    required=True,
    metavar="A,B",
    help="The methods to compare, such as wmmse,adp[step=0.3]; see sinrlab methods. Differences are from the first.",
)
@click.option(
    "--powers",
    multiple=True,
    metavar="[LABEL=]FILE",
    help="Also compare powers computed elsewhere: a file with one row a network, or see --power-axes.",
)
@click.option(
    "--power-unit",
    type=click.Choice(["mW", "W", "dBm", "share"]),
    help="The unit of --powers; a share is of each link's p_max.",
)
@click.option(
    "--power-axes",
    multiple=True,
    metavar="[LABEL=]A,B",
    help="The axes of --powers in order, of network, slot or sample, link and channel.",
)
@_vary
@click.option(
    "--seeds",
    type=click.IntRange(min=1),
    help="Trials with different random faults on each network. [default: 10; 1 with --networks]",
)
@_running
def compare(
    source: str, settings: tuple[str, ...], faults: tuple[str, ...], as_json: bool, **given: Any
) -> None:
    """Compare methods on the same networks and faults."""
    from ..sweeps.compare.run import run_comparison, usual_seeds
    from ..sweeps.compare.spec import plan_comparison
    from ..sweeps.options import Options

    named = {"seed": given.pop("seed"), "algorithm.slots": given.pop("slots")}
    scenario = options.load_scenario(source, settings, faults, **named)
    listed: list[str] = given.pop("powers")
    powers = {
        own.split("=")[0] if "=" in own else Path(own).stem: own.split("=", 1)[-1] for own in listed
    }
    if len(powers) < len(listed):
        raise click.UsageError(
            "two files of --powers have one name; label them, as in mine=powers.npy"
        )
    axes: dict[str, str] = {}
    named_axes: tuple[str, ...] = given.pop("power_axes")
    for text in sorted(named_axes, key=lambda text: "=" in text):
        label, _, names = text.rpartition("=")
        axes |= dict.fromkeys([label] if label or not powers else powers, names)
    methods, unit = given.pop("methods"), given.pop("power_unit")
    base, spec = plan_comparison(scenario, methods, powers, unit, given["networks"], axes)
    vary, figures = (
        _grid(given.pop("vary")),
        [kind for kind in given.pop("figures") if kind != "none"],
    )
    given["seeds"] = given["seeds"] or usual_seeds(given["networks"])
    with progress_bar() as bar:
        running = Options(**given, progress=bar, announce=partial(say, err=True))
        outcome = run_comparison(base, spec, vary, running, figures)
    _show(outcome, as_json)


def resume_sweep(folder: Path, as_json: bool) -> None:
    from ..sweeps import stored

    with progress_bar() as bar:
        outcome = stored.finish_study(folder, bar)
    _show(outcome, as_json)


@click.command()
@click.option(
    "--engine",
    type=click.Choice(["cluster", "inline"]),
    default="cluster",
    help="Real processes, or arrays. [default: cluster]",
)
@click.option("--out", type=options.PATH, help="The folder to write. [default: in logs/]")
def reproduce(engine: Any, out: Path | None) -> None:
    """Repeat the paper's experiment beside its printed results.

    It runs the paper's ten links without and with errors, prints each link's result (the paper's Table III), and draws
    the violation of the limits against the slot (its Figure 1).
    """
    from ...coordinator.log.folder import new_folder
    from ..api.functions import report, run
    from ..present.runs.paper import table_three

    folder = new_folder(out, "reproduce")
    # The printed table is of a run that has not quite settled.
    with warnings.catch_warnings(action="ignore", category=SinrlabWarning):
        exact, disturbed = (
            run(name, engine=engine, out=folder / name) for name in ("paper", "paper-errors")
        )
    show(
        table_three(
            exact.stored.summary.points["last"], disturbed.stored.summary.points["weighted"]
        )
    )
    page = report(disturbed, folder / "report.html", ["pdf", "png"])
    say(f"Fig. 1: {folder / 'report-figures' / 'violation.pdf'}")
    say(f"Report: {page}")
