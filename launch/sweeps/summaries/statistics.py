"""Means and fractions with 95% confidence intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ....nodes.base.numerics import Array
from ..execution.rows import Row

NORMAL_QUANTILE = 1.959963984540054
"""The 97.5% quantile of the normal distribution."""


class Estimate(NamedTuple):
    """A mean of so many samples, with its 95% interval from `low` to `high`.

    The interval is None where there is none, as for a single sample.
    """

    samples: int
    mean: float | None
    low: float | None
    high: float | None


NO_ESTIMATE = Estimate(0, None, None, None)


def student_quantile(samples: int) -> float:
    """The 97.5% quantile of Student's distribution, for a mean of so many samples."""
    from scipy.special import stdtrit  # Slow to import, so only when needed.

    return float(stdtrit(samples - 1, 0.975))


class Moments:
    """A running count, mean and sum of squared deviations.

    Blocks of values are merged by the formula of Chan, Golub and LeVeque.
    """

    def __init__(self) -> None:
        self._count = 0
        self._mean = 0.0
        self._squared_deviations = 0.0
        # It is 0 while all values are finite, and afterwards the mean: an infinity, or NaN.
        self._sum_of_infinities = 0.0

    def add(self, values: Array) -> Self:
        if not len(values):
            return self
        earlier_count = self._count
        self._count += len(values)
        is_finite = np.isfinite(values)
        if not is_finite.all():
            self._sum_of_infinities += sum(values[~is_finite].tolist())
            return self
        with np.errstate(over="ignore", invalid="ignore"):
            block_mean = float(values.mean())
            within_block = float(((values - block_mean) ** 2).sum())
        weight = len(values) / self._count
        shift = block_mean - self._mean
        self._squared_deviations += within_block + earlier_count * weight * shift * shift
        self._mean += shift * weight
        return self

    def mean(self, least: float = -math.inf, most: float = math.inf) -> Estimate:
        """The mean with Student's interval, cut to the possible values from `least` to `most`."""
        count, mean = self._count, self._mean
        if count == 0:
            return NO_ESTIMATE
        if self._sum_of_infinities != 0:
            return Estimate(count, self._sum_of_infinities, None, None)
        if count == 1:
            return Estimate(count, mean, None, None)
        standard_error = math.sqrt(self._squared_deviations / (count - 1) / count)
        half_width = student_quantile(count) * standard_error
        return Estimate(count, mean, max(least, mean - half_width), min(most, mean + half_width))

    def fraction(self) -> Estimate:
        """The mean of values from 0 to 1, with Wilson's interval.

        That errs on the wide side where the values are not all 0 or 1.
        """
        if self._count == 0:
            return NO_ESTIMATE
        fraction = self._mean
        z2_over_n = NORMAL_QUANTILE**2 / self._count
        centre = fraction + z2_over_n / 2
        spread = math.sqrt(z2_over_n * fraction * (1 - fraction) + z2_over_n**2 / 4)
        low = (centre - spread) / (1 + z2_over_n)
        high = (centre + spread) / (1 + z2_over_n)
        return Estimate(self._count, fraction, max(0.0, low), min(1.0, high))


def mean_of(values: Sequence[float], least: float = -math.inf, most: float = math.inf) -> Estimate:
    return Moments().add(np.array(values, dtype=float)).mean(least, most)


def fraction_of(values: Sequence[float]) -> Estimate:
    return Moments().add(np.array(values, dtype=float)).fraction()


def independent_samples(
    rows: Sequence[Row], values: Sequence[float | None], one_network: bool
) -> list[float]:
    """The samples to build an interval on: each network's mean, or with `one_network` each trial.

    `values` has one entry per row, and None is left out. The seeds of a network are alike, so they
    count once even if no other network has a value.
    """
    by_network: dict[int, list[float]] = {}
    for row, value in zip(rows, values, strict=True):
        if value is not None:
            by_network.setdefault(row["network"], []).append(value)
    if one_network:
        return [value for of_network in by_network.values() for value in of_network]
    return [float(np.mean(of_network)) for of_network in by_network.values()]
