"""Many one-dimensional equations at once. SciPy has this, but a run must start without importing it."""

from collections.abc import Callable

import numpy as np

from .numerics import Array, Value

REACH = 230.0
"""In nepers: 1,000 dB. A root beyond it counts as infinite."""
_PRECISION = 1e-11
_USUAL_ITERATIONS, _MOST_ITERATIONS = 5, 200


def rising_root(equation: Callable[[Array], tuple[Value, Value]], shape: tuple[int, ...]) -> Array:
    """Where each entry of an increasing function is 0. `equation` gives its values and its slopes.

    It is Newton's method inside a bracket. An entry stops once it is solved, so it does not depend on the others.
    """
    root: Array = np.zeros(shape)
    low, high, stride = np.full(shape, -REACH), np.full(shape, REACH), np.full(shape, np.inf)
    unsolved = np.ones(shape, dtype=bool)
    with np.errstate(all="ignore"):
        for iteration in range(_MOST_ITERATIONS):
            if iteration == _USUAL_ITERATIONS:
                for side in (-1.0, 1.0):
                    beyond = unsolved & (side * equation(np.full(shape, side * REACH))[0] < 0)
                    root, unsolved = np.where(beyond, side * np.inf, root), unsolved & ~beyond
            value, slope = equation(root)
            low, high = np.where(value < 0, root, low), np.where(value > 0, root, high)
            newton = np.where(value == 0, 0.0, -value / np.where(slope < np.inf, slope, np.nan))
            quick = (root + newton > low) & (root + newton < high) & (np.abs(newton) <= stride / 2)
            step = np.where(quick | (np.abs(newton) <= _PRECISION), newton, (low + high) / 2 - root)
            root = np.where(unsolved, np.where(np.isnan(value), np.nan, root + step), root)
            stride = np.abs(step)
            unsolved = unsolved & (stride > _PRECISION) & ~np.isnan(root)
            if not unsolved.any():
                break
    return root
