"""The result of a comparison."""

import json
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ....nodes.base.notices import Notice
from ...present import notebook
from ...present.style import Figure
from ..execution.trials import Row
from ..results import Sweep
from ..summaries.statistics import Estimate
from .entries import MEASURES, Entry, difference_of, estimate_of
from .presentation import CAPTIONS, comparison_figure, comparison_tables


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. Rates are in bit/s/Hz. A notebook shows it as its tables.

    Attributes:
        folder: Where its CSV files, figures and page are.
        methods: The labels, in order.
        keys: The scenario keys that were varied.
        rows: One dictionary a trial, as in `trials.csv`, with the sum rate's `curve`, and
            each link's last `rates` and its `mean_rates` over the slots.
        warnings: Such as that a method ignores a limit.

    Example:
        >>> result = sinrlab.compare("downlink", ["augmented", "full-power"], seeds=1, slots=100, figures=())
        >>> result.to_frame()["method"].tolist()
        ['augmented', 'full-power']
    """

    folder: Path
    name: str
    methods: list[str]
    keys: list[str]
    rows: list[Row]
    curve_slots: dict[str, list[int]]
    """Internal."""
    warnings: list[Notice] = field(default_factory=list[Notice])
    channel_varies: bool = False
    """Internal."""

    def __repr__(self) -> str:
        return f"<Comparison {self.folder}: {', '.join(self.methods)}>"

    def _repr_html_(self) -> str:
        return notebook.as_html(
            f"{self.name}: {', '.join(self.methods)}",
            comparison_tables(self),
            notices=self.warnings,
        )

    def plot(self, kind: str = "rates") -> Figure:
        """A Matplotlib figure, with a panel for each point of the grid.

        Args:
            kind: `"rates"` for the distribution of the links' last rates, `"mean_rates"` for that of
                their means over the slots, or `"convergence"` for the sum rate by slot.
        """
        return notebook.draw_figure(
            {name: partial(comparison_figure, self, name) for name in CAPTIONS}, kind
        )

    def to_frame(self, summary: bool = False) -> notebook.DataFrame:
        """A pandas frame of `rows`, one a trial; with `summary`, one of the estimates and differences instead."""
        return notebook.frame_of_rows(self.summary if summary else self.rows)

    @property
    def page(self) -> Path:
        """The HTML file with its tables and figures."""
        return self.folder / "comparison.html"

    def column(self, name: str, method: str) -> np.ndarray[Any, Any]:
        """One value a trial of this method, in the same order for every method; NaN where a trial has none."""
        if method not in self.methods:
            raise KeyError(method)
        return Sweep(
            self.folder, self.keys, [row for row in self.rows if row["method"] == method]
        ).column(name)

    @cached_property
    def entries(self) -> list[Entry]:
        points: dict[str, dict[str, list[Row]]] = {}
        for row in self.rows:
            own = points.setdefault(
                json.dumps([row[key] for key in self.keys]), {name: [] for name in self.methods}
            )
            own[row["method"]] += [row] * (row["status"] == "finished")
        one_network = all(row["network"] == 0 for row in self.rows)
        entries: list[Entry] = []
        for point, methods in points.items():
            first = {(row["network"], row["seed"]): row for row in methods[self.methods[0]]}
            for method, rows in methods.items():
                pairs = [
                    (row, first[key])
                    for row in rows
                    if (key := (row["network"], row["seed"])) in first
                ]
                estimates = {name: estimate_of(rows, name, one_network) for name in MEASURES}
                differences: dict[str, Estimate] = {}
                if method != self.methods[0]:
                    differences = {
                        name: difference_of(pairs, name, one_network) for name in MEASURES
                    }
                settings = dict(zip(self.keys, json.loads(point), strict=True))
                entries.append(Entry(settings, method, rows, estimates, differences))
        return entries

    @property
    def summary(self) -> list[Row]:
        """The rows of `summary.csv`: one a point, method and measure, with its difference from the first method."""
        nothing = Estimate(0, None, None, None)
        return [
            {**entry.point, "method": entry.method, "metric": name, **estimate._asdict()}
            | dict(
                zip(
                    ("pairs", "difference", "difference_low", "difference_high"),
                    paired,
                    strict=True,
                )
            )
            for entry in self.entries
            for name, estimate in entry.estimates.items()
            for paired in [entry.differences.get(name, nothing)]
        ]
