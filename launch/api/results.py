"""Runs and optima as Python objects with arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from ...coordinator.engines.setup import method_of
from ...coordinator.results import export
from ...coordinator.results.bounds import Bounds, bounds_of
from ...coordinator.results.metrics.evaluator import Evaluator
from ...coordinator.results.metrics.point_metrics import POINT_METRICS, MonitorLevel
from ...coordinator.results.points import figure_of
from ...coordinator.results.schema import PointSummary
from ...coordinator.results.stored import StoredRun
from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError, SinrlabError
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array
from ...nodes.system.atomic import is_empty_file, is_taken
from ..present import notebook, tables
from ..present.runs import link_figures, time_figures
from ..present.runs.sampling import SampledRun
from ..present.style import Figure

_BY_LINK = ("power_dbm", "sinr_db", "interference_dbm", "rate")


def _frame_by_link(arrays: dict[str, Array], slots: Array | None) -> notebook.DataFrame:
    """From `[slot, link]` or `[slot, link, channel]` arrays. A figure of a whole link is repeated for its channels."""
    shape = arrays["power_dbm"].shape
    places = dict(
        zip(("slot", "link", "channel"), np.indices(shape).reshape(len(shape), -1), strict=False)
    )
    index = {} if slots is None else {"slot": slots[places["slot"]]}
    index |= {name: own + 1 for name, own in places.items() if name != "slot"}
    columns = {name: np.broadcast_to(own.T, shape[::-1]).T.ravel() for name, own in arrays.items()}
    return notebook.frame(index | columns, index)


@dataclass(frozen=True, eq=False)
class Point:
    """One choice of powers, and what it gives.

    Arrays are `[link]`, or `[link, channel]` with many channels. NaN marks a link that is not in the network. One that
    is in it but sends nothing has -inf in dB, and 0 mW. A figure that needs the optimum is None without it.

    Attributes:
        power_dbm: The transmit powers.
        sinr_db: Each receiver's signal over its interference and noise.
        interference_dbm: Interference plus noise at each receiver.
        rate: `[link]`, in bit/s/Hz.
        sum_rate: Their sum.
        utility: The weighted sum of the links' utilities.
        violation: The norm of the shares by which limits are broken; 0 if all hold.
        limits_broken: Each limit that is broken by more than 0.05 dB, with its `link`, `limit` and `by_db`.
        excess_db: By how much the worst limit is broken.
        protection_db: The same among the primary users.
        gap_db: The dB that every SINR would have to gain to reach the optimal utility.
        sinr_distance_db: The most by which an SINR differs from its optimal value.
        figures: Every metric by its key. Each is an attribute too.

    Example:
        >>> best = sinrlab.solve("paper").optimum
        >>> best.sinr_db[2].round(1).item(), best.limits_broken
        (10.0, [])
    """

    utility: float
    violation: float
    power_dbm: Array
    sinr_db: Array
    interference_dbm: Array
    limits_broken: list[dict[str, Any]]
    gap_db: float | None = None
    figures: dict[str, Any] = field(default_factory=dict[str, Any], repr=False)

    @classmethod
    def from_json(cls, point: dict[str, Any]) -> Self:
        summary = PointSummary.model_validate(point)
        figures = {key: figure_of(summary, key) for key in POINT_METRICS if key in point}
        named: dict[str, Any] = {
            own.name: figures[own.name] for own in fields(cls) if own.name in figures
        }
        return cls(**named, limits_broken=point["limits_broken"], figures=figures)

    def __getattr__(self, name: str) -> Any:
        if name not in POINT_METRICS:
            raise AttributeError(f"'Point' object has no attribute {name!r}")
        return self.figures.get(name)

    @property
    def power_mw(self) -> Array:
        """`power_dbm` in mW."""
        return 10.0 ** (self.power_dbm / 10.0)

    def to_frame(self) -> notebook.DataFrame:
        """A pandas frame with one row a link, or a link and channel, counted from 1."""
        return _frame_by_link({key: self.figures[key][None] for key in _BY_LINK}, None)


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`. A notebook shows it as its table.

    Attributes:
        optimum: The powers and what they give, as a `Point`.
        summary: What `sinrlab solve --json` prints.
        scenario: What was solved.

    Example:
        >>> solution = sinrlab.solve("paper", "max-min")
        >>> solution.certified, solution.to_frame().shape
        (True, (10, 4))
    """

    optimum: Point
    summary: dict[str, Any]
    scenario: Scenario | None = field(default=None, repr=False)

    def _solved(self) -> Scenario:
        if self.scenario is None:
            raise InputError("this solution was made without its scenario; take it from solve")
        return self.scenario

    def _repr_html_(self) -> str:
        name, claim = (
            ("optimum", "optimal")
            if self.certified
            else ("best_known", "best known, not proved optimal,")
        )
        shown = tables.point_tables(
            self._solved(), {name: PointSummary.model_validate(self.summary["optimum"])}, 0
        )
        title = f"{self._solved().name}: {claim} for {self.summary['objective']}"
        return notebook.as_html(title, shown, notices=self.summary["warnings"])

    def plot(self) -> Figure:
        """A Matplotlib figure of each link's power, SINR and interference against its limits."""
        shown = {"Optimum" if self.certified else "Best known": self.optimum.figures}
        return notebook.draw_figure(
            {"links": partial(link_figures.levels, shown, self._solved().network.links)}, "links"
        )

    def to_frame(self) -> notebook.DataFrame:
        """The pandas frame of `optimum`, with one row a link."""
        return self.optimum.to_frame()

    @property
    def certified(self) -> bool:
        """False if `optimum` is only the best of several starts."""
        return self.summary["status"] == "optimal"

    @property
    def bound(self) -> float | None:
        """With local optima: the most utility, or the least total power in mW, that any powers could have."""
        return self.summary["reference"]["bound"]


