"""One fault at work: narrowed to its links, channels and slots, drawn by chance, and counted."""

import math

import numpy as np

from ..base.broadcasting import both, choose, simplified
from ..base.numerics import Condition, Value
from .base import LOST, DeliveryFault, Fault, Placement, Site, ValueFault
from .catalogue import FAULTS


class PlacedFault:
    """A fault with its `Placement` and its `Site`.

    A built-in fault takes any value that broadcasts to the site's shape. A user's fault is given
    its own copy, of the full shape.

    Attributes:
        selected: Where the placement lets the fault act, in any slot.
    """

    def __init__(
        self,
        fault: Fault,
        placement: Placement,
        site: Site,
        relevant: Condition,
        counts: list[float],
    ) -> None:
        """`relevant` marks the values that anyone uses, and only these add to `counts`."""
        self.fault = fault
        self.placement = placement
        self.site = site
        self._relevant = relevant
        self._counts = counts
        self._size = math.prod(site.shape)
        self._relevant_count = int(np.count_nonzero(np.broadcast_to(relevant, site.shape)))
        self._by_chance = bool(np.any(placement.probability < 1.0))
        self._is_plugin = not FAULTS.is_built_in(placement.kind)
        selected = relevant if self._is_plugin else True
        for indices, chosen in (
            (site.sender, placement.senders),
            (site.receiver, placement.receivers),
            (site.channel, placement.channels),
        ):
            if chosen is not None:
                selected = both(selected, np.isin(indices, chosen))
        self.selected = simplified(selected)
        fault.prepare(site)

    def find_hits(
        self, slot: int, present: Condition = True, draw_slot: int | None = None
    ) -> Condition:
        """Where the fault acts in this slot, of the values that are `present`.

        Call it once a slot, since it counts the hits and a fault may move its own state on.
        The random draws are those of `draw_slot`, if that is given.
        """
        site = self.site
        site.slot = slot if draw_slot is None else draw_slot
        hit: Condition = False
        if self.selected is not False and self.placement.covers(slot):
            hit = both(both(self.selected, self.fault.strikes(site)), present)
            if self._by_chance:
                hit = both(hit, site.uniform(0) < self.placement.probability)
        if isinstance(hit, np.ndarray):
            counted = np.asarray(both(hit, self._relevant))
            values_hit = int(np.count_nonzero(counted)) * (self._size // counted.size)
            self._counts[self.placement.number] += values_hit // site.message_size
        else:
            hit = bool(hit)
            if hit:
                self._counts[self.placement.number] += self._relevant_count // site.message_size
        site.hit = hit
        return hit

    def _copy_for_plugin(self, value: Value) -> Value:
        if self.site.floats:
            return np.float64(value)
        return np.full(self.site.shape, value, dtype=np.float64)

    def distort(
        self, value: Value, slot: int, present: Condition = True, draw_slot: int | None = None
    ) -> Value:
        """The values after a `ValueFault`. The arguments are those of `find_hits`."""
        hit = self.find_hits(slot, present, draw_slot)
        if hit is False:
            return value
        assert isinstance(self.fault, ValueFault)
        given = self._copy_for_plugin(value) if self._is_plugin else value
        return choose(hit, self.fault.distort(given, self.site), value)

    def carry(self, value: Value, stamp: Value, slot: int) -> tuple[Value, Value]:
        """Messages after a fault of either kind, and the slots in which they were sent."""
        if self._is_plugin:
            stamp = self._copy_for_plugin(stamp)
        present = stamp > LOST
        if not isinstance(self.fault, DeliveryFault):
            return self.distort(value, slot, present), stamp
        self.find_hits(slot, present)
        if not self._is_plugin:
            return self.fault.deliver(value, stamp, self.site)
        value, stamp = self.fault.deliver(self._copy_for_plugin(value), stamp, self.site)
        # A user's fault may return its own memory, which it will change again.
        return self._copy_for_plugin(value), self._copy_for_plugin(stamp)
