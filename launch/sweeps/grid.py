"""A sweep over a grid of scenario keys."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, cast

from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.settings import plain
from ...coordinator.scenario.store import Faults, ScenarioLike, Settings, scenario_of
from ...nodes.base.errors import InputError
from ..present import notebook
from ..present.style import check_formats
from .execution.trials import Row
from .results import Sweep, write_csv
from .study import Options, Study, require_room
from .summaries import plots


def concluded(study: Study, keys: list[str], rows: Iterable[Row], figures: Sequence[str]) -> Sweep:
    """The result, with its files written."""
    result = Sweep(study.folder, keys, rows)
    survey = result.survey
    result.warnings += [*study.notices, *survey.tally.notices()]
    write_csv(result.folder / "trials.csv", rows, survey.columns)
    write_csv(result.folder / "summary.csv", result.summary)
    if figures:
        study.executor.do(plots.jobs(survey, result.folder, figures))
    return result


def sweep(
    source: ScenarioLike,
    vary: Mapping[str, Any] | None = None,
    *,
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
    figures: Sequence[str] = ("png", "pdf"),
    progress: notebook.ProgressChoice = None,
) -> Sweep:
    """Run a scenario for many settings, networks and seeds, as `sinrlab sweep` does.

    Args:
        source: A `Scenario`, a TOML file, a run folder, an example's name, or a dictionary of a file's keys.
        vary: Dotted keys, each with a list of values. Every combination is one point.
        seeds: Trials with different random faults, on each network at each point.
        networks: How many random networks to draw, or to take from a file of many.
        engine: `"inline"` runs many trials as one set of arrays; `"cluster"` gives each its real processes.
        workers: Processes on this machine. By default one a core.
        scheduler: The address of a Dask scheduler to run on instead.
        figures: The formats, of `"png"`, `"pdf"` and `"svg"`, in which plots are written to the folder.

    The other arguments are those of `run`. An infeasible or diverged trial is a row with that `status`, not an error.

    Example:
        >>> loss = {"faults.1.probability": [0.0, 0.5]}
        >>> study = sinrlab.sweep("application-2", loss, faults=["drop:probability=0"], seeds=3, slots=200, figures=())
        >>> study.column("settled_at").shape
        (6,)
    """
    check_formats(figures)
    base = scenario_of(
        source,
        {**(settings or {}), **({} if slots is None else {"algorithm.slots": slots})},
        faults,
    )
    folder = None if out is None else Path(out)
    with notebook.progress_for(progress) as shown:
        options = Options(
            seeds, networks, engine, force, optimum, workers, scheduler, folder, shown
        )
        result = run_grid(base, vary or {}, options, figures)
    notebook.issue_warnings(result.warnings)
    return result


def grid_points(
    vary: Mapping[str, Any], options: Options, times: int = 1
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The grid as plain lists, and its points. Each will be run that many `times`."""
    require_room(
        times * math.prod(len(own) if hasattr(own, "__len__") else 1 for own in vary.values()),
        options,
    )
    grid: dict[str, Any] = {key: plain(values) for key, values in vary.items()}
    for key, values in grid.items():
        listed = cast(list[Any], values) if isinstance(values, list) else []
        if (
            not listed
            or None in listed
            or len({json.dumps(value) for value in listed}) < len(listed)
        ):
            raise InputError(f"{key}: give a list of different values")
    return grid, [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


def run_grid(
    base: Scenario, vary: Mapping[str, Any], options: Options, figures: Sequence[str]
) -> Sweep:
    grid, points = grid_points(vary, options)
    study = Study(base, {"vary": grid}, options, points)
    with study.opened(figures) as rows_of:
        return concluded(study, list(grid), rows_of(points), figures)
