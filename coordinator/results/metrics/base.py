"""The base classes of the figures that sinrlab reports.

A `PointMetric` is a function of one allocation, and is given for the last iterate and for both
averages. A `RunMetric` follows the transmitted powers through all slots. Summaries, series, sweeps,
tables and plots take their lists of figures from `point_metrics.py` and `run_metrics.py`.
"""

import math
from typing import ClassVar, Literal

from ....nodes.base.numerics import Array
from ...radio.timeline import Span
from .allocation import Allocation
from .slot_sums import counted_end


class Metric:
    """How a figure is named and shown.

    Attributes:
        key: Its name in JSON and CSV files, which hold every metric.
        title: Its name in tables and plots.
        form: The format specification with which it is printed.
        least, most: The range of its values. A confidence interval is cut to this range.
        in_runs, in_sweeps: Whether the tables and plots of runs, and of sweeps, show it.
        needs_optimum: Whether it is missing unless the optimum was solved for.
    """

    key: ClassVar[str]
    title: ClassVar[str]
    form: ClassVar[str] = ".4f"
    least: ClassVar[float] = 0.0
    most: ClassVar[float] = math.inf
    in_runs: ClassVar[bool] = True
    in_sweeps: ClassVar[bool] = True
    needs_optimum: ClassVar[bool] = False


class PointMetric(Metric):
    """A figure of one allocation.

    Attributes:
        along: Whether it has a value for each channel of each link, or of each monitor and
            budget. None means one value for the whole network.
        summed: Whether a link has one value for all its channels.
        needs_bandwidth: Whether it is missing unless the scenario gives a bandwidth.
        needs_energy_model: Whether it is missing unless some link has `circuit_power` or
            `amplifier_efficiency`. Other scenarios have no column for it.
        is_distance: Whether it is a distance in dB from what is wanted, so that its size counts.
        comes_last: Whether its columns follow all others. Columns keep their places from release
            to release, so a new metric that every network has must set this.
        unbounded: The infinity that a null in JSON stands for.
    """

    along: ClassVar[Literal["links", "monitors"] | None] = None
    summed: ClassVar[bool] = False
    needs_bandwidth: ClassVar[bool] = False
    needs_energy_model: ClassVar[bool] = False
    is_distance: ClassVar[bool] = False
    comes_last: ClassVar[bool] = False
    unbounded: ClassVar[float] = math.inf

    def applies(self, allocation: Allocation) -> bool:
        """Whether this allocation has the figure. `of` may be called only if it has."""
        if self.needs_bandwidth:
            return allocation.network.bandwidth is not None
        if self.needs_energy_model:
            return bool(allocation.network.links.has_energy_model.any())
        return allocation.target is not None or not self.needs_optimum

    def of(self, allocation: Allocation) -> Array:
        """The figure: `[...]`, or `[..., channel or 1, link or monitor]` if `along` is set."""
        raise NotImplementedError


class RunMetric(Metric):
    """A figure over the slots [first, end). One instance follows a whole batch of trials.

    Attributes:
        summary_key: Its name under a summary's `on_air`, if that is not `key`.
        per_receiver: Whether it has a value for each receiver with a constraint. The figure of the
            trial is then the largest of them.
        tolerance_db: The violation above which a slot counts as a primary user's outage.
        counts_final_record: Whether means and counts take in record N of a run of N slots.
    """

    summary_key: ClassVar[str | None] = None
    per_receiver: ClassVar[bool] = False

    def __init__(
        self,
        trials: int,
        receivers: int,
        first: int,
        tolerance_db: float,
        counts_final_record: bool,
    ) -> None:
        """`receivers` is the number of links and monitors."""
        self.trials = trials
        self.receivers = receivers
        self.first = first
        self.tolerance_db = tolerance_db
        self.counts_final_record = counts_final_record
        self.start()

    def start(self) -> None:
        """Set up the state that `add` updates."""

    def add(self, span: Span, allocation: Allocation) -> None:
        """Take in the span's slots. `allocation` is `[slot, trial, ...]`."""
        raise NotImplementedError

    def value(self, end: int) -> Array:
        """The figure of a run that ends before record `end`: `[trial]` or `[trial, receiver]`.

        It is NaN where there is none.
        """
        raise NotImplementedError

    def counted_end(self, end: int) -> int:
        """The record after the last one that a mean or count takes in."""
        return counted_end(self.first, end, self.counts_final_record)
