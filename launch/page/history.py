"""A run's curves in a bounded number of bins, kept up as its trace grows."""

import time

import numpy as np

from ...coordinator.log.trace import Trace
from ...coordinator.results.export import series_of
from ...coordinator.results.metrics.evaluator import Evaluator
from ...nodes.base.numerics import Value

_MOST_BINS = 512
_SECONDS_AT_A_TIME = 0.5
SAMPLED = ("slot", "utility", "weighted_utility", "violation", "weighted_violation")


class History:
    """`samples` are those of each bin's last slot. `peaks` are over all its slots, so that no breach can hide."""

    def __init__(self, receivers: int) -> None:
        self.slots, self.width = 0, 1
        self._samples = np.full((_MOST_BINS, len(SAMPLED)), np.nan)
        self._peaks = np.zeros((_MOST_BINS, receivers))

    @property
    def _bins(self) -> int:
        return -(-self.slots // self.width)

    @property
    def samples(self) -> dict[str, Value]:
        return dict(zip(SAMPLED, self._samples[: self._bins].T, strict=True))

    @property
    def peaks(self) -> Value:
        """`[bin, link or monitor]`: the received power over its limit, and 0 without one."""
        return self._peaks[: self._bins]

    def catch_up(self, trace: Trace, evaluator: Evaluator) -> None:
        """For a short while, so that a long run appears piece by piece."""
        until, length = (
            time.monotonic() + _SECONDS_AT_A_TIME,
            256 if evaluator.timeline.continuous else trace.block_length,
        )
        while self.slots < trace.count and time.monotonic() < until:
            while (trace.count - 1) // self.width >= _MOST_BINS:
                self._widen()
            self._add(trace, evaluator, trace.read(self.slots, self.slots + length))

    def _widen(self) -> None:
        half, earlier, later = _MOST_BINS // 2, self._samples[::2], self._samples[1::2]
        self._samples[:half], self._samples[half:] = (
            np.where(np.isnan(later[:, :1]), earlier, later),
            np.nan,
        )
        self._peaks[:half], self._peaks[half:] = (
            np.maximum(self._peaks[::2], self._peaks[1::2]),
            0.0,
        )
        self.width *= 2

    def _add(self, trace: Trace, evaluator: Evaluator, records: Value) -> None:
        first, bins = self.slots, (self.slots + np.arange(len(records))) // self.width
        last_of_bin = np.diff(bins, append=-1) != 0
        series = series_of(evaluator, trace, records[last_of_bin])
        self._samples[bins[last_of_bin]] = np.column_stack([series[name] for name in SAMPLED])
        for span, at in evaluator.on_air(first, trace.header.column(records, "power")):
            if at.receiver_loads is not None:
                own = bins[span.first - first : span.end - first]
                starts = np.flatnonzero(np.diff(own, prepend=-1))
                place = own[starts, None], np.array(span.receivers)
                self._peaks[place] = np.maximum(
                    self._peaks[place], np.maximum.reduceat(at.receiver_loads, starts)
                )
        self.slots += len(records)
