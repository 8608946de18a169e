"""Runs and optima as Python objects with arrays."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...coordinator.engines.setup import rule_options
from ...coordinator.log.folder import RunFolder
from ...coordinator.log.trace import Trace
from ...coordinator.radio.timeline import Timeline
from ...coordinator.results import export
from ...coordinator.results.bounds import Bounds, bounds_of
from ...coordinator.results.summary import summarise
from ...coordinator.results.totals import Totals
from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError, SinrlabError
from ...nodes.base.numerics import Array


def _array(values: list[Any]) -> Array:
    width: Any = max((np.shape(value) for value in values), default=())
    return np.array([np.full(width, np.nan) if value is None else value for value in values], dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Point:
    """One power allocation. Arrays are `[link]`, or `[link, channel]`; NaN marks a link that is not in the network."""

    utility: float
    violation: float
    power_dbm: Array
    sinr_db: Array
    interference_dbm: Array
    limits_broken: list[dict[str, Any]]
    gap_db: float | None = None
    """The shortfall from the central optimum, if that was solved."""

    @classmethod
    def from_json(cls, point: dict[str, Any]) -> Self:
        utility, violation = (np.nan if point[key] is None else point[key] for key in ("utility", "violation"))
        arrays = [_array(point[key]) for key in ("power_dbm", "sinr_db", "interference_dbm")]
        return cls(utility, violation, arrays[0], arrays[1], arrays[2], point["limits_broken"], point.get("gap_db"))

    @property
    def power_mw(self) -> Array:
        return 10.0 ** (self.power_dbm / 10.0)


@dataclass(frozen=True, eq=False)
class Solution:
    """`summary` is what `sinrlab solve --json` prints."""

    optimum: Point
    summary: dict[str, Any]


class Run:
    """A run folder, as it was when opened. The run may be finished, cut short or still going."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._folder = RunFolder(self.folder)
        # In this order, a summary never describes more slots than the trace holds.
        self._written = self._folder.summary()
        self._trace = Trace(self._folder.trace_path)

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {self.status}, {self.slots} slots>"

    @cached_property
    def scenario(self) -> Scenario:
        return self._folder.scenario()

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(self.scenario)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """`summary.json`; without one that fits the trace, the same from the trace, with status "unfinished"."""
        if self._written is not None and self._written["slots"] == max(self._trace.count - 1, 0):
            return self._written
        totals = Totals(self._trace.header)
        for records in self._trace.blocks():
            totals.add(records)
        outcome = {"status": "unfinished", "error": None, "slots_per_second": None}
        return summarise(self._folder, self._timeline, self._trace.header, totals, outcome, None)

    @property
    def status(self) -> str:
        return self.summary["status"]

    @property
    def slots(self) -> int:
        return self.summary["slots"]

    @property
    def digest(self) -> str:
        return self.summary["digest"]

    @property
    def settled(self) -> bool:
        return self.summary["settled"]

    def _point(self, name: str) -> Point:
        if self.summary[name] is None:
            raise SinrlabError(f"{self.folder}: this run has no result: {self.summary['error'] or self.status}")
        return Point.from_json(self.summary[name])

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
        return self._folder.events()

    def series(self, every: int = 1) -> dict[str, Array]:
        """The iterates, both averages and what they achieve, for each `every`-th slot; the slot is the first axis."""
        return export.all_series(self._timeline, self._trace, _positive("every", every))

    def export(self, path: str | Path, every: int = 1, overwrite: bool = False) -> Path:
        """Write `series` as .csv, .npz or .mat, by the file's suffix."""
        path = Path(path)
        if (kind := path.suffix[1:].lower()) not in export.FORMATS:
            raise InputError(f"{path}: the name must end in .csv, .npz or .mat")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another name, or overwrite it with --force")
        path.parent.mkdir(parents=True, exist_ok=True)
        export.export(self._timeline, self._trace, path, kind, _positive("every", every))
        return path

    def bounds(self, every: int = 1) -> Bounds:
        """Propositions 1 and 2 beside the measured values, from slot 1 on, for a run of the paper's method."""
        if self._trace.count < 2:
            raise InputError(f"{self.folder}: the run has not finished a slot")
        slots = sorted({*range(1, self._trace.count, _positive("every", every)), self._trace.count - 1})
        return bounds_of(self.scenario, self._trace, rule_options(self.scenario), slots)


def _positive(name: str, value: int) -> int:
    if value < 1:
        raise InputError(f"{name} must be at least 1")
    return value
