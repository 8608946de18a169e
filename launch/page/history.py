"""A run's curves in a bounded number of bins, kept up to date as its trace grows.

A bin starts as one slot. When the bins run out, neighbours are merged and each stands for twice as
many slots.
"""

import math
import time

import numpy as np

from ...coordinator.log.trace import Trace
from ...coordinator.results.analysis.export import series_of
from ...coordinator.results.metrics.evaluator import Evaluator
from ...nodes.base.numerics import AnyArray, Array
from ..present.objective_curve import ObjectiveCurve

_MAX_BINS = 512
_CATCH_UP_SECONDS = 0.5
# A network that changes in every slot is slow to measure, so it is read in short blocks.
_SHORT_BLOCK_SLOTS = 256
_SAMPLED = (
    "slot",
    "utility",
    "weighted_utility",
    "violation",
    "weighted_violation",
    "objective",
    "weighted_objective",
)


class History:
    """The curves of one run.

    Attributes:
        slots: How many slots of the trace have been read.
        bin_slots: How many slots a bin stands for.
    """

    def __init__(self, receivers: int) -> None:
        self.slots = 0
        self.bin_slots = 1
        self._samples = np.full((_MAX_BINS, len(_SAMPLED)), np.nan)
        self._peak_loads = np.zeros((_MAX_BINS, receivers))

    @property
    def _bins_used(self) -> int:
        return math.ceil(self.slots / self.bin_slots)

    @property
    def samples(self) -> dict[str, Array]:
        """`[bin]` for the slot and each curve: the values of each bin's last slot."""
        return dict(zip(_SAMPLED, self._samples[: self._bins_used].T, strict=True))

    @property
    def peak_loads(self) -> Array:
        """`[bin, link or monitor]`: the received power divided by its maximum; 0 without one.

        It is the highest of all the bin's slots, so that no violation can hide.
        """
        return self._peak_loads[: self._bins_used]

    def catch_up(self, trace: Trace, evaluator: Evaluator) -> None:
        """Read new slots, but only for a short while, so that a long run appears piece by piece."""
        deadline = time.monotonic() + _CATCH_UP_SECONDS
        block_slots = _SHORT_BLOCK_SLOTS if evaluator.timeline.continuous else trace.block_length
        while self.slots < trace.count and time.monotonic() < deadline:
            while (trace.count - 1) // self.bin_slots >= _MAX_BINS:
                self._merge_bins()
            self._add(trace, evaluator, trace.read(self.slots, self.slots + block_slots))

    def _merge_bins(self) -> None:
        """Merge each pair of bins into one, which frees the second half of the arrays."""
        half = _MAX_BINS // 2
        earlier = self._samples[::2]
        later = self._samples[1::2]
        later_is_empty = np.isnan(later[:, :1])
        self._samples[:half] = np.where(later_is_empty, earlier, later)
        self._samples[half:] = np.nan
        self._peak_loads[:half] = np.maximum(self._peak_loads[::2], self._peak_loads[1::2])
        self._peak_loads[half:] = 0.0
        self.bin_slots *= 2

    def _add(self, trace: Trace, evaluator: Evaluator, records: AnyArray) -> None:
        """Take in the trace's next records."""
        first = self.slots
        bins = (first + np.arange(len(records))) // self.bin_slots
        is_last_of_bin = np.diff(bins, append=-1) != 0
        series = series_of(evaluator, trace, records[is_last_of_bin])
        objective = ObjectiveCurve(evaluator).values(trace, records[is_last_of_bin])
        series |= {"objective": objective["last"], "weighted_objective": objective["weighted"]}
        self._samples[bins[is_last_of_bin]] = np.column_stack([series[name] for name in _SAMPLED])

        for span, allocation in evaluator.on_air(first, trace.header.column(records, "power")):
            if allocation.receiver_loads is None:
                continue
            span_bins = bins[span.first - first : span.end - first]
            bin_starts = np.flatnonzero(np.diff(span_bins, prepend=-1))
            peaks = np.maximum.reduceat(allocation.receiver_loads, bin_starts)
            cells = np.ix_(span_bins[bin_starts], np.array(span.receivers))
            self._peak_loads[cells] = np.maximum(self._peak_loads[cells], peaks)
        self.slots += len(records)
