"""What a comparison keeps of a trial beyond its row: the sum rate by slot, and each link's rates."""

import numpy as np

from ....nodes.base.numerics import Array
from ...radio.timeline import Span
from .allocation import Allocation
from .slot_sums import MeanRates

_POINTS = 48


def curve_slots(last: int) -> list[int]:
    """Evenly spaced on a logarithmic axis, from slot 0."""
    return np.unique(np.rint(np.geomspace(1, last + 1, _POINTS)).astype(int) - 1).tolist()


class Curves:
    def __init__(self, trials: int, links: int, last: int) -> None:
        self._mean_rates = MeanRates(trials, links)
        self._slots = np.array(curve_slots(last))
        self._sum_rate: Array = np.zeros((len(self._slots), trials))
        self._rates: Array = np.zeros((trials, 0))

    def add(self, span: Span, at: Allocation) -> None:
        self._mean_rates.add(span, at)
        inside = (self._slots >= span.first) & (self._slots < span.end)
        self._sum_rate[inside] = at.rate[self._slots[inside] - span.first].sum(axis=-1)
        if inside[-1]:
            self._rates = at.rate[-1]

    def of_trials(self, counted_records: int) -> list[dict[str, list[float]]]:
        """For each trial, in bit/s/Hz: its `curve`, its last `rates`, and its `mean_rates`."""
        mean_rates = self._mean_rates.before(counted_records)[:, self._mean_rates.ever_present]
        return [
            {"curve": _rounded(curve), "rates": _rounded(rates), "mean_rates": _rounded(means)}
            for curve, rates, means in zip(self._sum_rate.T, self._rates, mean_rates, strict=True)
        ]


def _rounded(values: Array) -> list[float]:
    """Seven digits keep the journal small."""
    return [float(f"{value:.7g}") for value in values.tolist()]
