"""The commands that run many times and draw the outcome: sweep and reproduce."""

from pathlib import Path
from typing import Any

import click

from ...nodes.base.errors import InputError
from . import options
from .display import progress_bar, say, show, warn


def _grid(vary: tuple[str, ...]) -> dict[str, list[Any]]:
    from ...coordinator.scenario.settings import parse_value, split_outside_brackets, split_setting

    grid = {
        key: [parse_value(value) for value in split_outside_brackets(values, ",")]
        for key, values in map(split_setting, vary)
    }
    if len(grid) < len(vary):
        raise InputError("--vary names a key twice; list all its values in one")
    return grid


def _study(
    scenario: Any, vary: dict[str, Any], span: tuple[str, float, float] | None, as_json: bool, **given: Any
) -> None:
    from ..sweeps import breaking, grid, tables

    with progress_bar() as bar:
        if span is None:
            result = grid.sweep(scenario, vary, progress=bar, **given)
            folder, table = result.folder, tables.sweep_table(result)
            content = {"folder": str(folder), "trials": len(result.rows), "summary": result.summary}
        else:
            found = breaking.breaking_point(scenario, *span, progress=bar, **given)
            folder, table, content = found.sweep.folder, tables.breaking_table(found), found.summary
    if as_json:
        options.print_json({"status": "finished", **content})
    else:
        show(table)
        say(f"Trials, summary and plots: {folder}")


def _range(text: str) -> tuple[str, float, float]:
    key, _, ends = text.partition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(f"--breaking-point {text!r} must have the form KEY=LOW:HIGH") from None
    return key.strip(), low, high


@click.command()
@options.source
@click.option(
    "--vary", multiple=True, metavar="KEY=A,B,C", help="Values of a scenario key. The first goes along the plots' axis."
)
@click.option("--seeds", type=click.IntRange(min=1), help="Seeds at each point. [default: 10; 40 for a breaking point]")
@click.option("--networks", type=click.IntRange(min=1), default=1, help="Random networks at each point.")
@click.option("--breaking-point", metavar="KEY=LOW:HIGH", help="Find the level at which half of the trials fail.")
@click.option(
    "--criterion", type=click.Choice(["protection", "utility", "either"]), help="What failing means. [default: either]"
)
@click.option(
    "--allocation", type=click.Choice(["last", "mean", "weighted"]), help="What is judged. [default: weighted]"
)
@click.option("--tolerance-db", type=options.POSITIVE, help="By how much it may miss. [default: 0.1]")
@options.experiment
@click.option("--engine", type=click.Choice(["inline", "cluster"]), default="inline", show_default=True)
@click.option("--workers", type=click.IntRange(min=1), help="Processes to use. [default: all cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--optimum/--no-optimum", default=None, help="Solve for gaps to the optimum. [default: up to 250 powers]")
@click.option(
    "--figures",
    type=click.Choice(["pdf", "svg", "png", "none"]),
    multiple=True,
    default=("png", "pdf"),
    help="[default: png and pdf]",
)
@options.as_json
def sweep(
    source: str,
    settings: tuple[str, ...],
    faults: tuple[str, ...],
    seed: int | None,
    vary: tuple[str, ...],
    breaking_point: str | None,
    as_json: bool,
    **rest: Any,
) -> None:
    """Run and plot a grid of settings and seeds."""
    given = {key: value for key, value in rest.items() if value is not None}
    given["figures"] = [kind for kind in given["figures"] if kind != "none"]
    if breaking_point is None and given.keys() & {"criterion", "allocation", "tolerance_db"}:
        raise click.UsageError("--criterion, --allocation and --tolerance-db go with --breaking-point")
    if breaking_point is not None and vary:
        raise click.UsageError("--breaking-point searches along one key; fix the others with --set")
    scenario = options.load_scenario(source, settings, faults, seed=seed)
    warn(scenario.notes)
    _study(scenario, _grid(vary), None if breaking_point is None else _range(breaking_point), as_json, **given)


def resume_sweep(folder: Path, as_json: bool) -> None:
    from ...coordinator.log.folder import read_json
    from ..sweeps.study import FORMAT

    stored = read_json(folder / "sweep.json", FORMAT)
    given = {name: stored[name] for name in ("seeds", "networks", "engine", "force", "optimum")}
    search: dict[str, Any] = stored.get("breaking_point", {})
    span = (search.pop("key"), *search.pop("range")) if search else None
    _study(folder / "scenario.toml", stored.get("vary", {}), span, as_json, out=folder, **given, **search)


@click.command()
@click.option("--engine", type=click.Choice(["cluster", "inline"]), default="cluster", show_default=True)
@click.option("--out", type=options.PATH, help="The folder to write. [default: in logs/]")
def reproduce(engine: Any, out: Path | None) -> None:
    """Redraw the paper's Table III and Figure 1."""
    from ...coordinator.log.folder import new_folder
    from ..api.functions import run
    from ..present.page import report
    from ..present.paper import table_three

    folder = new_folder(out, "reproduce")
    exact, disturbed = (run(name, engine=engine, out=folder / name) for name in ("paper", "paper-errors"))
    show(table_three(exact, disturbed))
    page = report(disturbed, folder / "report.html", ["pdf", "png"])
    say(f"Fig. 1: {folder / 'report-figures' / 'violation.pdf'}")
    say(f"Report: {page}")
