"""Measures a run, or a batch of trials, by passing its powers to every `RunMetric`."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from ....nodes.base.numerics import Array
from ...log.trace import Trace
from ...radio.timeline import Span
from .allocation import LIMIT_TOLERANCE_DB, POINTS, Allocation, Snapshot
from .curves import Curves
from .evaluator import Evaluator
from .over_time import GeometricMeanRate, OverTimeMeter
from .point_metrics import figures_of, network_metrics
from .run_metrics import RUN_METRICS, SettledAt
from .slot_sums import counted_end


def trial_metrics() -> list[str]:
    """The figures in every trial's row: those over all slots, then those of its allocations."""
    metrics = [metric for metric in network_metrics() if not metric.needs_energy_model]
    of_points = [f"{point}_{metric.key}" for point in POINTS for metric in metrics]
    return [*RUN_METRICS, *of_points]


class Meter:
    """Takes in the transmitted powers of the slots [first, end), block by block.

    Only the slots since the network last changed are compared with the optimum.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        trials: int,
        first: int,
        end: int,
        tolerance_db: float = LIMIT_TOLERANCE_DB,
        detailed: bool = False,
        counts_final_record: bool | None = None,
    ) -> None:
        """Set up every metric for a batch of `trials` trials.

        Args:
            tolerance_db: The violation above which a slot counts as a primary user's outage.
            detailed: Whether to keep the `Curves` that a comparison needs.
            counts_final_record: Whether means and counts take in the final record. By default they
                leave it out only for a recorded series, where it is one sample too many.
        """
        timeline = evaluator.timeline
        if counts_final_record is None:
            counts_final_record = not timeline.recorded
        self.evaluator = evaluator
        self.end = end
        self.counts_final_record = counts_final_record
        self._trials = trials
        receivers = len(timeline.active(0))
        self._metrics = {
            key: metric_class(trials, receivers, first, tolerance_db, counts_final_record)
            for key, metric_class in RUN_METRICS.items()
        }
        self._curves = Curves(trials, timeline.base.size, end - 1) if detailed else None
        self.over_time: OverTimeMeter | None = None
        if evaluator.over_time is not None:
            self.over_time = OverTimeMeter(
                evaluator.over_time, timeline.base, trials, counts_final_record
            )
        self._target_from = timeline.span_at(end - 1).first if evaluator.solves else None

    @classmethod
    def over(
        cls,
        trace: Trace,
        evaluator: Evaluator,
        first: int,
        end: int,
        tolerance_db: float = LIMIT_TOLERANCE_DB,
        detailed: bool = False,
        counts_final_record: bool | None = None,
    ) -> Self:
        """A meter of one trial that has taken in the slots [first, end) of a trace."""
        meter = cls(evaluator, 1, first, end, tolerance_db, detailed, counts_final_record)
        for records in trace.blocks(first, end):
            power = trace.header.column(records, "power")
            meter.add(int(records["slot"][0]), power[:, None])
        return meter

    def add(self, first: int, power: Array) -> None:
        """Take in the powers in mW, `[slot, trial, channel, link]`, sent from slot `first` on."""
        self.add_allocations(self.evaluator.on_air(first, power, self._target_from))

    def add_allocations(self, allocations: Iterable[tuple[Span, Allocation]]) -> None:
        """Take in powers that `Evaluator.on_air` has already cut into spans."""
        with np.errstate(all="ignore"):
            for span, allocation in allocations:
                for metric in self._metrics.values():
                    metric.add(span, allocation)
                if self._curves is not None:
                    self._curves.add(span, allocation)
                if self.over_time is not None:
                    self.over_time.add(span, allocation)

    def values(self, end: int | None = None) -> dict[str, Array]:
        """Every metric's value by its key, `[trial]` or `[trial, receiver]`.

        `end` is for a run that has stopped before its planned end.
        """
        if end is None:
            end = self.end
        return {key: self.value_of(key, end) for key in self._metrics}

    def value_of(self, key: str, end: int) -> Array:
        if key == SettledAt.key and self.over_time is not None:
            return self.over_time.converged_at(end)
        return self._metrics[key].value(end)

    def trial_figures(self, final: Snapshot, receivers: Sequence[str] = ()) -> list[dict[str, Any]]:
        """Each trial's figures by name, with None for one that it lacks.

        `final` is `[trial, ...]` at the last slot. If the names of the `receivers` are given, each
        receiver with a constraint gets figures of its own.
        """
        columns = dict.fromkeys(trial_metrics(), np.full(self._trials, np.nan))
        columns |= self._run_columns(receivers)
        columns |= self._point_columns(final)
        counted_records = counted_end(0, self.end, self.counts_final_record)
        if self.over_time is not None:
            columns |= self.over_time.figures(self.end, self.evaluator.best_over_time())
        elif self._curves is not None:
            # Another method of the comparison may be judged over time.
            columns[GeometricMeanRate.key] = self._curves.geometric_mean_rate(counted_records)
        rows: list[dict[str, Any]] = []
        for values in np.column_stack(list(columns.values())).tolist():
            figures = [None if math.isnan(value) else value for value in values]
            rows.append(dict(zip(columns, figures, strict=True)))
        if self._curves is not None:
            for row, curves in zip(rows, self._curves.of_trials(counted_records), strict=True):
                row.update(curves)
        return rows

    def _run_columns(self, receivers: Sequence[str]) -> dict[str, Array]:
        """The figures over all slots, each `[trial]`."""
        columns: dict[str, Array] = {}
        for key, values in self.values().items():
            if not RUN_METRICS[key].per_receiver:
                columns[key] = values
                continue
            columns[key] = np.fmax.reduce(values, axis=1)
            for name, of_receiver in zip(receivers, values.T, strict=False):
                if not np.isnan(of_receiver).all():
                    columns[f"{key}_{name}"] = of_receiver
        return columns

    def _point_columns(self, final: Snapshot) -> dict[str, Array]:
        """The figures of the last iterate and of both averages, each `[trial]`."""
        span = self.evaluator.timeline.span_at(self.end - 1)
        if not span.members:
            return {}
        columns: dict[str, Array] = {}
        with np.errstate(all="ignore"):
            for point, allocation in self.evaluator.points(span, final).items():
                for key, values in figures_of(allocation, per_link=False).items():
                    columns[f"{point}_{key}"] = values
        return columns