class Run:
    """A run's folder, as it was when opened: finished, cut short or still going. A notebook shows it as its table.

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
        title = (
            f"{summary.name}: {summary.status} after {summary.slots:,} slots"
            + ", converged" * summary.settled
        )
        lines = [text for text in (summary.verdict and summary.verdict.text, summary.error) if text]
        return notebook.as_html(
            title, tables.run_tables(self.stored.scenario, summary), lines, summary.warnings
        )

    def plot(self, kind: str = "utility") -> Figure:
        """One of the report's figures, as a Matplotlib figure.

        Args:
            kind: Against the slot: `"utility"` with the rate and the gaps, `"violation"`, `"history"` of each link,
                protected `"receivers"` against their limits, `"breaches"` of any limit, or `"faults"`. At the end:
                `"links"` against their limits, or the `"network"`.
        """

        def of_run(figure: Callable[[SampledRun], Figure]) -> Callable[[], Figure]:
            return lambda: figure(SampledRun(self.stored, self.stored.scenario.name))

        if kind == "receivers" and not self.stored.summary.on_air.receivers:
            raise InputError("no receiver of this run has a limit")
        figures = {
            "utility": of_run(lambda run: time_figures.metrics([run])),
            "violation": of_run(lambda run: time_figures.violation([run])),
            "history": of_run(link_figures.link_history),
            "receivers": of_run(lambda run: time_figures.receivers([run])),
            "breaches": of_run(lambda run: time_figures.breaches([run])),
            "faults": of_run(lambda run: time_figures.timeline([run])),
            "links": of_run(lambda run: link_figures.final_levels([run])),
            "network": of_run(link_figures.network_map),
        }
        return notebook.draw_figure(figures, kind)

    def to_frame(self, every: int = 1, by_link: bool = False) -> notebook.DataFrame:
        """`series` as a pandas frame.

        Args:
            every: Keep each such slot.
            by_link: Without it, one row a slot, with the figures of the whole network. With it, one row a slot and
                link (and channel, if there are many), with the links' own.
        """
        series = self.series(every)
        if not by_link:
            return notebook.frame(
                {name: own for name, own in series.items() if own.ndim == 1}, ["slot"]
            )
        of_links = {
            name: own
            for name, own in series.items()
            if own.ndim > 1 and not name.endswith(MonitorLevel.key)
        }
        return _frame_by_link(of_links, series["slot"])

    @cached_property
    def scenario(self) -> Scenario:
        """Where one of its plug-ins is missing, it can be looked at but not run."""
        try:
            return self.stored.folder.scenario()
        except InputError:
            return self.stored.scenario

    @cached_property
    def summary(self) -> dict[str, Any]:
        """`summary.json`; without one that fits the trace, the same from the trace, with status "unfinished"."""
        return self.stored.summary.to_json()

    @property
    def status(self) -> str:
        """`"finished"`, `"interrupted"`, `"diverged"`, `"failed"`, or `"unfinished"` if it is going or was killed."""
        return self.stored.summary.status

    @property
    def slots(self) -> int:
        """How many slots were run."""
        return self.stored.summary.slots

    @property
    def digest(self) -> str:
        """A hash of every iterate. Two runs on one engine did the same if their digests are equal."""
        return self.stored.summary.digest

    @property
    def settled(self) -> bool:
        """Whether the iterates reached the optimum, or came to rest where there is no single one, and stayed."""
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
        """The powers sent in the last slot."""
        return self._point("last")

    @property
    def mean(self) -> Point:
        """The plain average over all slots, taken of the powers in dB."""
        return self._point("mean")

    @property
    def weighted(self) -> Point:
        """The average in which a slot counts 0.9 times as much as the next (`algorithm.forgetting`)."""
        return self._point("weighted")

    def events(self) -> list[dict[str, Any]]:
        """The lines of `events.jsonl`: joins, restarts and actions, each with its `event`, `time` and `slot`."""
        return self.stored.folder.events()

    def series(self, every: int = 1) -> dict[str, Array]:
        """The run slot by slot, for each `every`-th slot.

        Returns:
            Arrays `[slot]`, `[slot, link]` or `[slot, link, channel]`: the `slot`; the figures of a `Point` that
            need no optimum, each also with `mean_` and `weighted_` in front; the powers sent, `on_air_mw`; and the
            rule's own variables, such as `y` (ln of the power in mW) and `price` (1/mW).
        """
        return export.all_series(
            Evaluator.of(self.stored.scenario), self.stored.trace, _positive("every", every)
        )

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
        export.export(
            Evaluator.of(self.stored.scenario),
            self.stored.trace,
            path,
            kind,
            _positive("every", every),
            overwrite,
        )
        return path

    def bounds(self, every: int = 1) -> Bounds:
        """The paper's bounds beside the measured values, in each `every`-th slot from 1 on. For `gradient` only."""
        trace = self.stored.trace
        if trace.count < 2:
            raise InputError(f"{self.folder}: the run has not finished a slot")
        slots = sorted({*range(1, trace.count, _positive("every", every)), trace.count - 1})
        return bounds_of(
            self.stored.scenario, trace, method_of(self.stored.scenario).options, slots
        )


def _positive(name: str, value: int) -> int:
    if value < 1:
        raise InputError(f"{name} must be at least 1")
    return value
