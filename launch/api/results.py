"""`Run`, a run's folder as a Python object with arrays."""

from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...coordinator.engines.setup import method_of
from ...coordinator.results.analysis import export
from ...coordinator.results.analysis.bounds import Bounds, bounds_of
from ...coordinator.results.metrics.evaluator import Evaluator
from ...coordinator.results.metrics.point_metrics import MonitorLevel
from ...coordinator.results.runs.stored import StoredRun
from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError, SinrlabError
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array
from ...nodes.system.atomic import is_empty_file, is_taken
from ..present import notebook
from ..present.runs import fault_figure, link_figures, time_figures
from ..present.runs.result_tables import run_tables
from ..present.runs.sampling import SampledRun
from ..present.style import Figure
from .points import Point, frame_by_link


class Run:
    """A run's folder, as it was when opened: finished, cut short or still going.

    A notebook shows it as its table.

    Attributes:
        folder: Its path.

    Example:
        >>> run = sinrlab.run("application-2", engine="inline", slots=200)
        >>> run.status, run.series()["sinr_db"].shape
        ('finished', (201, 10))
        >>> bool(abs(run.last.gap_db) < 0.01)
        True
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.stored = StoredRun(self.folder)
        """Internal."""

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {self.status}, {self.slots} slots>"

    def _repr_html_(self) -> str:
        summary = self.stored.summary
        title = f"{summary.name}: {summary.status} after {summary.slots:,} slots"
        if summary.settled:
            title += ", converged"
        lines: list[str] = []
        if summary.verdict is not None:
            lines.append(summary.verdict.text)
        if summary.error:
            lines.append(summary.error)
        tables = run_tables(self.stored.scenario, summary)
        return notebook.as_html(title, tables, lines, summary.warnings)

    def plot(self, kind: str = "utility") -> Figure:
        """One of the report's figures, as a Matplotlib figure.

        Args:
            kind: Against the slot: `"utility"` with the rate and the gaps, `"violation"`, the
                `"history"` of each link, protected `"receivers"` against their constraints,
                `"breaches"` for the violations of any constraint, or `"faults"`. At the end:
                `"links"` against their constraints, or the `"network"`.
        """
        if kind == "receivers" and not self.stored.summary.on_air.receivers:
            raise InputError("no receiver of this run has a limit")

        def sampled() -> SampledRun:
            return SampledRun(self.stored, self.stored.scenario.name)

        figures = {
            "utility": lambda: time_figures.metrics([sampled()]),
            "violation": lambda: time_figures.violation_norm([sampled()]),
            "history": lambda: link_figures.link_history(sampled()),
            "receivers": lambda: time_figures.receivers([sampled()]),
            "breaches": lambda: time_figures.transmitted_violations([sampled()]),
            "faults": lambda: fault_figure.fault_timeline([sampled()]),
            "links": lambda: link_figures.final_levels([sampled()]),
            "network": lambda: link_figures.network_map(sampled()),
        }
        return notebook.draw_figure(figures, kind)

    def to_frame(self, every: int = 1, by_link: bool = False) -> notebook.DataFrame:
        """`series` as a pandas frame.

        Args:
            every: Keep one slot in so many.
            by_link: If false, there is one row per slot, with the figures of the whole network. If
                true, there is one row per slot and link (and channel, if there are many), with the
                figures of that link.
        """
        series = self.series(every)
        if not by_link:
            of_network = {name: values for name, values in series.items() if values.ndim == 1}
            return notebook.frame(of_network, ["slot"])
        of_links = {
            name: values
            for name, values in series.items()
            if values.ndim > 1 and not name.endswith(MonitorLevel.key)
        }
        return frame_by_link(of_links, series["slot"])

    @cached_property
    def scenario(self) -> Scenario:
        """What was run. If one of its plug-ins is missing, it can be looked at but not run."""
        try:
            return self.stored.folder.scenario()
        except InputError:
            return self.stored.scenario

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`.

        If there is none that fits the trace, it is computed from the trace, with the status
        "unfinished".
        """
        return self.stored.summary.to_json()

    @property
    def status(self) -> str:
        """How the run ended.

        It is `"finished"`, `"interrupted"`, `"diverged"` or `"failed"`, or `"unfinished"` for a run
        that is still going or was killed.
        """
        return self.stored.summary.status

    @property
    def slots(self) -> int:
        """How many slots were run."""
        return self.stored.summary.slots

    @property
    def digest(self) -> str:
        """A hash of every iterate. Two runs on one engine with equal digests did the same."""
        return self.stored.summary.digest

    @property
    def settled(self) -> bool:
        """Whether the iterates converged to the optimum and stayed there.

        Where there is no single optimum, it is enough that they plateaued.
        """
        return self.stored.summary.settled

    @property
    def mean_rate(self) -> Array:
        """`[link]`: each link's rate averaged over the slots, in bit/s/Hz.

        It differs from `mean.rate`, which is the rate that the mean powers would give.
        """
        summary = self.stored.summary
        if summary.status == "diverged":
            raise SinrlabError(f"{self.folder}: this run has no result: {summary.error}")
        if summary.mean_rate is None:
            with np.errstate(all="ignore"):
                return self.stored.totals.mean_rate
        return np.array(summary.mean_rate, dtype=float)

    @property
    def warnings(self) -> list[Notice]:
        """What to know before using its numbers."""
        return self.stored.summary.notices

    def _point(self, name: str) -> Point:
        summary = self.stored.summary
        if name not in summary.points:
            raise SinrlabError(
                f"{self.folder}: this run has no result: {summary.error or summary.status}"
            )
        return Point.from_json(summary.points[name].to_json())

    @property
    def last(self) -> Point:
        """The powers transmitted in the last slot."""
        return self._point("last")

    @property
    def mean(self) -> Point:
        """The running average over all slots, taken of the powers in dB."""
        return self._point("mean")

    @property
    def weighted(self) -> Point:
        """The exponentially weighted average.

        By default a slot counts 0.9 times as much as the next (`algorithm.forgetting`).
        """
        return self._point("weighted")

    def events(self) -> list[dict[str, Any]]:
        """The lines of `events.jsonl`: joins, restarts and actions.

        Each has its `event`, `time` and `slot`.
        """
        return self.stored.folder.events()

    def series(self, every: int = 1) -> dict[str, Array]:
        """The run slot by slot, for each `every`-th slot.

        Returns:
            Arrays `[slot]`, `[slot, link]` or `[slot, link, channel]`: the `slot`; the figures of a
            `Point` that need no optimum, each also with `mean_` and `weighted_` in front; the
            transmitted powers, `on_air_mw`; and the rule's variables, such as `y` (ln of the power
            in mW) and `price` (1/mW).
        """
        _check_every(every)
        return export.all_series(Evaluator.of(self.stored.scenario), self.stored.trace, every)

    def export(
        self,
        path: str | Path,
        every: int = 1,
        overwrite: bool = False,
        *,
        format: Literal["csv", "npz", "mat"] | None = None,
    ) -> Path:
        """Write `series` as .csv, .npz or .mat, by the file's suffix.

        Args:
            path: A new or empty file, or a folder in which to write `export.FORMAT`.
            every: Keep one slot in so many.
            overwrite: Replace a file that has content.
            format: For a folder, or an empty file without one of these suffixes. By default CSV.
        """
        path = Path(path)
        if path.is_dir():
            path = path / f"export.{format or 'csv'}"
        kind = path.suffix[1:].lower()
        if kind not in export.FORMATS and is_empty_file(path):
            kind = format or "csv"
        if kind not in export.FORMATS or format not in (None, kind):
            endings = ".csv, .npz or .mat" if format is None else f".{format}"
            raise InputError(f"{path}: the name must end in {endings}")
        if is_taken(path) and not overwrite:
            raise InputError(f"{path} exists; choose another name, or overwrite it with --force")
        path.parent.mkdir(parents=True, exist_ok=True)
        _check_every(every)
        evaluator = Evaluator.of(self.stored.scenario)
        export.export(evaluator, self.stored.trace, path, kind, every, overwrite)
        return path

    def bounds(self, every: int = 1) -> Bounds:
        """The paper's bounds beside the measured values, in each `every`-th slot from 1 on.

        They exist only for the method `gradient`.
        """
        trace = self.stored.trace
        if trace.count < 2:
            raise InputError(f"{self.folder}: the run has not finished a slot")
        _check_every(every)
        last_slot = trace.count - 1
        slots = [*range(1, last_slot, every), last_slot]
        scenario = self.stored.scenario
        return bounds_of(scenario, trace, method_of(scenario).options, slots)


def _check_every(every: int) -> None:
    if every < 1:
        raise InputError("every must be at least 1")
