"""What a comparison keeps of a trial beyond its row: the sum rate over time, and the link rates."""

import numpy as np

from ....nodes.base.numerics import Array
from ...radio.timeline import Span
from ...reference.objectives.over_time import geometric_mean_rate
from .allocation import Allocation
from .slot_sums import MeanRates

_CURVE_POINTS = 48


def curve_slots(last_slot: int) -> list[int]:
    """The slots at which a curve is sampled: from 0, evenly spaced on a logarithmic axis."""
    counted_from_one = np.rint(np.geomspace(1, last_slot + 1, _CURVE_POINTS)).astype(int)
    return np.unique(counted_from_one - 1).tolist()


class Curves:
    """Collects the rates of a batch of trials, block by block."""

    def __init__(self, trials: int, links: int, last_slot: int) -> None:
        self._slots = np.array(curve_slots(last_slot))
        self._sum_rates: Array = np.zeros((len(self._slots), trials))
        self._last_rates: Array = np.zeros((trials, 0))
        self._mean_rates = MeanRates(trials, links)
        self._last_span: Span | None = None

    def add(self, span: Span, allocation: Allocation) -> None:
        """Take in the span's slots. `allocation` is `[slot, trial, ...]`."""
        self._mean_rates.add(span, allocation)
        self._last_span = span
        in_span = (self._slots >= span.first) & (self._slots < span.end)
        self._sum_rates[in_span] = allocation.rate[self._slots[in_span] - span.first].sum(axis=-1)
        has_last_slot = in_span[-1]
        if has_last_slot:
            self._last_rates = allocation.rate[-1]

    def geometric_mean_rate(self, counted_records: int) -> Array:
        """`[trial]`: of the mean rates of the links that were in the network last."""
        mean_rates = self._mean_rates.before(counted_records)
        span = self._last_span
        if span is None:
            return np.full(len(mean_rates), np.nan)
        return geometric_mean_rate(span.network, mean_rates.take(span.members, axis=-1))

    def of_trials(self, counted_records: int) -> list[dict[str, list[float]]]:
        """Each trial's `curve` of the sum rate, and its links' last `rates` and `mean_rates`.

        All are in bit/s/Hz. The means are over the first `counted_records` records.
        """
        mean_rates = self._mean_rates.before(counted_records)[:, self._mean_rates.ever_present]
        trials = zip(self._sum_rates.T, self._last_rates, mean_rates, strict=True)
        return [
            {"curve": _rounded(curve), "rates": _rounded(rates), "mean_rates": _rounded(means)}
            for curve, rates, means in trials
        ]


def _rounded(values: Array) -> list[float]:
    """The values to seven digits, which keeps a sweep's stored rows small."""
    return [float(f"{value:.7g}") for value in values.tolist()]
