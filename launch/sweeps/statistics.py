"""Means and shares with 95% intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .trials import Row

_Z = 1.959963984540054


class Estimate(NamedTuple):
    """`low` and `high` are None where a single sample gives no interval."""

    samples: int
    mean: float | None
    low: float | None
    high: float | None


def mean_of(values: Sequence[float], least: float = -math.inf, most: float = math.inf) -> Estimate:
    """Student's t interval, cut to the values that are possible. One infinite value makes the mean infinite."""
    from scipy.special import stdtrit

    if len(values) < 2 or not all(map(math.isfinite, values)):
        return Estimate(len(values), sum(values) if values else None, None, None)
    mean = float(np.mean(values))
    half = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1)) / math.sqrt(len(values))
    return Estimate(len(values), mean, max(least, mean - half), min(most, mean + half))


def share_of(values: Sequence[float]) -> Estimate:
    """Wilson's interval, for values from 0 to 1. It errs on the wide side where they are not all 0 or 1."""
    count = len(values)
    if not count:
        return Estimate(0, None, None, None)
    share, pull = float(np.mean(values)), _Z**2 / count
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return Estimate(
        count, share, max(0.0, (share + pull / 2 - half) / (1 + pull)), min(1.0, (share + pull / 2 + half) / (1 + pull))
    )


def independent(rows: Sequence[Row], values: Sequence[float | None]) -> list[float]:
    """The samples to build an interval on. Seeds of one network are alike, so with many networks each counts once."""
    by_network: dict[int, list[float]] = {row["network"]: [] for row in rows}
    for row, value in zip(rows, values, strict=True):
        if value is not None:
            by_network[row["network"]].append(value)
    if len(by_network) == 1:
        return next(iter(by_network.values()))
    return [float(np.mean(own)) for own in by_network.values() if own]
