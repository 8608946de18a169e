"""Bisection, of one number or of a whole array at once."""

from collections.abc import Callable

import numpy as np

from ....nodes.base.numerics import Array, Mask


def boundary(holds: Callable[[float], bool], good: float, bad: float, tolerance: float) -> float:
    """By bisection, the last value on the way from `good` to `bad` at which a condition `holds`."""
    while abs(good - bad) > tolerance:
        middle = (good + bad) / 2
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good


def bisect_each(
    is_too_low: Callable[[Array], Mask], low: Array, high: Array, steps: int
) -> tuple[Array, Array]:
    """Halves many brackets [low, high] at once, each around where `is_too_low` turns False."""
    for _ in range(steps):
        middle = (low + high) / 2
        too_low = is_too_low(middle)
        low = np.where(too_low, middle, low)
        high = np.where(too_low, high, middle)
    return low, high
