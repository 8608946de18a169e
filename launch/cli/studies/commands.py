"""The commands `sweep` and `compare`, with their flags."""

from pathlib import Path
from typing import Any

import click

from .. import options
from ..display import Messages, progress_bar
from .flags import (
    SEARCH_FLAGS,
    check_search_flags,
    figure_formats,
    parse_grid,
    parse_power_axes,
    parse_powers,
    parse_range,
)
from .output import print_outcome

_BREAKING_POINT_SEEDS = 40

_vary = click.option(
    "--vary",
    multiple=True,
    metavar="KEY=A,B,C",
    help="Try these values of a scenario key. May be repeated; "
    "the first key goes along the plots' axis.",
)
_study_options = options.together(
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
    options.details,
    options.as_json,
)


@click.command()
@options.source
@options.method
@_vary
@click.option(
    "--seeds",
    type=click.IntRange(min=1),
    help="Trials with different random faults on each network. "
    "[default: 10; 40 for a breaking point]",
)
@click.option(
    "--breaking-point",
    metavar="KEY=LOW:HIGH",
    help="Instead of a grid, search this range for the level at which half of the trials fail.",
)
@click.option(
    "--criterion",
    type=click.Choice(["protection", "utility", "either", "air"]),
    help="A trial fails if it violates a primary user's constraint at the end (protection), "
    "misses the optimal utility, does either, or violates such a constraint in too many slots "
    "(air). [default: either]",
)
@click.option(
    "--allocation",
    type=click.Choice(["last", "mean", "weighted"]),
    help="The powers to judge: the last, their running average (mean) or their weighted average. "
    "[default: weighted]",
)
@click.option(
    "--tolerance-db",
    type=options.POSITIVE,
    help="The dB by which a trial may miss and still pass. [default: 0.1]",
)
@click.option(
    "--outage",
    type=click.FloatRange(0, 1, max_open=True),
    help="With --criterion air: the fraction of slots in which a primary user's constraint "
    "may be violated. [default: 0.05]",
)
@_study_options
def sweep(
    source: str,
    settings: tuple[str, ...],
    faults: tuple[str, ...],
    seed: int | None,
    slots: int | None,
    vary: tuple[str, ...],
    method: str | None,
    breaking_point: str | None,
    seeds: int | None,
    figures: tuple[str, ...],
    details: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Run and plot a grid of settings and seeds."""
    from ...sweeps import breaking, grid
    from ...sweeps.options import Options

    # Each of the other flags is a field of `Search` or of `Options`, which have the defaults.
    flags = {key: value for key, value in flags.items() if value is not None}
    search_flags = {key: flags.pop(key) for key in SEARCH_FLAGS if key in flags}
    check_search_flags(search_flags, breaking_point is not None, bool(vary))
    if seeds is not None:
        flags["seeds"] = seeds
    elif breaking_point is not None:
        flags["seeds"] = _BREAKING_POINT_SEEDS
    flag_settings = {"seed": seed, "algorithm.slots": slots}
    scenario = options.load_scenario(source, settings, faults, flag_settings, method)
    formats = figure_formats(figures)

    messages = Messages(unlimited=details or as_json)
    with progress_bar() as bar:
        study_options = Options(**flags, progress=bar, announce=messages.say)
        if breaking_point is None:
            outcome = grid.run_grid(scenario, parse_grid(vary), study_options, formats)
        else:
            key, low, high = parse_range(breaking_point)
            search = breaking.Search(key, (low, high), **search_flags)
            outcome = breaking.search(scenario, search, study_options, formats)
    print_outcome(outcome, scenario.name, as_json, details, messages)


@click.command()
@options.source
@click.option(
    "--methods",
    required=True,
    metavar="A,B",
    help="The methods to compare, such as wmmse,adp[step=0.3]; see sinrlab methods. "
    "Differences are from the first.",
)
@click.option(
    "--powers",
    multiple=True,
    metavar="[LABEL=]FILE",
    help="Also compare powers computed elsewhere: a file with one row per network, "
    "or see --power-axes.",
)
@click.option(
    "--power-unit",
    type=click.Choice(["mW", "W", "dBm", "share"]),
    help="The unit of --powers; share is a fraction of each link's p_max.",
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
@click.option(
    "--latex",
    "latex_file",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Also write a LaTeX table of the results, for the package booktabs.",
)
@_study_options
def compare(
    source: str,
    settings: tuple[str, ...],
    faults: tuple[str, ...],
    seed: int | None,
    slots: int | None,
    methods: str,
    powers: tuple[str, ...],
    power_unit: str | None,
    power_axes: tuple[str, ...],
    vary: tuple[str, ...],
    seeds: int | None,
    networks: int,
    latex_file: Path | None,
    figures: tuple[str, ...],
    details: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Compare methods on the same networks and faults."""
    from ...present import latex
    from ...sweeps.compare.run import run_comparison, usual_seeds
    from ...sweeps.compare.spec import plan_comparison
    from ...sweeps.options import Options

    flag_settings = {"seed": seed, "algorithm.slots": slots}
    scenario = options.load_scenario(source, settings, faults, flag_settings)
    if latex_file is not None:
        latex.check_path(latex_file)
    power_files = parse_powers(powers)
    axes = parse_power_axes(power_axes, list(power_files))
    base, spec = plan_comparison(scenario, methods, power_files, power_unit, networks, axes)
    grid = parse_grid(vary)
    messages = Messages(unlimited=details or as_json)
    with progress_bar() as bar:
        study_options = Options(
            seeds=seeds or usual_seeds(networks),
            networks=networks,
            progress=bar,
            announce=messages.say,
            **flags,
        )
        outcome = run_comparison(base, spec, grid, study_options, figure_formats(figures))
    if latex_file is not None:
        outcome.to_latex(latex_file)
    print_outcome(outcome, scenario.name, as_json, details, messages)
