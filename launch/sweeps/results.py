"""A sweep's rows, the estimates made from them, and its CSV files."""

import codecs
import csv
import json
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np

from ...coordinator.scenario.settings import value_text
from ...nodes.base.notices import Notice
from ...nodes.system.atomic import writing
from ..present import notebook
from ..present.style import Figure
from ..present.text import spreadsheet_safe
from .execution.trials import Row
from .summaries import plots
from .summaries.estimates import PointEstimates
from .summaries.statistics import Estimate
from .summaries.survey import SweepSurvey, Tally
from .summaries.tables import sweep_tables

_ROWS_AT_ONCE = 512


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
            [value if value is None else cell_text(value) for value in map(row.get, columns)]
            for row in rows
        )


class Sweep:
    """The trials of a sweep. A notebook shows it as its tables.

    A column's name gives its unit, as in `last_gap_db`. Rates are in bit/s/Hz, times in slots, and shares from 0 to 1.

    Attributes:
        folder: Where its CSV files and plots are.
        keys: The scenario keys that were varied.
        warnings: What the means leave out or hide.

    Example:
        >>> study = sinrlab.sweep("paper-errors", seeds=4, slots=50, figures=())
        >>> study.to_frame()["status"].tolist()
        ['finished', 'finished', 'finished', 'finished']
    """

    def __init__(
        self, folder: Path, keys: list[str], rows: Iterable[Row], warnings: Sequence[Notice] = ()
    ) -> None:
        """The rows may lie on disk, and must bear being read again."""
        self.folder = folder
        self.keys = keys
        self.warnings = list(warnings)
        self.trials = rows

    def __repr__(self) -> str:
        return f"<Sweep {self.folder}: {self.survey.tally.counts['trials']} trials>"

    def _repr_html_(self) -> str:
        return notebook.as_html(
            f"Sweep {self.folder}", sweep_tables(self.survey), notices=self.warnings
        )

    def plot(self, kind: str = "accuracy") -> Figure:
        """A Matplotlib figure against the first varied key.

        Args:
            kind: `"accuracy"` for the utility, rate and distances in dB at the end; `"reliability"` for the shares of
                trials that settled or diverged, and for the limits broken on the way.
        """
        return notebook.draw_figure(plots.figures_of(self.survey), kind)

    def to_frame(self, summary: bool = False) -> notebook.DataFrame:
        """A pandas frame of `rows`, one a trial; with `summary`, one of the estimates instead."""
        return notebook.frame_of_rows(self.summary if summary else self.trials)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep, (self.folder, self.keys, self.rows, self.warnings)

    @cached_property
    def rows(self) -> list[Row]:
        """One dictionary a trial, as in `trials.csv`. It loads them all; `column` and `summary` do without."""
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
        for point, rows in groupby(
            self.trials, lambda row: json.dumps([row[key] for key in self.keys])
        ):
            while some := list(islice(rows, _ROWS_AT_ONCE)):
                points.setdefault(point, PointEstimates()).add(some)
                tally.add(some)
                columns |= {
                    name: None for names in dict.fromkeys(map(tuple, some)) for name in names
                }
        found = [
            (dict(zip(self.keys, json.loads(point), strict=True)), own.concluded())
            for point, own in points.items()
        ]
        return SweepSurvey(self.keys, found, tally, list(columns))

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
