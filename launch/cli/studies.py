"""The commands that run many times and draw the outcome: sweep and compare."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...nodes.base.errors import InputError
from . import options
from .display import Messages, progress_bar

if TYPE_CHECKING:
    from ..sweeps.breaking import BreakingPoint
    from ..sweeps.compare.comparison import Comparison
    from ..sweeps.results import Sweep


# The flags of `sweep` that describe the search for a breaking point.
_SEARCH_FLAGS = ("criterion", "allocation", "tolerance_db", "outage")
_BREAKING_POINT_SEEDS = 40


def _parse_grid(vary: tuple[str, ...]) -> dict[str, list[Any]]:
    """The values to try for each key, from the texts of `--vary`."""
    from ...coordinator.scenario.settings import parse_value, split_outside_brackets, split_setting

    grid: dict[str, list[Any]] = {}
    for text in vary:
        key, values = split_setting(text)
        if key in grid:
            raise InputError("--vary names a key twice; list all its values in one")
        grid[key] = [parse_value(value) for value in split_outside_brackets(values, ",")]
    return grid


def _parse_range(text: str) -> tuple[str, float, float]:
    key, _, ends = text.partition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(f"--breaking-point {text!r} must have the form KEY=LOW:HIGH") from None
    return key.strip(), low, high


def _parse_powers(texts: tuple[str, ...]) -> dict[str, str]:
    """The file for each label, from `--powers`. A file without a label has its stem as one."""
    files: dict[str, str] = {}
    for text in texts:
        if "=" in text:
            label, file = text.split("=", 1)
        else:
            label = Path(text).stem
            file = text
        if label in files:
            raise click.UsageError(
                "two files of --powers have one name; label them, as in mine=powers.npy"
            )
        files[label] = file
    return files


def _parse_power_axes(texts: tuple[str, ...], labels: list[str]) -> dict[str, str]:
    """The axes for each label, from `--power-axes`. Axes without a label are those of all files."""
    axes: dict[str, str] = {}
    # The labelled ones come last, so that they win.
    for text in sorted(texts, key=lambda text: "=" in text):
        label, _, names = text.rpartition("=")
        if label or not labels:
            axes[label] = names
        else:
            axes |= dict.fromkeys(labels, names)
    return axes


def _figure_formats(figures: tuple[str, ...]) -> list[str]:
    return [suffix for suffix in figures if suffix != "none"]


def _check_search_flags(search: dict[str, Any], is_search: bool, has_grid: bool) -> None:
    """Refuse flags that contradict each other. `search` holds the `_SEARCH_FLAGS` that are set."""
    if not is_search and search.keys() - {"outage"}:
        raise click.UsageError(
            "--criterion, --allocation and --tolerance-db go with --breaking-point"
        )
    judges_outage = search.get("criterion") == "air"
    if "outage" in search and not judges_outage:
        raise click.UsageError("--outage goes with --criterion air")
    if "allocation" in search and judges_outage:
        raise click.UsageError(
            "--criterion air judges the transmitted powers, so it takes no --allocation"
        )
    if is_search and has_grid:
        raise click.UsageError("--breaking-point searches along one key; fix the others with --set")


def _study_json(result: "Sweep | Comparison", trials: int) -> dict[str, Any]:
    from ...nodes.base.notices import notices_json
    from ...nodes.base.numerics import finite

    summary = [
        row | {"mean": finite(row["mean"])} if row["mean"] else row for row in result.summary
    ]
    content = {"folder": str(result.folder), "trials": trials, "summary": summary}
    return content | notices_json(result.warnings)


def _outcome_json(outcome: "Sweep | BreakingPoint | Comparison") -> dict[str, Any]:
    from ..sweeps.compare.comparison import Comparison
    from ..sweeps.results import Sweep

    if isinstance(outcome, Sweep):
        return _study_json(outcome, outcome.survey.tally.counts["trials"])
    if isinstance(outcome, Comparison):
        content = _study_json(outcome, len(outcome.rows))
        return content | {"methods": outcome.methods, "page": str(outcome.page)}
    return outcome.summary


def _print_outcome(
    outcome: "Sweep | BreakingPoint | Comparison",
    name: str,
    as_json: bool,
    details: bool,
    messages: Messages | None = None,
) -> None:
    """`name` is that of the scenario."""
    from .answers.screen import print_answer
    from .answers.studies import study_answer

    if as_json:
        options.print_json({"status": "finished", **_outcome_json(outcome)})
    else:
        print_answer(study_answer(outcome, name), details, messages)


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
    from ..sweeps import breaking, grid
    from ..sweeps.options import Options

    # Each of the other flags is a field of `Search` or of `Options`, which have the defaults.
    flags = {key: value for key, value in flags.items() if value is not None}
    search_flags = {key: flags.pop(key) for key in _SEARCH_FLAGS if key in flags}
    _check_search_flags(search_flags, breaking_point is not None, bool(vary))
    if seeds is not None:
        flags["seeds"] = seeds
    elif breaking_point is not None:
        flags["seeds"] = _BREAKING_POINT_SEEDS
    flag_settings = {"seed": seed, "algorithm.slots": slots}
    scenario = options.load_scenario(source, settings, faults, flag_settings, method)
    formats = _figure_formats(figures)

    messages = Messages(unlimited=details or as_json)
    with progress_bar() as bar:
        study_options = Options(**flags, progress=bar, announce=messages.say)
        if breaking_point is None:
            outcome = grid.run_grid(scenario, _parse_grid(vary), study_options, formats)
        else:
            key, low, high = _parse_range(breaking_point)
            search = breaking.Search(key, (low, high), **search_flags)
            outcome = breaking.search(scenario, search, study_options, formats)
    _print_outcome(outcome, scenario.name, as_json, details, messages)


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
    from ..present import latex
    from ..sweeps.compare.run import run_comparison, usual_seeds
    from ..sweeps.compare.spec import plan_comparison
    from ..sweeps.options import Options

    flag_settings = {"seed": seed, "algorithm.slots": slots}
    scenario = options.load_scenario(source, settings, faults, flag_settings)
    if latex_file is not None:
        latex.check_path(latex_file)
    power_files = _parse_powers(powers)
    axes = _parse_power_axes(power_axes, list(power_files))
    base, spec = plan_comparison(scenario, methods, power_files, power_unit, networks, axes)
    grid = _parse_grid(vary)
    messages = Messages(unlimited=details or as_json)
    with progress_bar() as bar:
        study_options = Options(
            seeds=seeds or usual_seeds(networks),
            networks=networks,
            progress=bar,
            announce=messages.say,
            **flags,
        )
        outcome = run_comparison(base, spec, grid, study_options, _figure_formats(figures))
    if latex_file is not None:
        outcome.to_latex(latex_file)
    _print_outcome(outcome, scenario.name, as_json, details, messages)


def resume_sweep(folder: Path, as_json: bool, details: bool) -> None:
    """Do `sinrlab resume` for the folder of a sweep, a comparison or a search."""
    from ..sweeps import stored

    with progress_bar() as bar:
        outcome = stored.finish_study(folder, bar)
    _print_outcome(outcome, folder.absolute().name, as_json, details)
