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
from ..present.style import check_formats
from . import plots
from .results import Sweep, write_csv
from .study import Options, Progress, Study, require_room
from .trials import Row


def concluded(study: Study, keys: list[str], rows: Iterable[Row], figures: Sequence[str]) -> Sweep:
    """The result, with its files written."""
    result = Sweep(study.folder, keys, rows)
    survey = result.survey
    result.warnings += [*study.notices, *survey.tally.notices()]
    write_csv(result.folder / "trials.csv", rows, survey.columns)
    write_csv(result.folder / "summary.csv", result.summary)
    if figures:
        study.executor.do(plots.jobs(result, figures))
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
    progress: Progress | None = None,
) -> Sweep:
    """As `sinrlab sweep`. `vary` maps dotted keys to their values; `progress` is called with (done, total, text)."""
    check_formats(figures)
    base = scenario_of(source, {**(settings or {}), **({} if slots is None else {"algorithm.slots": slots})}, faults)
    options = Options(
        seeds, networks, engine, force, optimum, workers, scheduler, None if out is None else Path(out), progress
    )
    return run_grid(base, vary or {}, options, figures)


def grid_points(
    vary: Mapping[str, Any], options: Options, times: int = 1
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The grid as plain lists, and its points. Each will be run that many `times`."""
    require_room(times * math.prod(len(own) if hasattr(own, "__len__") else 1 for own in vary.values()), options)
    grid: dict[str, Any] = {key: plain(values) for key, values in vary.items()}
    for key, values in grid.items():
        listed = cast(list[Any], values) if isinstance(values, list) else []
        if not listed or None in listed or len({json.dumps(value) for value in listed}) < len(listed):
            raise InputError(f"{key}: give a list of different values")
    return grid, [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


def run_grid(base: Scenario, vary: Mapping[str, Any], options: Options, figures: Sequence[str]) -> Sweep:
    grid, points = grid_points(vary, options)
    study = Study(base, {"vary": grid}, options, points)
    with study.opened(figures) as rows_of:
        return concluded(study, list(grid), rows_of(points), figures)
