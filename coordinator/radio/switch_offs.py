"""Which radios the faults switch off, and in which slots.

Arrays over radios have the links first and then the monitors.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...nodes.base.numerics import Mask
from ...nodes.faults.base import Placement
from ...nodes.faults.catalogue import FAULTS, built_in_fault
from ...nodes.faults.outages import Crash, Outage


def silenced_by(outage: Placement) -> slice | Sequence[int]:
    """The index, into an array over radios, of those that an outage acts on."""
    return slice(None) if outage.receivers is None else outage.receivers


def _switches_radio_off(placement: Placement) -> bool:
    """Whether a fault stops a link from transmitting, and not only from sending messages."""
    fault = built_in_fault(placement)
    return isinstance(fault, Outage) and fault.radio == "off"


class SwitchOffs:
    """The sleeps, restarts and crashes among a scenario's faults that switch a radio off."""

    def __init__(self, faults: Sequence[Placement], radios: int) -> None:
        self._radios = radios
        self._outages = [fault for fault in faults if _switches_radio_off(fault)]
        self._crashes = [fault for fault in self._outages if FAULTS[fault.kind] is Crash]
        self.crash_slots = [crash.first_slot for crash in self._crashes]

    def crashed(self, slot: int) -> Mask:
        """`[radio]`: whether it has crashed in this slot or before."""
        has_crashed = np.zeros(self._radios, dtype=bool)
        for crash in self._crashes:
            if crash.first_slot <= slot:
                has_crashed[silenced_by(crash)] = True
        return has_crashed

    def by_chance(self, slots: int | NDArray[np.integer]) -> Mask:
        """`[..., radio]`: whether a fault may switch it off in these slots, and none is sure to."""
        slot = np.asarray(slots)[..., None]
        maybe = np.zeros((*np.shape(slots), self._radios), dtype=bool)
        surely = maybe.copy()
        for fault in self._outages:
            last_slot = np.inf if fault.last_slot is None else fault.last_slot
            is_off = surely if fault.probability == 1 else maybe
            is_off[..., silenced_by(fault)] |= (fault.first_slot <= slot) & (slot <= last_slot)
        return maybe & ~surely
