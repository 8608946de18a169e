"""Percentiles of the links' rates, with 95% intervals.

The links of one trial are not independent, and nor are the seeds of one network. So the rates come
in `groups`: one array, in bit/s/Hz, for each independent sample.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ....nodes.base.numerics import Array
from ..summaries.statistics import NO_ESTIMATE, NORMAL_QUANTILE, Estimate, student_quantile

_RESAMPLES = 200
_LEAST_DESIGN_EFFECT = 1e-6
# The probability that the true value lies beyond either end of a 95% interval.
_TAIL = 0.025


class _PooledRates:
    """The rates of all groups in ascending order, and the group that each came from."""

    def __init__(self, groups: Sequence[Array]) -> None:
        rates = np.concatenate(groups)
        order = np.argsort(rates)
        self.sizes = np.array([len(group) for group in groups])
        self.rates = rates[order]
        self.group = np.repeat(np.arange(len(groups)), self.sizes)[order]

    def quantile(self, level: float) -> float:
        return float(np.quantile(self.rates, level))

    def resampled_quantile(self, level: float, copies: NDArray[np.intp]) -> float:
        """As `quantile`, for a sample that holds each group `copies[group]` times."""
        ranks = np.cumsum(copies[self.group])
        position = level * (ranks[-1] - 1)
        neighbours = [math.floor(position), math.ceil(position)]
        below, above = self.rates[np.searchsorted(ranks, neighbours, side="right")]
        return float(below + (above - below) * (position % 1))

    def effective_size(self, level: float, one_network: bool) -> float:
        """How many independent rates would place this quantile as well as all of these do.

        It is their number over the design effect: the variance of the count of rates below the
        quantile, as estimated from the groups, over that of independent rates.
        """
        total = len(self.rates)
        count = len(self.sizes)
        # On one network every group holds the same links, which can beat independent rates.
        design_effect = _LEAST_DESIGN_EFFECT if one_network else 1.0
        # Few rates lie in a tail, too few to show how alike a group's are. So the quartile is
        # looked at too, and the larger design effect counts.
        for probe in (level, min(max(level, 0.25), 0.75)):
            below = np.bincount(self.group, self.rates <= self.quantile(probe), count)
            fraction = below.sum() / total
            if fraction < 1:
                variance = ((below - fraction * self.sizes) ** 2).sum() * count / (count - 1)
                design_effect = max(design_effect, variance / (total * fraction * (1 - fraction)))
        # Korn and Graubard's allowance for a variance that rests on few groups.
        return total / design_effect * (NORMAL_QUANTILE / student_quantile(count)) ** 2


def percentile_of(groups: Sequence[Array], level: float, one_network: bool) -> Estimate:
    """The rate that the fraction `level` of all links stays under.

    The interval is Woodruff's: an exact binomial interval for that fraction, at the effective
    sample size, read back through the rates' distribution. A bootstrap is far too narrow in the
    tail of a small sample. With too few rates to bound the percentile, `low` is 0, or there is no
    interval.
    """
    from scipy.special import betaincinv

    groups = [group for group in groups if len(group)]
    if not groups:
        return NO_ESTIMATE
    pooled = _PooledRates(groups)
    value = pooled.quantile(level)
    if len(groups) == 1:
        return Estimate(1, value, None, None)
    if all(np.array_equal(group, groups[0]) for group in groups):
        return Estimate(len(groups), value, value, value)
    size = pooled.effective_size(level, one_network)
    if level**size > _TAIL:
        return Estimate(len(groups), value, None, None)
    expected = size * level
    high = pooled.quantile(float(betaincinv(expected + 1, size - expected, 1 - _TAIL)))
    low = pooled.quantile(float(betaincinv(expected, size - expected + 1, _TAIL)))
    if (1 - level) ** size > _TAIL:
        low = 0.0
    return Estimate(len(groups), value, low, high)


def percentile_difference(
    groups: Sequence[Array], others: Sequence[Array], level: float
) -> Estimate:
    """One percentile minus that of `others`, whose groups pair with these.

    The interval is Student's, with the standard error from a bootstrap over whole pairs.
    """
    pairs = [pair for pair in zip(groups, others, strict=True) if len(pair[0]) and len(pair[1])]
    count = len(pairs)
    if not pairs:
        return NO_ESTIMATE
    first = _PooledRates([group for group, _ in pairs])
    second = _PooledRates([other for _, other in pairs])
    value = first.quantile(level) - second.quantile(level)
    if count == 1:
        return Estimate(1, value, None, None)
    rng = np.random.default_rng(0)
    resampled: list[float] = []
    for _ in range(_RESAMPLES):
        copies = np.bincount(rng.integers(count, size=count), minlength=count)
        resampled.append(
            first.resampled_quantile(level, copies) - second.resampled_quantile(level, copies)
        )
    half_width = student_quantile(count) * float(np.std(resampled)) * math.sqrt(count / (count - 1))
    return Estimate(count, value, value - half_width, value + half_width)
