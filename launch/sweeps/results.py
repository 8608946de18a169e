"""A sweep's rows, the estimates made from them, and its CSV files."""

import csv
import io
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...coordinator.results.allocation import GAP_TOLERANCE_DB, LIMIT_TOLERANCE_DB, POINTS, SINR_TOLERANCE_DB
from ...coordinator.results.metrics import (
    RUN_METRICS,
    Excess,
    Gap,
    PointMetric,
    SettledAt,
    SinrDistance,
    network_metrics,
)
from ...coordinator.scenario.settings import value_text
from ...nodes.base.atomic import write_file
from ...nodes.base.notices import Notice
from ..present.text import spreadsheet_safe
from .statistics import Estimate, independent, mean_of, share_of
from .trials import Row

_MOST_NAMED = 12


def estimate_key(point: str, metric: PointMetric) -> str:
    """The estimate that tables and plots show of a metric: for a distance that has a sign, its size."""
    return f"{point}_abs_{metric.key}" if metric.is_distance and metric.least < 0 else f"{point}_{metric.key}"


def _estimates(rows: list[Row]) -> dict[str, Estimate]:
    def share(outcomes: list[bool | None]) -> Estimate:
        return share_of(independent(rows, [None if outcome is None else float(outcome) for outcome in outcomes]))

    def mean(key: str, least: float, most: float, size: bool = False) -> Estimate:
        values = [row.get(key) for row in rows]
        return mean_of(independent(rows, [abs(v) if size and v is not None else v for v in values]), least, most)

    statuses = [row["status"] for row in rows]
    judged = [
        row["status"] == "diverged" or row.get("settling") == "rest" or row[f"last_{Gap.key}"] is not None
        for row in rows
    ]
    estimates = {
        "infeasible": share([status == "infeasible" for status in statuses]),
        "diverged": share([None if status == "infeasible" else status == "diverged" for status in statuses]),
        "settled": share(
            [row[SettledAt.key] is not None if own else None for row, own in zip(rows, judged, strict=True)]
        ),
    }
    estimates |= {key: mean(key, metric.least, metric.most) for key, metric in RUN_METRICS.items()}
    for name in {name: None for row in rows for name in row}:
        if (own := RUN_METRICS.get(name.rsplit("_", 2)[0])) is not None and own.per_receiver and name != own.key:
            estimates[name] = mean(name, own.least, own.most)
    for point in POINTS:
        for metric in network_metrics():
            key = f"{point}_{metric.key}"
            estimates[key] = mean(key, metric.least, metric.most)
            if estimate_key(point, metric) != key:
                estimates[estimate_key(point, metric)] = mean(key, 0.0, metric.most, size=True)
    return estimates


def named_networks(networks: list[int]) -> str:
    """As the column `network` counts them, from 0."""
    more = len(networks) - _MOST_NAMED
    return ", ".join(map(str, networks[:_MOST_NAMED])) + f" and {more:,} more" * (more > 0)


def _far_in_sinr(row: Row) -> bool:
    gap, excess, distance = (row.get(f"last_{metric.key}") for metric in (Gap, Excess, SinrDistance))
    if gap is None or excess is None or distance is None or row.get("settling") == "rest":
        return False
    return abs(gap) <= GAP_TOLERANCE_DB and excess <= LIMIT_TOLERANCE_DB and distance > SINR_TOLERANCE_DB


def _beats_its_reference(row: Row) -> bool:
    return row[f"last_{Gap.key}"] < -GAP_TOLERANCE_DB and row[f"last_{Excess.key}"] <= LIMIT_TOLERANCE_DB


def trial_notices(rows: list[Row]) -> list[Notice]:
    """What the means leave out or hide."""
    notices: list[Notice] = []
    if infeasible := [row for row in rows if row["status"] == "infeasible"]:
        networks = sorted({row["network"] for row in infeasible})
        which = f", on network(s) {named_networks(networks)}" * any(row["network"] for row in rows)
        text = f"{len(infeasible):,} of {len(rows):,} trials are infeasible{which}, and are left out of the means"
        notices.append(Notice("infeasible", text))
    if diverged := sum(row["status"] == "diverged" for row in rows):
        notices.append(
            Notice("diverged", f"{diverged:,} of {len(rows):,} trials diverged, and are left out of the means")
        )
    if far := sum(row[SettledAt.key] is not None and _far_in_sinr(row) for row in rows):
        text = f"{far:,} settled trial(s) end with an SINR more than {SINR_TOLERANCE_DB} dB from its optimal value"
        notices.append(Notice("sinr_far", f"{text}, since the objective is flat there"))
    if unproved := [row for row in rows if row.get("reference") == "best_known"]:
        text = f"in {len(unproved):,} of {len(rows):,} trials the gap is to the best known point, not a proved optimum"
        if beaten := sum(map(_beats_its_reference, unproved)):
            text += f"; {beaten:,} beat it, which tables and plots count as a gap of that size"
        notices.append(Notice("best_known", f"{text}; see the column reference_bound"))
    return notices


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else spreadsheet_safe(value_text(value))


def _csv(rows: list[Row]) -> bytes:
    text, columns = io.StringIO(), list({name: None for row in rows for name in row})
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([map(cell_text, columns), *([cell_text(row.get(column)) for column in columns] for row in rows)])
    return text.getvalue().encode()


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """`rows` has one dictionary a trial, as in `trials.csv`; `keys` are the scenario keys that were varied."""

    folder: Path
    keys: list[str]
    rows: list[Row]
    warnings: list[Notice] = field(default_factory=list[Notice])

    def __repr__(self) -> str:
        return f"<Sweep {self.folder}: {len(self.rows)} trials>"

    def column(self, name: str) -> np.ndarray[Any, Any]:
        """One value a trial; NaN where a trial has none."""
        if not any(name in row for row in self.rows):
            raise KeyError(name)
        return np.array([np.nan if row.get(name) is None else row[name] for row in self.rows])

    @cached_property
    def points(self) -> list[tuple[dict[str, Any], dict[str, Estimate]]]:
        """Each point's settings, and its estimates by metric, each over the trials that have that figure."""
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


def write_tables(folder: Path, rows: list[Row], summary: list[Row]) -> None:
    write_file(folder / "trials.csv", _csv(rows))
    write_file(folder / "summary.csv", _csv(summary))
