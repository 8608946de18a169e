"""Means and shares with 95% intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ....nodes.base.numerics import Array
from ..execution.trials import Row

NORMAL_POINT = 1.959963984540054
"""The 97.5% point of the normal distribution."""


class Estimate(NamedTuple):
    """`low` and `high` are None where a single sample gives no interval."""

    samples: int
    mean: float | None
    low: float | None
    high: float | None


class Moments:
    """A running count, mean and sum of squared deviations, merged block by block as Chan, Golub and LeVeque do."""

    def __init__(self) -> None:
        self._count, self._mean, self._squares, self._unbounded = 0, 0.0, 0.0, 0.0

    def add(self, values: Array) -> Self:
        if not (count := len(values)):
            return self
        self._count += count
        if not np.isfinite(values).all():
            self._unbounded += sum(values[~np.isfinite(values)].tolist())
            return self
        with np.errstate(over="ignore", invalid="ignore"):
            mean, share = float(values.mean()), count / self._count
            shift = mean - self._mean
            self._squares += (
                float(((values - mean) ** 2).sum()) + (self._count - count) * share * shift * shift
            )
        self._mean += shift * share
        return self

    def mean(self, least: float = -math.inf, most: float = math.inf) -> Estimate:
        """Student's t interval, cut to the values that are possible. One infinite value makes the mean infinite."""
        from scipy.special import stdtrit

        count, mean = self._count, self._unbounded or self._mean
        if count < 2 or self._unbounded:
            return Estimate(count, mean if count else None, None, None)
        half = float(stdtrit(count - 1, 0.975)) * math.sqrt(self._squares / (count - 1) / count)
        return Estimate(count, mean, max(least, mean - half), min(most, mean + half))

    def share(self) -> Estimate:
        """Wilson's interval, for values from 0 to 1. It errs on the wide side where they are not all 0 or 1."""
        if not self._count:
            return Estimate(0, None, None, None)
        share, pull = self._mean, NORMAL_POINT**2 / self._count
        half = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
        low, high = ((share + pull / 2 + side) / (1 + pull) for side in (-half, half))
        return Estimate(self._count, share, max(0.0, low), min(1.0, high))


def mean_of(values: Sequence[float], least: float = -math.inf, most: float = math.inf) -> Estimate:
    return Moments().add(np.array(values, dtype=float)).mean(least, most)


def share_of(values: Sequence[float]) -> Estimate:
    return Moments().add(np.array(values, dtype=float)).share()


def independent(
    rows: Sequence[Row], values: Sequence[float | None], one_network: bool
) -> list[float]:
    """The samples to build an interval on: each network's mean, or with `one_network` each trial.

    The seeds of a network are alike, so they count once even if no other network has a value.
    """
    by_network: dict[int, list[float]] = {}
    for row, value in zip(rows, values, strict=True):
        if value is not None:
            by_network.setdefault(row["network"], []).append(value)
    if one_network:
        return [value for of_network in by_network.values() for value in of_network]
    return [float(np.mean(of_network)) for of_network in by_network.values()]
