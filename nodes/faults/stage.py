"""One fault in its place: narrowed to its links, channels and slots, and counted."""

import math

import numpy as np

from ..base.numerics import ARRAYS, Array, Value
from .base import LOST, DeliveryFault, Fault, Placement, Site, ValueFault


class Stage:
    """`relevant` marks the values that exist at all, such as the prices of the links that one interferes with."""

    def __init__(self, fault: Fault, placement: Placement, site: Site, relevant: Value, counts: list[float]) -> None:
        self.fault = fault
        self.placement = placement
        self.site = site
        self._counts = counts
        self._number = placement.number
        self._by_chance = bool(np.any(placement.probability < 1.0))
        self._size = math.prod(site.shape)
        self._last_slot = math.inf if placement.last_slot is None else placement.last_slot
        selected = np.asarray(relevant, dtype=bool)
        for axis, chosen in (
            (site.sender, placement.senders),
            (site.receiver, placement.receivers),
            (site.channel, placement.channels),
        ):
            if chosen is not None:
                selected = selected & np.isin(axis, chosen)
        # Plain booleans keep the commonest cases free of NumPy calls.
        self.selected: Value = True if selected.all() else selected if selected.any() else False
        fault.prepare(site)

    def aim(self, slot: int, present: Value = True, draw_slot: int | None = None) -> None:
        """Set `site.hit` for this slot. Call it once a slot: it counts, and a fault may move on."""
        site, placement = self.site, self.placement
        site.slot = slot if draw_slot is None else draw_slot
        hit: Value = False
        if self.selected is not False and placement.first_slot <= slot <= self._last_slot:
            hit = self.selected & self.fault.strikes(site) & present
            if self._by_chance:
                hit = hit & (site.uniform(0) < placement.probability)
        if hit is True:
            self._counts[self._number] += self._size
        elif hit is not False:
            self._counts[self._number] += np.count_nonzero(hit) * (self._size // np.size(hit))
        site.hit = hit

    def distort(self, value: Value, slot: int, present: Value = True, draw_slot: int | None = None) -> Value:
        self.aim(slot, present, draw_slot)
        if (hit := self.site.hit) is False:
            return value
        assert isinstance(self.fault, ValueFault)
        changed = self.fault.distort(value, self.site)
        return changed if hit is True else ARRAYS.where(hit, changed, value)

    def carry(self, value: Array, stamp: Array, slot: int) -> tuple[Array, Array]:
        """Pass messages through the fault, whichever kind it is."""
        present = stamp > LOST
        if isinstance(self.fault, DeliveryFault):
            self.aim(slot, present)
            return self.fault.deliver(value, stamp, self.site)
        return self.distort(value, slot, present), stamp
