"""`Point`, one choice of powers with its figures, and `Solution`, the best one."""

from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Self

import numpy as np

from ...coordinator.results.metrics.point_metrics import POINT_METRICS
from ...coordinator.results.parts.points import figure_of
from ...coordinator.results.schema import PointSummary, TimeSharingSummary
from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError
from ...nodes.base.numerics import AnyArray, Array
from ..present import notebook
from ..present.runs import link_figures
from ..present.runs.mean_rates import time_sharing_claim, time_sharing_tables
from ..present.runs.result_tables import point_tables
from ..present.style import Figure

_MOST_ROWS_SHOWN = 50
_FRAME_COLUMNS = ("power_dbm", "sinr_db", "interference_dbm", "rate")


def frame_by_link(arrays: dict[str, Array], slots: Array | None) -> notebook.DataFrame:
    """A pandas frame with one row per slot, link and channel, and one column per array.

    Args:
        arrays: `[slot, link]` or `[slot, link, channel]`. The shape of "power_dbm" is the frame's,
            and an array without its channels is repeated for each.
        slots: The slots' numbers, or None to leave the slot out of the index.
    """
    shape = arrays["power_dbm"].shape
    has_channels = len(shape) == 3
    positions = np.indices(shape).reshape(len(shape), -1)
    index: dict[str, AnyArray] = {}
    if slots is not None:
        index["slot"] = slots[positions[0]]
    index["link"] = positions[1] + 1
    if has_channels:
        index["channel"] = positions[2] + 1
    columns: dict[str, AnyArray] = {}
    for name, values in arrays.items():
        if values.ndim < len(shape):
            values = values[..., None]
        columns[name] = np.broadcast_to(values, shape).ravel()
    return notebook.frame(index | columns, index)


@dataclass(frozen=True, eq=False)
class Point:
    """One choice of powers, and what it gives.

    Arrays are `[link]`, or `[link, channel]` with many channels. NaN marks a link that is not in
    the network. One that is in it but sends nothing has -inf in dB, and 0 mW. A figure that needs
    the optimum is None without it.

    Attributes:
        power_dbm: The transmit powers.
        sinr_db: Each receiver's signal over its interference and noise.
        interference_dbm: Interference plus noise at each receiver.
        rate: `[link]`, in bit/s/Hz.
        sum_rate: Their sum.
        min_rate: The least of them.
        energy_efficiency: The sum rate over the consumed power, in bit/s/Hz per W. It is None
            unless some link has `circuit_power` or `amplifier_efficiency`.
        utility: The weighted sum of the links' utilities.
        violation: The norm of the fractions by which constraints are violated; 0 if all hold.
        limits_broken: Each constraint that is violated by more than 0.05 dB, with its `link`,
            `limit` and `by_db`.
        excess_db: The worst violation of a constraint, in dB.
        protection_db: The same among the primary users.
        gap_db: The optimality gap: the dB that every SINR would have to gain to reach the optimal
            utility. For another objective, it is the ratio of its value and its optimum in dB.
        sinr_distance_db: The largest SINR error: the most by which an SINR differs from its optimal
            value.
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
        """The point that a summary holds under a key such as "last" or "optimum"."""
        summary = PointSummary.model_validate(point)
        figures = {key: figure_of(summary, key) for key in POINT_METRICS if key in point}
        field_names = {entry.name for entry in fields(cls)}
        arguments: dict[str, Any] = {key: figures[key] for key in field_names & figures.keys()}
        return cls(**arguments, limits_broken=point["limits_broken"], figures=figures)

    def __getattr__(self, name: str) -> Any:
        if name not in POINT_METRICS:
            raise AttributeError(f"'Point' object has no attribute {name!r}")
        return self.figures.get(name)

    @property
    def power_mw(self) -> Array:
        """`power_dbm` in mW."""
        return 10.0 ** (self.power_dbm / 10.0)

    def to_frame(self) -> notebook.DataFrame:
        """A pandas frame with one row per link, or per link and channel, counted from 1."""
        return frame_by_link({key: self.figures[key][None] for key in _FRAME_COLUMNS}, None)


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`. A notebook shows it as its table.

    Attributes:
        optimum: The powers and what they give, as a `Point`. It is None under "proportional-fair",
            whose links take turns: see `patterns_mw`, `fractions` and `mean_rate`.
        summary: What `sinrlab solve --json` prints.
        scenario: What was solved.

    Example:
        >>> solution = sinrlab.solve("paper", "max-min")
        >>> solution.certified, solution.to_frame().shape
        (True, (10, 4))
    """

    optimum: Point | None
    summary: dict[str, Any]
    scenario: Scenario | None = field(default=None, repr=False)

    def _require_scenario(self) -> Scenario:
        if self.scenario is None:
            raise InputError("this solution was made without its scenario; take it from solve")
        return self.scenario

    @property
    def _time_sharing(self) -> TimeSharingSummary:
        return TimeSharingSummary.model_validate(self.summary["time_sharing"])

    @property
    def patterns_mw(self) -> Array:
        """`[pattern, link]`: the powers that take turns under "proportional-fair"."""
        if self.optimum is not None:
            return self.optimum.power_mw[None]
        return np.array(self._time_sharing.patterns_mw, dtype=float)

    @property
    def fractions(self) -> Array:
        """`[pattern]`: each one's fraction of the slots. Other objectives have one pattern."""
        return np.array(self._time_sharing.fractions if self.optimum is None else [1.0])

    @property
    def mean_rate(self) -> Array:
        """`[link]`: each link's rate averaged over the slots, in bit/s/Hz."""
        if self.optimum is not None:
            return self.optimum.rate
        return np.array(self._time_sharing.mean_rate, dtype=float)

    def _repr_html_(self) -> str:
        scenario = self._require_scenario()
        if self.optimum is None:
            tables = time_sharing_tables(scenario, self._time_sharing, _MOST_ROWS_SHOWN)
            claim = time_sharing_claim(self._time_sharing, self.certified)
            return notebook.as_html(scenario.name, tables, [claim], self.summary["warnings"])
        name = "optimum" if self.certified else "best_known"
        claim = "optimal" if self.certified else "best known, not proved optimal,"
        point = PointSummary.model_validate(self.summary["optimum"])
        title = f"{scenario.name}: {claim} for {self.summary['objective']}"
        tables = point_tables(scenario, {name: point}, slot=0)
        return notebook.as_html(title, tables, notices=self.summary["warnings"])

    def plot(self) -> Figure:
        """A Matplotlib figure of each link's power, SINR and interference, and its constraints."""
        if self.optimum is None:
            raise InputError("a time sharing has no single powers to plot; see to_frame()")
        label = "Optimum" if self.certified else "Best known"
        params = self._require_scenario().network.links
        draw = partial(link_figures.levels, {label: self.optimum.figures}, params)
        return notebook.draw_figure({"links": draw}, "links")

    def to_frame(self) -> notebook.DataFrame:
        """The pandas frame of `optimum`, with one row per link; or that of `mean_rate`."""
        if self.optimum is None:
            index = {"link": np.arange(1, len(self.mean_rate) + 1)}
            return notebook.frame(index | {"mean_rate": self.mean_rate}, index)
        return self.optimum.to_frame()

    @property
    def certified(self) -> bool:
        """False if `optimum` is only the best of several starts."""
        return self.summary["status"] == "optimal"

    @property
    def bound(self) -> float | None:
        """For a problem with local optima, a bound on what any powers could achieve.

        It is the greatest possible utility, or the least possible total power in mW.
        """
        return self.summary["reference"]["bound"]
