"""A protected receiver's estimate of its received power, from measurements that are noisy."""

import numpy as np

from ...base.memory import Memory
from ...base.numerics import Array, Condition, Value

_WEIGHTS = np.array([1.0, 1 / 2, 1 / 4, 1 / 8, 1 / 16]).reshape(-1, 1, 1, 1)
_SLOTS_COMPARED = 200


class Smoother:
    """Exponential moving averages of several lengths, of which the best predictor is believed.

    Noise is thus averaged out and fading is followed, with no knowledge of either. Powers are in
    mW, `[trial, channel or 1, link]`.
    """

    def __init__(self, memory: Memory, prefix: str, shape: tuple[int, ...]) -> None:
        self._levels = memory.array(f"{prefix} levels", (len(_WEIGHTS), *shape), 0.0)
        self._errors = memory.array(f"{prefix} errors", (len(_WEIGHTS), *shape), 0.0)

    def forget(self, where: Condition) -> None:
        np.copyto(self._levels, 0.0, where=where)
        np.copyto(self._errors, 0.0, where=where)

    def take(self, measured: Value, is_new: Condition) -> tuple[Array, Array, Array]:
        """The estimate, its relative standard error, and the weight of one measurement in it."""
        is_new = is_new & (measured > 0) & (measured < np.inf)
        np.copyto(self._levels, measured, where=is_new & (self._levels == 0))
        squared_error = np.log(measured / self._levels) ** 2
        self._errors += np.where(is_new, (squared_error - self._errors) / _SLOTS_COMPARED, 0.0)
        self._levels += np.where(is_new, _WEIGHTS * (measured - self._levels), 0.0)
        best = self._errors.argmin(axis=0)
        level = np.take_along_axis(self._levels, best[None], axis=0)[0]
        error = np.take_along_axis(self._errors, best[None], axis=0)[0]
        weight = _WEIGHTS.ravel()[best]
        # As for a random walk seen in noise, where the best moving average is the Kalman filter.
        return level, np.sqrt(weight * (1 - weight) * error), weight

    def scale(self, factor: Value) -> None:
        """Expect a change by this factor, so that a slow average does not ask for it again."""
        self._levels *= factor


def chance_above(limit: Value, level: Array, spread: Array) -> Array:
    """The probability that a log-normal power with this median and spread exceeds the limit."""
    deviations = np.clip(np.log(level / limit) / np.maximum(spread, 1e-12), -8.0, 8.0)
    # NumPy lacks the normal distribution function, so this approximates it.
    return 0.5 + 0.5 * np.tanh(0.79788 * (deviations + 0.044715 * deviations**3))
