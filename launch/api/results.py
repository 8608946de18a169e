"""Runs and optima as Python objects with arrays."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from ...coordinator.engines.setup import method_of
from ...coordinator.results import export
from ...coordinator.results.allocation import Yardstick
from ...coordinator.results.bounds import Bounds, bounds_of
from ...coordinator.results.metrics import POINT_METRICS
from ...coordinator.results.points import figure_of
from ...coordinator.results.schema import PointSummary
from ...coordinator.results.stored import StoredRun
from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError, SinrlabError
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array


@dataclass(frozen=True, eq=False)
class Point:
    """One power allocation. Arrays are `[link]`, or `[link, channel]`.

    NaN marks a link that is not in the network. One that is in it but sends nothing has -inf in dB, and 0 mW.
    """

    utility: float
    violation: float
    power_dbm: Array
    sinr_db: Array
    interference_dbm: Array
    limits_broken: list[dict[str, Any]]
    gap_db: float | None = None
    """The shortfall from the central optimum, if that was solved."""
    figures: dict[str, Any] = field(default_factory=dict[str, Any], repr=False)
    """Every metric by its key. Each is an attribute too, such as `sinr_distance_db`."""

    @classmethod
    def from_json(cls, point: dict[str, Any]) -> Self:
        summary = PointSummary.model_validate(point)
        figures = {key: figure_of(summary, key) for key in POINT_METRICS if key in point}
        named: dict[str, Any] = {own.name: figures[own.name] for own in fields(cls) if own.name in figures}
        return cls(**named, limits_broken=point["limits_broken"], figures=figures)

    def __getattr__(self, name: str) -> Any:
        if name not in POINT_METRICS:
            raise AttributeError(f"'Point' object has no attribute {name!r}")
        return self.figures.get(name)

    @property
    def power_mw(self) -> Array:
        return 10.0 ** (self.power_dbm / 10.0)


@dataclass(frozen=True, eq=False)
class Solution:
    """`summary` is what `sinrlab solve --json` prints."""

    optimum: Point
    summary: dict[str, Any]

    @property
    def certified(self) -> bool:
        """False if `optimum` is only the best of several starts."""
        return self.summary["status"] == "optimal"

    @property
    def bound(self) -> float | None:
        """With local optima: the most utility, or the least total power in mW, that any powers could have."""
        return self.summary["reference"]["bound"]


class Run:
    """A run folder, as it was when opened. The run may be finished, cut short or still going."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.stored = StoredRun(self.folder)
        """Internal."""

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {self.status}, {self.slots} slots>"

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
        return self.stored.summary.status

    @property
    def slots(self) -> int:
        return self.stored.summary.slots

    @property
    def digest(self) -> str:
        return self.stored.summary.digest

    @property
    def settled(self) -> bool:
        return self.stored.summary.settled

    @property
    def warnings(self) -> list[Notice]:
        return self.stored.summary.notices

    def _point(self, name: str) -> Point:
        summary = self.stored.summary
        if name not in summary.points:
            raise SinrlabError(f"{self.folder}: this run has no result: {summary.error or summary.status}")
        return Point.from_json(summary.points[name].to_json())

    @property
    def last(self) -> Point:
        return self._point("last")

    @property
    def mean(self) -> Point:
        """The plain average (16)."""
        return self._point("mean")

    @property
    def weighted(self) -> Point:
        """The exponentially weighted average (17)."""
        return self._point("weighted")

    def events(self) -> list[dict[str, Any]]:
        return self.stored.folder.events()

    def series(self, every: int = 1) -> dict[str, Array]:
        """The iterates, both averages and what they achieve, for each `every`-th slot; the slot is the first axis."""
        return export.all_series(Yardstick.of(self.stored.scenario), self.stored.trace, _positive("every", every))

    def export(self, path: str | Path, every: int = 1, overwrite: bool = False) -> Path:
        """Write `series` as .csv, .npz or .mat, by the file's suffix."""
        path = Path(path)
        if (kind := path.suffix[1:].lower()) not in export.FORMATS:
            raise InputError(f"{path}: the name must end in .csv, .npz or .mat")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another name, or overwrite it with --force")
        path.parent.mkdir(parents=True, exist_ok=True)
        export.export(
            Yardstick.of(self.stored.scenario), self.stored.trace, path, kind, _positive("every", every), overwrite
        )
        return path

    def bounds(self, every: int = 1) -> Bounds:
        """Propositions 1 and 2 beside the measured values, from slot 1 on, for a run of the paper's method."""
        trace = self.stored.trace
        if trace.count < 2:
            raise InputError(f"{self.folder}: the run has not finished a slot")
        slots = sorted({*range(1, trace.count, _positive("every", every)), trace.count - 1})
        return bounds_of(self.stored.scenario, trace, method_of(self.stored.scenario).options, slots)


def _positive(name: str, value: int) -> int:
    if value < 1:
        raise InputError(f"{name} must be at least 1")
    return value
