"""A sweep's rows, the estimates made from them, and its CSV files."""

import codecs
import csv
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...coordinator.scenario.settings import value_text
from ...nodes.base.errors import InputError, UnknownKeyError
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array
from ...nodes.base.registry import suggestion
from ...nodes.system.atomic import writing
from ..present import notebook
from ..present.key_labels import key_labels
from ..present.style import Figure
from ..present.text import spreadsheet_safe
from .execution.rows import POWER_COLUMN, Row, column_names
from .summaries import plots
from .summaries.statistics import Estimate
from .summaries.survey import SweepSurvey
from .summaries.tables import sweep_tables


def cell_text(value: Any) -> str:
    """A value as a CSV cell. A float keeps all its digits, and None is empty."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else spreadsheet_safe(value_text(value))


def write_csv(path: Path, rows: Iterable[Row], columns: Sequence[str] = ()) -> None:
    """Write rows to a CSV file. Without `columns`, the rows are read twice, to find those first."""
    columns = columns or column_names(rows)
    with writing(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")
        writer.writerow([cell_text(name) for name in columns])
        for row in rows:
            writer.writerow([cell_text(row.get(name)) for name in columns])


class Sweep:
    """The trials of a sweep. A notebook shows it as its tables.

    A column's name gives its unit, as in `last_gap_db`. Rates are in bit/s/Hz, times in slots, and
    fractions (`share`) from 0 to 1.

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
        """`rows` is iterated over more than once. It may read them from disk each time."""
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
            kind: `"accuracy"` for the utility, rate and distances in dB at the end; `"reliability"`
                for the fractions of trials that converged or diverged, and for the constraints
                violated on the way.
        """
        return notebook.draw_figure(plots.sweep_figures(self.survey), kind)

    def to_frame(self, summary: bool = False) -> notebook.DataFrame:
        """A pandas frame of `rows`, one per trial; with `summary`, of the estimates instead."""
        return notebook.frame_of_rows(self.summary if summary else self.trials)

    def __reduce__(self) -> tuple[Any, ...]:
        # Rows on disk cannot be pickled, so they are loaded.
        return Sweep, (self.folder, self.keys, self.rows, self.warnings)

    @cached_property
    def rows(self) -> list[Row]:
        """One dictionary per trial, as in `trials.csv`.

        This loads all rows into memory, which `column` and `summary` do not.
        """
        self.trials = list(self.trials)
        return self.trials

    def column(self, name: str) -> np.ndarray[Any, Any]:
        """One value per trial; NaN where a trial has none."""
        if not any(name in row for row in self.trials):
            raise UnknownKeyError(f"there is no column {name!r}; {self._instead_of(name)}")
        return np.array([np.nan if row.get(name) is None else row[name] for row in self.trials])

    def _instead_of(self, name: str) -> str:
        columns = column_names(self.trials)
        if f"last_{name}" in columns:
            return f"did you mean 'last_{name}'? There is one for each of last, mean and weighted"
        if name.removeprefix("last_") in ("power", "powers", "power_mw", "power_dbm"):
            return "for each link's powers, sweep with keep_powers=True and read power_mw"
        return suggestion(name, columns)

    @cached_property
    def power_mw(self) -> Array:
        """The powers of each trial's last slot: `[trial, link]`, or `[trial, link, channel]`.

        It needs `keep_powers=True`. It is NaN for a trial that did not finish, or lacks the link.
        """
        matches = filter(None, map(POWER_COLUMN.fullmatch, column_names(self.rows)))
        places = {one[0]: (int(one["link"]) - 1, int(one["channel"] or 1) - 1) for one in matches}
        if not places:
            raise InputError("this sweep has no powers; run it with keep_powers=True")
        links, channels = np.max(list(places.values()), axis=0) + 1
        power = np.full((len(self.rows), links, channels), np.nan)
        for trial, row in enumerate(self.rows):
            for name, (link, channel) in places.items():
                if row.get(name) is not None:
                    power[trial, link, channel] = row[name]
        return power[..., 0] if channels == 1 else power

    @cached_property
    def survey(self) -> SweepSurvey:
        """Internal. The estimates and counts, from one pass over the rows."""
        return SweepSurvey.of(self.trials, self.keys, key_labels(self.keys, self.folder))

    @property
    def points(self) -> list[tuple[dict[str, Any], dict[str, Estimate]]]:
        """Each point's settings, and each metric's estimate over the trials that have it."""
        return self.survey.points

    @property
    def summary(self) -> list[Row]:
        """The rows of `summary.csv`: one per point and metric."""
        return [
            {**point, "metric": metric, **estimate._asdict()}
            for point, estimates in self.points
            for metric, estimate in estimates.items()
        ]
