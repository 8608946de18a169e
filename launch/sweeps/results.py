"""A sweep's rows, the estimates made from them, and its CSV files."""

import codecs
import csv
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ...coordinator.results.allocation import GAP_TOLERANCE_DB, LIMIT_TOLERANCE_DB, SINR_TOLERANCE_DB
from ...coordinator.results.metrics import (
    Excess,
    Gap,
    SettledAt,
    SinrDistance,
)
from ...coordinator.scenario.settings import value_text
from ...nodes.base.atomic import writing
from ...nodes.base.notices import Notice
from ..present.text import spreadsheet_safe
from .estimates import PointEstimates
from .statistics import Estimate
from .trials import Row

_MOST_NAMED = 12
_ROWS_AT_ONCE = 512


def named_networks(networks: Sequence[int]) -> str:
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


class Tally:
    """Counts of trials, for the notes under tables and for warnings."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._infeasible_networks: set[int] = set()

    def add(self, rows: Iterable[Row]) -> Self:
        for row in rows:
            unproved = row.get("reference") == "best_known"
            facts = {
                "trials": True,
                row["status"]: True,
                "later_network": row["network"],
                "far": row[SettledAt.key] is not None and _far_in_sinr(row),
                "unproved": unproved,
                "beaten": unproved and _beats_its_reference(row),
                "searched": row.get("reference_bound") is not None,
                "proved": row.get("reference_bound") is not None and not unproved,
                "resting": row.get("settling") == "rest",
            }
            self.counts.update(filter(facts.get, facts))
            if row["status"] == "infeasible":
                self._infeasible_networks.add(row["network"])
        return self

    def notices(self) -> list[Notice]:
        """What the means leave out or hide."""
        counts, notices = self.counts, list[Notice]()

        def some(name: str) -> str:
            return f"{counts[name]:,} of {counts['trials']:,} trials"

        if counts["infeasible"]:
            which = f", on network(s) {named_networks(sorted(self._infeasible_networks))}" * bool(
                counts["later_network"]
            )
            notices.append(
                Notice("infeasible", f"{some('infeasible')} are infeasible{which}, and are left out of the means")
            )
        if counts["diverged"]:
            notices.append(Notice("diverged", f"{some('diverged')} diverged, and are left out of the means"))
        if far := counts["far"]:
            text = f"{far:,} settled trial(s) end with an SINR more than {SINR_TOLERANCE_DB} dB from its optimal value"
            notices.append(Notice("sinr_far", f"{text}, since the objective is flat there"))
        if counts["unproved"]:
            text = f"in {some('unproved')} the gap is to the best known point, not a proved optimum"
            if counts["beaten"]:
                text += f"; {counts['beaten']:,} beat it, which tables and plots count as a gap of that size"
            notices.append(Notice("best_known", f"{text}; see the column reference_bound"))
        return notices


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else spreadsheet_safe(value_text(value))


def write_csv(path: Path, rows: Iterable[Row], columns: Sequence[str] = ()) -> None:
    """Without `columns`, the rows are read twice."""
    columns = columns or list({name: None for row in rows for name in row})
    with writing(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")
        writer.writerow(map(cell_text, columns))
        writer.writerows(
            [value if value is None else cell_text(value) for value in map(row.get, columns)] for row in rows
        )


class SweepSurvey(NamedTuple):
    """All that one reading of a sweep's rows leaves."""

    points: list[tuple[dict[str, Any], dict[str, Estimate]]]
    tally: Tally
    columns: list[str]


class Sweep:
    """`rows` has one dictionary a trial, as in `trials.csv`; `keys` are the scenario keys that were varied."""

    def __init__(self, folder: Path, keys: list[str], rows: Iterable[Row], warnings: Sequence[Notice] = ()) -> None:
        """The rows may lie on disk, and must bear being read again."""
        self.folder = folder
        self.keys = keys
        self.warnings = list(warnings)
        self.trials = rows

    def __repr__(self) -> str:
        return f"<Sweep {self.folder}: {self.survey.tally.counts['trials']} trials>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep, (self.folder, self.keys, self.rows, self.warnings)

    @cached_property
    def rows(self) -> list[Row]:
        """They are loaded when first asked for; `column` and `summary` do without."""
        self.trials = list(self.trials)
        return self.trials

    def column(self, name: str) -> np.ndarray[Any, Any]:
        """One value a trial; NaN where a trial has none."""
        if not any(name in row for row in self.trials):
            raise KeyError(name)
        return np.array([np.nan if row.get(name) is None else row[name] for row in self.trials])

    @cached_property
    def survey(self) -> SweepSurvey:
        points: dict[str, PointEstimates] = {}
        tally, columns = Tally(), dict[str, None]()
        for point, rows in groupby(self.trials, lambda row: json.dumps([row[key] for key in self.keys])):
            while some := list(islice(rows, _ROWS_AT_ONCE)):
                points.setdefault(point, PointEstimates()).add(some)
                tally.add(some)
                columns |= {name: None for names in dict.fromkeys(map(tuple, some)) for name in names}
        found = [
            (dict(zip(self.keys, json.loads(point), strict=True)), own.concluded()) for point, own in points.items()
        ]
        return SweepSurvey(found, tally, list(columns))

    @property
    def points(self) -> list[tuple[dict[str, Any], dict[str, Estimate]]]:
        """Each point's settings, and its estimates by metric, each over the trials that have that figure."""
        return self.survey.points

    @property
    def summary(self) -> list[Row]:
        """The rows of `summary.csv`: one a point and metric."""
        return [
            {**point, "metric": metric, **estimate._asdict()}
            for point, estimates in self.points
            for metric, estimate in estimates.items()
        ]
