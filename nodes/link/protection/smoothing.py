"""What a receiver makes of measurements that it knows to be noisy."""

from collections.abc import Callable

import numpy as np

from ...base.numerics import Array, Value

_WEIGHTS = np.array([1.0, 1 / 2, 1 / 4, 1 / 8, 1 / 16]).reshape(-1, 1, 1, 1)
_MEMORY = 200
"""Slots over which predictions are compared."""


class Smoother:
    """Moving averages of several lengths. The one that has predicted best is believed, so noise is averaged out and
    fading is followed, with no knowledge of either."""

    def __init__(self, remember: Callable[..., Array]) -> None:
        self._levels = remember("levels", 0.0, len(_WEIGHTS))
        self._errors = remember("errors", 0.0, len(_WEIGHTS))

    def forget(self, where: Value) -> None:
        np.copyto(self._levels, 0.0, where=where)
        np.copyto(self._errors, 0.0, where=where)

    def take(self, measured: Array, new: Value) -> tuple[Array, Array, Array]:
        """The power believed, its standard error as a share of it, and the weight of one measurement in it."""
        new = new & (measured > 0) & (measured < np.inf)
        np.copyto(self._levels, measured, where=new & (self._levels == 0))
        self._errors += np.where(new, (np.log(measured / self._levels) ** 2 - self._errors) / _MEMORY, 0.0)
        self._levels += np.where(new, _WEIGHTS * (measured - self._levels), 0.0)
        best = self._errors.argmin(axis=0)
        level, error = (np.take_along_axis(own, best[None], axis=0)[0] for own in (self._levels, self._errors))
        weight = _WEIGHTS.ravel()[best]
        # As for a random walk seen in noise, where the best moving average is the Kalman filter.
        return level, np.sqrt(weight * (1 - weight) * error), weight

    def scale(self, factor: Array) -> None:
        """Expect a change, so that a slow average does not ask for it again and again."""
        self._levels *= factor


def chance_above(limit: Array, level: Array, spread: Array) -> Array:
    """For a log-normal power. The normal distribution is approximated, since NumPy lacks it."""
    z = np.clip(np.log(level / limit) / np.maximum(spread, 1e-12), -8.0, 8.0)
    return 0.5 + 0.5 * np.tanh(0.79788 * (z + 0.044715 * z**3))
