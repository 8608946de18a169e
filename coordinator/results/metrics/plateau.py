"""When a run's own sum utility came to rest. It is how a run settles if no one optimum is to be expected of it."""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array, Value

_LEAST_KEPT = 1024


class PlateauCriteria(NamedTuple):
    """The terms on which some slots count as at rest."""

    undefended: tuple[str, ...]
    """As `Scenario.undefended`: what may be broken."""
    since: int
    """The slot at which the network last changed."""


class PlateauDetector:
    """Follows some trials from one change of the network. It keeps the slots that could be the last one astray."""

    def __init__(self, since: int, trials: int) -> None:
        self.since = since
        self._earliest: Array = np.full(trials, float(since))
        self._slots: list[Value] = []
        self._utilities: list[Array] = []
        self._kept, self._most_kept = 0, _LEAST_KEPT

    def add(self, first: int, utility: Array, allowed: Value) -> None:
        """Both are `[slot, trial]`."""
        slots = np.arange(first, first + len(utility))
        allowed = allowed & np.isfinite(utility)
        self._earliest = np.maximum(
            self._earliest, np.where(allowed, 0, slots[:, None] + 1).max(axis=0)
        )
        self._slots.append(slots)
        self._utilities.append(np.where(allowed, utility, np.nan))
        self._kept += len(slots)
        if self._kept > self._most_kept:
            self._thin()

    def _thin(self) -> None:
        """A slot that lies between two later ones is astray only if one of those is."""
        slots, utility = np.concatenate(self._slots), np.concatenate(self._utilities)
        highest, lowest = (
            extreme.accumulate(utility[::-1])[::-1] for extreme in (np.fmax, np.fmin)
        )
        telling = ((utility[:-1] > highest[1:]) | (utility[:-1] < lowest[1:])) & (
            slots[:-1, None] >= self._earliest
        )
        kept = np.append(telling.any(axis=1), True)
        self._slots, self._utilities, self._kept = [slots[kept]], [utility[kept]], int(kept.sum())
        self._most_kept = _LEAST_KEPT + 2 * self._kept

    def began(self, low: Array, high: Array) -> Array:
        """For each trial, the slot from which every slot was allowed and had a utility in this range."""
        slots, utility = np.concatenate(self._slots), np.concatenate(self._utilities)
        self._slots, self._utilities = [slots], [utility]
        astray = (utility < low) | (utility > high)
        return np.maximum(self._earliest, np.where(astray, slots[:, None] + 1, 0).max(axis=0))
