"""A sweep over a grid of scenario keys, and the files that it leaves."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...coordinator.log.folder import write_atomically
from ...coordinator.results.summary import POINTS
from ...coordinator.scenario.settings import plain
from ...nodes.base.errors import InputError
from ..api.functions import Faults, ScenarioLike, Settings, scenario
from ..present.style import check_formats
from ..present.text import spreadsheet_safe
from .statistics import Estimate, independent, mean_of, share_of
from .study import MOST_TRIALS, Options, Progress, Study, value_text
from .trials import METRICS, Row


def _estimates(rows: list[Row]) -> dict[str, Estimate]:
    ran = [row["status"] != "infeasible" for row in rows]
    estimates = {
        "infeasible": share_of(independent(rows, [float(not own) for own in ran])),
        "diverged": share_of(
            independent(
                rows, [float(r["status"] == "diverged") if own else None for r, own in zip(rows, ran, strict=True)]
            )
        ),
    }
    judged = [row["status"] == "diverged" or row["last_gap_db"] is not None for row in rows]
    settled = [float(row["settled_at"] is not None) if own else None for row, own in zip(rows, judged, strict=True)]
    estimates["settled"] = share_of(independent(rows, settled))
    estimates |= {metric: mean_of(independent(rows, [row[metric] for row in rows])) for metric in METRICS}
    for point in POINTS:
        gaps = [row[f"{point}_gap_db"] for row in rows]
        estimates[f"{point}_abs_gap_db"] = mean_of(
            independent(rows, [None if gap is None else abs(gap) for gap in gaps])
        )
    return estimates


def _csv(rows: list[Row]) -> bytes:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return repr(value).removesuffix(".0")
        return "" if value is None else spreadsheet_safe(value_text(value))

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(cell, rows[0]), *(map(cell, row.values()) for row in rows)])
    return text.getvalue().encode()


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """`rows` has one dictionary a trial, as in `trials.csv`; `keys` are the scenario keys that were varied."""

    folder: Path
    keys: list[str]
    rows: list[Row]

    def __repr__(self) -> str:
        return f"<Sweep {self.folder}: {len(self.rows)} trials>"

    def column(self, name: str) -> np.ndarray[Any, Any]:
        """One value a trial; NaN where a trial has none."""
        return np.array([np.nan if row[name] is None else row[name] for row in self.rows])

    @cached_property
    def points(self) -> list[tuple[dict[str, Any], dict[str, Estimate]]]:
        """Each point's settings, and its estimates by metric. Means are over the trials that finished."""
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            groups.setdefault(json.dumps([row[key] for key in self.keys]), []).append(row)
        return [({key: rows[0][key] for key in self.keys}, _estimates(rows)) for rows in groups.values()]

    @property
    def summary(self) -> list[Row]:
        """The rows of `summary.csv`: one a point and metric."""
        return [
            {**point, "metric": metric, **estimate._asdict()}
            for point, estimates in self.points
            for metric, estimate in estimates.items()
        ]


def write_results(result: Sweep, figures: Sequence[str]) -> None:
    write_atomically(result.folder / "trials.csv", _csv(result.rows))
    write_atomically(result.folder / "summary.csv", _csv(result.summary))
    if figures:
        from .plots import draw

        draw(result, figures)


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
    base = scenario(source, {**(settings or {}), **({} if slots is None else {"algorithm.slots": slots})}, faults)
    grid: dict[str, Any] = {key: plain(values) for key, values in (vary or {}).items()}
    for key, values in grid.items():
        listed = cast(list[Any], values) if isinstance(values, list) else []
        if not listed or None in listed or len({json.dumps(value) for value in listed}) < len(listed):
            raise InputError(f"{key}: give a list of different values")
    if math.prod(map(len, grid.values())) > MOST_TRIALS:
        raise InputError(f"a sweep is limited to {MOST_TRIALS:,} trials")
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    options = Options(
        seeds, networks, engine, force, optimum, workers, scheduler, None if out is None else Path(out), progress
    )
    study = Study(base, {"vary": grid}, options, points)
    with study.opened() as rows_of:
        result = Sweep(study.folder, list(grid), rows_of(points))
        write_results(result, figures)
    return result
