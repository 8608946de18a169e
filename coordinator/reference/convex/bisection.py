"""Bisection of one number. `nodes/base/roots.py` bisects a whole array at once."""

from collections.abc import Callable


def boundary(holds: Callable[[float], bool], good: float, bad: float, tolerance: float) -> float:
    """By bisection, the last value on the way from `good` to `bad` at which a condition `holds`."""
    while abs(good - bad) > tolerance:
        middle = (good + bad) / 2
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good
