"""The result of a comparison."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import finite
from ....nodes.rules.base import Goal
from ...present import latex, notebook
from ...present.key_labels import KeyLabels, key_labels
from ...present.style import Figure
from ..execution.rows import Row
from ..results import Sweep
from ..summaries.statistics import NO_ESTIMATE
from .conclusion import Judge
from .entries import MEASURES, Entry, Measure, entries_at, measure_named
from .latex_table import latex_tables
from .metric_figure import has_values, metric_figure
from .point_figures import CAPTIONS, CurveAxes, point_figure
from .presentation import comparison_tables


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. Rates are in bit/s/Hz. A notebook shows it as its tables.

    Attributes:
        folder: Where its CSV files, figures and page are.
        methods: The labels, in order.
        keys: The scenario keys that were varied.
        rows: One dictionary per trial, as in `trials.csv`, with the sum rate's `curve`, and
            each link's last `rates` and its `mean_rates` over the slots.
        warnings: Such as that a method ignores a constraint.

    Example:
        >>> methods = ["augmented", "full-power"]
        >>> result = sinrlab.compare("downlink", methods, seeds=1, slots=100, figures=())
        >>> result.to_frame()["method"].tolist()
        ['augmented', 'full-power']
    """

    folder: Path
    name: str
    methods: list[str]
    keys: list[str]
    rows: list[Row]
    curve_slots: dict[str, list[int]]
    """Internal. The slots at which each entry's `curve` is sampled, by `curve_key`."""
    warnings: list[Notice] = field(default_factory=list[Notice])
    channel_varies: bool = False
    """Internal. Whether the gains change over the slots, so that mean rates are worth showing."""
    curve_bits: dict[str, list[float]] = field(default_factory=dict[str, list[float]])
    """Internal. The bits that a link has broadcast by each of the `curve_slots`."""
    objective: Goal | None = None
    """Internal. The scenario's objective, if it names one."""

    def __repr__(self) -> str:
        return f"<Comparison {self.folder}: {', '.join(self.methods)}>"

    def _repr_html_(self) -> str:
        title = f"{self.name}: {', '.join(self.methods)}"
        return notebook.as_html(title, comparison_tables(self), [self.conclusion], self.warnings)

    @cached_property
    def key_labels(self) -> KeyLabels:
        """Internal. What figures and LaTeX tables call each varied key."""
        return key_labels(self.keys, self.folder)

    def plot(self, kind: str = "rates") -> Figure:
        """A Matplotlib figure.

        Args:
            kind: A `metric` of `summary`, such as `"sum_rate"`, gives the figure for a paper: that
                metric against the varied key, with a line and a 95% confidence band for each
                method. The other kinds have a panel for each point of the grid: `"rates"` for the
                distribution of the links' last rates, `"mean_rates"` for that of their means over
                the slots, `"convergence"` for the sum rate by slot, and `"bits"` for the sum rate
                against the bits that each link has broadcast.
        """
        if kind in self.measures and not has_values(self.entries, kind):
            raise InputError(f"no trial of this comparison has a finite {kind} to draw")
        drawings = {
            name: partial(metric_figure, self.entries, name, measure, self.key_labels)
            for name, measure in self.measures.items()
        }
        for name in CAPTIONS:
            drawings[name] = partial(
                point_figure, self.points, self.curve_axes, name, self.key_labels
            )
        return notebook.draw_figure(drawings, kind)

    def to_latex(self, path: str | Path | None = None, metrics: Sequence[str] | None = None) -> str:
        """A LaTeX table with 95% intervals. It needs the package booktabs.

        What does not fit on one page goes on in further tables.

        Args:
            path: A file to write it to. Only one that sinrlab wrote is replaced.
            metrics: The columns, named as in `summary`. By default they are the metric that ranks
                the methods, its difference from the first method, and the usual others that fit.
        """
        names = [metrics] if isinstance(metrics, str) else metrics
        for name in names or ():
            if name not in self.measures:
                known = ", ".join(self.measures)
                raise InputError(f"there is no metric {name!r}; choose from {known}")
        source = latex_tables(
            self.name, self.points, self.judge, self.measures, names, self.key_labels
        )
        if path is not None:
            latex.write(Path(path), source)
        return source

    @property
    def curve_axes(self) -> CurveAxes:
        """Internal."""
        return CurveAxes(self.curve_slots, self.curve_bits)

    def to_frame(self, summary: bool = False) -> notebook.DataFrame:
        """A pandas frame of `rows`; with `summary`, of the estimates and differences instead."""
        return notebook.frame_of_rows(self.summary if summary else self.rows)

    @property
    def page(self) -> Path:
        """The HTML file with its tables and figures."""
        return self.folder / "comparison.html"

    def column(self, name: str, method: str) -> np.ndarray[Any, Any]:
        """One value per trial of this method, in the same order for every method.

        It is NaN where a trial has none.
        """
        if method not in self.methods:
            raise KeyError(method)
        rows = [row for row in self.rows if row["method"] == method]
        return Sweep(self.folder, self.keys, rows).column(name)

    @cached_property
    def conclusion(self) -> str:
        """The result in one sentence.

        Methods are ranked by the scenario's `objective`, or else by the sum rate. One is named as
        the best only if its paired 95% interval against each other method supports that.
        """
        return self.judge.conclusion(self.points)

    @property
    def judge(self) -> Judge:
        """Internal. It ranks the methods."""
        # Where the channel varies, the last slot is only one draw of it.
        name = "air_sum_rate" if self.channel_varies else "sum_rate"
        for candidate, measure in self.measures.items():
            if self.objective is not None and measure.objective == self.objective:
                name = candidate
        return Judge(name, self.measures[name], self._one_network)

    @property
    def measures(self) -> dict[str, Measure]:
        """Internal. What is estimated, by name."""
        measures = dict(MEASURES)
        for name in ("utility", "min_rate"):
            if measure_named(name).objective == self.objective:
                measures[name] = measure_named(name)
        efficiency = measure_named("energy_efficiency")
        if any(efficiency.column in row for row in self.rows):
            measures["energy_efficiency"] = efficiency
        if any(row.get("settling") == "mean_rates" for row in self.rows):
            measures["mean_rate_geometric"] = measure_named("mean_rate_geometric")
        return measures

    @cached_property
    def _one_network(self) -> bool:
        return all(row["network"] == 0 for row in self.rows)

    @property
    def points(self) -> list[list[Entry]]:
        """Internal. The `entries` of each point of the grid."""
        count = len(self.methods)
        return [self.entries[start : start + count] for start in range(0, len(self.entries), count)]

    @cached_property
    def entries(self) -> list[Entry]:
        """Internal. The estimates of each method at each point, by point and then by method."""
        rows_by_point: dict[str, list[Row]] = {}
        for row in self.rows:
            point_json = json.dumps({key: row[key] for key in self.keys})
            rows_by_point.setdefault(point_json, []).append(row)
        names = list(self.measures)
        entries: list[Entry] = []
        for point_json, rows in rows_by_point.items():
            point = json.loads(point_json)
            entries += entries_at(point, self.methods, rows, names, self._one_network)
        return entries

    @property
    def summary(self) -> list[Row]:
        """The rows of `summary.csv`: one per point, method and measure.

        Each has the estimate, and its difference from the first method.
        """
        rows: list[Row] = []
        for entry in self.entries:
            for name, estimate in entry.estimates.items():
                difference = entry.differences.get(name, NO_ESTIMATE)
                rows.append(
                    {
                        **entry.point,
                        "method": entry.method,
                        "metric": name,
                        **estimate._asdict(),
                        "pairs": difference.samples,
                        "difference": None if difference.mean is None else finite(difference.mean),
                        "difference_low": difference.low,
                        "difference_high": difference.high,
                    }
                )
        return rows
