"""A sweep: a study of every combination of the values of some scenario keys."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from itertools import product
from pathlib import Path
from typing import Any, cast

from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.settings import plain
from ...coordinator.scenario.store import Faults, ScenarioLike, Settings
from ...nodes.base.errors import InputError
from ..deploy.methods import MethodLike
from ..present import notebook
from ..present.style import check_formats
from .execution.rows import Row
from .execution.workload import require_room_for_results
from .options import Options, base_scenario
from .results import Sweep, write_csv
from .study import Study
from .summaries import plots


def sweep(
    source: ScenarioLike,
    vary: Mapping[str, Any] | None = None,
    *,
    method: MethodLike | None = None,
    seeds: int = 10,
    networks: int = 1,
    slots: int | None = None,
    settings: Settings = None,
    faults: Faults = (),
    engine: str = "inline",
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    optimum: bool | None = None,
    keep_powers: bool = False,
    figures: Sequence[str] = ("png", "pdf"),
    progress: notebook.ProgressChoice = None,
) -> Sweep:
    """Run a scenario for many settings, networks and seeds, as `sinrlab sweep` does.

    Args:
        source: A `Scenario`, a TOML file, a run folder, an example's name, or a dictionary of a
            file's keys.
        vary: Dotted keys, each with a list of values. Every combination is one point.
        seeds: Trials with different random faults, on each network at each point.
        networks: How many random networks to draw, or to take from a file of many.
        engine: `"inline"` runs many trials as one set of arrays; `"cluster"` gives each its real
            processes.
        workers: Processes on this machine. By default one per core.
        scheduler: The address of a Dask scheduler to run on instead.
        keep_powers: Also keep each link's last power, for `Sweep.power_mw` and `trials.csv`.
        figures: The formats, of `"png"`, `"pdf"` and `"svg"`, in which plots are written to the
            folder.

    The other arguments are those of `run`. An infeasible or diverged trial is a row with that
    `status`, not an error.

    Example:
        >>> loss = {"faults.1.probability": [0.0, 0.5]}
        >>> study = sinrlab.sweep(
        ...     "application-2", loss, faults=["drop:probability=0"], seeds=3, slots=200, figures=()
        ... )
        >>> study.column("settled_at").shape
        (6,)
    """
    check_formats(figures)
    base = base_scenario(source, method, settings, faults, slots)
    with notebook.progress_for(progress) as show_progress:
        options = Options(
            seeds=seeds,
            networks=networks,
            engine=engine,
            force=force,
            optimum=optimum,
            workers=workers,
            scheduler=scheduler,
            out=None if out is None else Path(out),
            progress=show_progress,
            keep_powers=keep_powers,
        )
        result = run_grid(base, vary or {}, options, figures)
    notebook.issue_warnings(result.warnings)
    return result


def run_grid(
    base: Scenario, vary: Mapping[str, Any], options: Options, figures: Sequence[str]
) -> Sweep:
    """Run or continue a sweep, and write its results."""
    grid, points = grid_points(vary, options)
    study = Study(base, {"vary": grid}, options, points)
    with study.opened(figures):
        return write_results(study, list(grid), study.rows(points), figures)


def grid_points(
    vary: Mapping[str, Any], options: Options, methods: int = 1
) -> tuple[dict[str, list[Any]], list[dict[str, Any]]]:
    """Each key's values as a plain list, and all their combinations.

    Raises InputError if the results of that many `methods` at each point will not fit.
    """
    lengths = [len(values) for values in vary.values() if isinstance(values, Sized)]
    require_room_for_results(methods * math.prod(lengths), options)
    grid = {key: _checked_values(key, values) for key, values in vary.items()}
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    return grid, points


def _checked_values(key: str, given_values: Any) -> list[Any]:
    as_plain = plain(given_values)
    values = cast(list[Any], as_plain) if isinstance(as_plain, list) else []
    if not values or None in values or len(set(map(json.dumps, values))) < len(values):
        raise InputError(f"{key}: give a list of different values")
    return values


def write_results(
    study: Study, keys: list[str], rows: Iterable[Row], figures: Sequence[str]
) -> Sweep:
    """Write the CSV files and the plots of a study's rows, and return them as a `Sweep`."""
    result = Sweep(study.folder, keys, rows)
    # This reads the rows, which also adds their warnings to the study's.
    survey = result.survey
    result.warnings += [*study.notices, *survey.tally.notices()]
    write_csv(result.folder / "trials.csv", rows, survey.columns)
    write_csv(result.folder / "summary.csv", result.summary)
    if figures:
        study.executor.run_jobs(plots.drawing_jobs(survey, result.folder, figures))
    return result
