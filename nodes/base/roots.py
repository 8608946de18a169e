"""Solving many equations in one unknown at once. Runs must start without importing SciPy."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .numerics import Array, Mask, Value

_LARGEST_ROOT = 230.0
"""In nepers, which is 1,000 dB. A root beyond it, on either side, counts as infinite."""
_PRECISION = 1e-11
_USUAL_ITERATIONS = 5
_MOST_ITERATIONS = 200

_Equation: TypeAlias = Callable[[Array], tuple[Value, Value]]


def rising_root(equation: _Equation, shape: tuple[int, ...]) -> Array:
    """The root of each entry of an increasing, element-wise function.

    This is Newton's method, which falls back on bisection if a step leaves the bracket or is more
    than half of the last one. An entry stops once it is solved, so no other entry affects it.

    Args:
        equation: Gives the function's values and slopes at an array of points.
        shape: Of that array, and of the result.
    """
    root: Array = np.zeros(shape)
    low = np.full(shape, -_LARGEST_ROOT)
    high = np.full(shape, _LARGEST_ROOT)
    step_length = np.full(shape, np.inf)
    unsolved: Mask = np.ones(shape, dtype=bool)
    with np.errstate(all="ignore"):
        for iteration in range(_MOST_ITERATIONS):
            if iteration == _USUAL_ITERATIONS:
                root, unsolved = _mark_infinite_roots(equation, root, unsolved)
            value, slope = equation(root)
            low = np.where(value < 0, root, low)
            high = np.where(value > 0, root, high)

            finite_slope = np.where(slope < np.inf, slope, np.nan)
            newton_step = np.where(value == 0, 0.0, -value / finite_slope)
            in_bracket = (root + newton_step > low) & (root + newton_step < high)
            shrinking = np.abs(newton_step) <= step_length / 2
            use_newton = (in_bracket & shrinking) | (np.abs(newton_step) <= _PRECISION)
            step = np.where(use_newton, newton_step, (low + high) / 2 - root)

            root = np.where(unsolved, np.where(np.isnan(value), np.nan, root + step), root)
            step_length = np.abs(step)
            unsolved = unsolved & (step_length > _PRECISION) & ~np.isnan(root)
            if not unsolved.any():
                break
    return root


def _mark_infinite_roots(equation: _Equation, root: Array, unsolved: Mask) -> tuple[Array, Mask]:
    """Set roots that are out of range to an infinity. Returns all roots, and those unsolved."""
    for sign in (-1.0, 1.0):
        value_at_edge, _ = equation(np.full(root.shape, sign * _LARGEST_ROOT))
        beyond = unsolved & (sign * value_at_edge < 0)
        root = np.where(beyond, sign * np.inf, root)
        unsolved = unsolved & ~beyond
    return root, unsolved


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
