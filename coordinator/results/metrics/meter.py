"""Takes the powers of a run or of a batch of trials, block by block, through every `RunMetric`."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from ....nodes.base.numerics import Array
from ...log.trace import Trace
from ...radio.timeline import Span
from .allocation import LIMIT_TOLERANCE_DB, POINTS, Allocation, Evaluator, Snapshot
from .curves import Curves
from .definitions import RUN_METRICS, figures_of, network_metrics
from .slot_sums import counted_end


def trial_metrics() -> list[str]:
    """The names of a trial's figures."""
    return [*RUN_METRICS, *(f"{point}_{own.key}" for point in POINTS for own in network_metrics())]


class Meter:
    """Over slots [first, end). Only the last span of them is set against the optimum."""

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
        """`tolerance_db` is the excess from which a slot counts as a primary user's outage.

        By default, means and counts leave out the final record only for a recorded series, where it
        is one sample too many.
        """
        self.evaluator = evaluator
        self.end = end
        self._trials = trials
        shape = trials, len(evaluator.timeline.active(0))
        self._metrics = {
            key: kind(shape, first, end, tolerance_db) for key, kind in RUN_METRICS.items()
        }
        if counts_final_record is None:
            counts_final_record = not evaluator.timeline.recorded
        self.counts_final_record = counts_final_record
        for metric in self._metrics.values():
            metric.counts_final_record = self.counts_final_record
        self._curves = Curves(trials, evaluator.timeline.base.size, end - 1) if detailed else None
        self._judged_from = evaluator.timeline.span_at(end - 1).first if evaluator.solves else None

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
        meter = cls(evaluator, 1, first, end, tolerance_db, detailed, counts_final_record)
        for records in trace.blocks(first, end):
            meter.add(int(records["slot"][0]), trace.header.column(records, "power")[:, None])
        return meter

    def add(self, first: int, power: Array) -> None:
        """`power[slot, trial, channel, link]` is what was sent in the slots from `first` on."""
        self.add_measured(self.evaluator.on_air(first, power, self._judged_from))

    def add_measured(self, parts: Iterable[tuple[Span, Allocation]]) -> None:
        with np.errstate(all="ignore"):
            for span, allocation in parts:
                for own in self._metrics.values():
                    own.add(span, allocation)
                if self._curves is not None:
                    self._curves.add(span, allocation)

    def values(self, end: int | None = None) -> dict[str, Array]:
        """One a trial, or `[trial, receiver]`. `end` is for a run that has stopped before its planned end."""
        for own in self._metrics.values():
            own.end = self.end if end is None else end
        return {key: own.value() for key, own in self._metrics.items()}

    def value_of(self, key: str, end: int) -> Array:
        self._metrics[key].end = end
        return self._metrics[key].value()

    def trial_figures(self, final: Snapshot, receivers: Sequence[str] = ()) -> list[dict[str, Any]]:
        """Each trial's figures, with None for one that it lacks. `final` is `[trial, ...]` at the last slot.

        With the names of the `receivers`, each that has a limit gets figures of its own.
        """
        columns = dict.fromkeys(trial_metrics(), np.full(self._trials, np.nan))
        for key, values in self.values().items():
            columns[key] = values if values.ndim == 1 else np.fmax.reduce(values, axis=1)
            for name, own in zip(receivers, values.T, strict=False) if values.ndim > 1 else ():
                columns |= {} if np.isnan(own).all() else {f"{key}_{name}": own}
        if (span := self.evaluator.timeline.span_at(self.end - 1)).members:
            with np.errstate(all="ignore"):
                for point, allocation in self.evaluator.points(span, final).items():
                    columns |= {
                        f"{point}_{key}": value
                        for key, value in figures_of(allocation, False).items()
                    }
        rows = np.column_stack(list(columns.values())).tolist()
        details = [dict[str, Any]()] * len(rows)
        if self._curves is not None:
            details = self._curves.of_trials(counted_end(0, self.end, self.counts_final_record))
        return [
            {
                key: None if value != value else value
                for key, value in zip(columns, row, strict=True)
            }
            | more
            for row, more in zip(rows, details, strict=True)
        ]
