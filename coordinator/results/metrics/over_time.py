"""The figures of a run whose objective is one of mean rates over time.

The powers of such a run take turns for ever. What converges is each link's rate averaged over all
slots so far, in which a slot outside the network counts as 0.
"""

import math

import numpy as np

from ....nodes.base.numerics import Array, to_db
from ...radio.network import Network
from ...radio.timeline import Span
from ...reference.objectives.over_time import ObjectiveOverTime, geometric_mean_rate
from .allocation import Allocation
from .base import Metric
from .plateau import PlateauDetector
from .run_metrics import SETTLE_WINDOW
from .slot_sums import MeanRates, counted_end

PLATEAU_TOLERANCE = 0.01
"""The mean rates have converged once their value stays within this fraction of its last."""


class GeometricMeanRate(Metric):
    """The weighted geometric mean of the links' mean rates, in bit/s/Hz."""

    key = "mean_rate_geometric"
    title = "Geometric mean rate"


class MeanRateGap(Metric):
    """The value of the best time sharing over the run's. Positive is worse."""

    key = "mean_rate_gap_db"
    title = "Optimality gap dB"
    least = -math.inf
    needs_optimum = True


class MeanRateShortfall(Metric):
    """The largest fraction by which a link misses its `mean_rate_min`, and 0 if none does."""

    key = "mean_rate_shortfall"
    title = "Shortfall of mean_rate_min"
    form = ".2%"
    most = 1.0


OVER_TIME_METRICS: tuple[type[Metric], ...] = (GeometricMeanRate, MeanRateGap, MeanRateShortfall)
"""Only the trials that are judged over time have all these columns."""


def shortfalls(network: Network, mean_rate: Array) -> Array:
    """`[..., link]`: the fraction by which each misses its `mean_rate_min`, or 0."""
    links = network.links
    floors = (links.mean_rate_min + np.zeros_like(links.direct))[..., 0, :]
    return np.maximum(floors - mean_rate, 0.0) / np.where(floors > 0, floors, 1.0)


class OverTimeMeter:
    """Follows the mean rates of a batch of trials, from slot 0 on."""

    def __init__(
        self, objective: ObjectiveOverTime, whole: Network, trials: int, counts_final_record: bool
    ) -> None:
        """`whole` has all links, whether or not they are in the network.

        `counts_final_record` says whether the powers after the last step count in the means.
        """
        self._objective = objective
        self._whole = whole
        self._counts_final_record = counts_final_record
        self._mean_rates = MeanRates(trials, whole.size)
        self._totals: Array = np.zeros((trials, whole.size))
        self._detector = PlateauDetector(0, trials)
        self._last_span: Span | None = None
        self._last_value: Array = np.full(trials, np.nan)

    def add(self, span: Span, allocation: Allocation) -> None:
        """Take in the span's slots. `allocation` is `[slot, trial, ...]`."""
        self._mean_rates.add(span, allocation)
        earlier = self._totals[None, :, span.members]
        totals = np.concatenate([earlier, allocation.rate]).cumsum(axis=0)[1:]
        self._totals[:, span.members] = totals[-1]
        slots_so_far = np.arange(span.first, span.end)[:, None, None] + 1
        running_means = np.ascontiguousarray(totals / slots_so_far)
        values = self._objective.value_of_rates(span.network, running_means)
        self._detector.add(span.first, values, values > 0)
        self._last_span = span
        self._last_value = values[-1]

    def converged_at(self, end: int) -> Array:
        """`[trial]`: the slot at which the plateau began, if it has lasted a tenth of the run."""
        if self._last_span is None or self._last_span.end != end:
            return np.full(len(self._totals), np.nan)
        margin = PLATEAU_TOLERANCE * self._last_value
        began = self._detector.began(self._last_value - margin, self._last_value + margin)
        return np.where(end - began >= max(SETTLE_WINDOW, end // 10), began, np.nan)

    def figures(self, end: int, best_value: Array | float) -> dict[str, Array]:
        """The `OVER_TIME_METRICS` by key, each `[trial]`. An unknown `best_value` is NaN."""
        span = self._last_span
        if span is None:
            return {metric.key: np.full(len(self._totals), np.nan) for metric in OVER_TIME_METRICS}
        mean_rate = self._mean_rates.before(counted_end(0, end, self._counts_final_record))
        of_members = mean_rate.take(span.members, axis=-1)
        value = self._objective.value_of_rates(span.network, of_members)
        missed = shortfalls(self._whole, mean_rate) * self._mean_rates.ever_present
        with np.errstate(divide="ignore", invalid="ignore"):
            gap_db = to_db(best_value / value)
        return {
            GeometricMeanRate.key: geometric_mean_rate(span.network, of_members),
            MeanRateGap.key: gap_db,
            MeanRateShortfall.key: missed.max(axis=-1),
        }
