"""Finds the slot at which the value of a run's objective reached a plateau.

That is the test of convergence where no single optimum is to be expected. The plateau is a narrow
range around the last value, and it begins after the last slot outside that range. The range is
known only at the end, but not every slot need be stored until then: only one whose value is above
all later ones, or below all later ones, can be the last one outside it.
"""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import AnyArray, Array, Mask
from ...reference.objectives.base import Objective

# The stored slots are pruned once there are this many, plus twice what the last pruning left.
_SLOTS_BEFORE_PRUNING = 1024


class PlateauCriteria(NamedTuple):
    """Which slots may belong to a plateau.

    Attributes:
        ignored_constraints: The keys of those that the method does not enforce. All other
            constraints must hold.
        since: The slot at which the network last changed.
        objective: The one whose value is followed.
    """

    ignored_constraints: tuple[str, ...]
    since: int
    objective: Objective


class PlateauDetector:
    """Follows the values of a batch of trials from slot `since` on."""

    def __init__(self, since: int, trials: int) -> None:
        self.since = since
        # For each trial, the slot after the last one that was not allowed.
        self._earliest: Array = np.full(trials, float(since))
        self._slot_blocks: list[AnyArray] = []
        self._value_blocks: list[Array] = []
        self._stored = 0
        self._most_stored = _SLOTS_BEFORE_PRUNING

    def add(self, first: int, value: Array, allowed: Mask) -> None:
        """Take in the slots from `first` on. Both arrays are `[slot, trial]`.

        A plateau holds only slots that are `allowed` and have a finite value.
        """
        slots = np.arange(first, first + len(value))
        allowed = allowed & np.isfinite(value)
        self._earliest = np.maximum(self._earliest, _slot_after_last(slots, ~allowed))
        self._slot_blocks.append(slots)
        self._value_blocks.append(np.where(allowed, value, np.nan))
        self._stored += len(slots)
        if self._stored > self._most_stored:
            self._prune()

    def began(self, low: Array, high: Array) -> Array:
        """`[trial]`: the slot from which every slot is allowed and has a value in [low, high]."""
        slots, value = self._joined()
        outside = (value < low) | (value > high)
        return np.maximum(self._earliest, _slot_after_last(slots, outside))

    def _joined(self) -> tuple[AnyArray, Array]:
        """Join the stored blocks into one. Returns its slots, and its values `[slot, trial]`."""
        self._slot_blocks = [np.concatenate(self._slot_blocks)]
        self._value_blocks = [np.concatenate(self._value_blocks)]
        return self._slot_blocks[0], self._value_blocks[0]

    def _prune(self) -> None:
        """Drop the slots that cannot be the last one outside the plateau of any trial."""
        slots, value = self._joined()
        highest_from = np.fmax.accumulate(value[::-1])[::-1]
        lowest_from = np.fmin.accumulate(value[::-1])[::-1]
        is_extreme = (value[:-1] > highest_from[1:]) | (value[:-1] < lowest_from[1:])
        is_candidate = is_extreme & (slots[:-1, None] >= self._earliest)
        # The newest slot has no later one, so it always stays.
        stays = np.append(is_candidate.any(axis=1), True)
        self._slot_blocks = [slots[stays]]
        self._value_blocks = [value[stays]]
        self._stored = int(stays.sum())
        self._most_stored = _SLOTS_BEFORE_PRUNING + 2 * self._stored


def _slot_after_last(slots: AnyArray, marked: Mask) -> AnyArray:
    """`[trial]`: the slot after the last one that is `marked[slot, trial]`, or 0 if none is."""
    return np.where(marked, slots[:, None] + 1, 0).max(axis=0)
