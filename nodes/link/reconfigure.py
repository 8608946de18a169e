"""Carries a link's saved state over to new settings, as when a fault has been injected.

The rule's own state needs no change. The report gains a count, and the memory may gain entries.
"""

import numpy as np

from ..base.memory import Memory, bytes_of_entries, pack_arrays, unpack_arrays
from ..faults.receiver import RECEIVER_COUNTS


def with_more_counts(report: bytes, length: int) -> bytes:
    """A report lengthened to so many bytes, by a count of 0 for each new fault."""
    if not report:
        return report
    receiver_counts = len(report) - 8 * len(RECEIVER_COUNTS)
    return report[:receiver_counts] + bytes(length - len(report)) + report[receiver_counts:]


def carried_memory(
    saved: bytes, old_shapes: dict[str, tuple[int, ...]], fresh: Memory, slot: int
) -> bytes:
    """The `fresh` memory, with what was `saved` before the step of this slot filled in."""
    if not saved:
        return fresh.to_bytes()
    arrays = fresh.arrays()
    end = bytes_of_entries(old_shapes)
    for name, old in unpack_arrays(saved[:end], old_shapes).items():
        new = arrays[name]
        if old.shape == new.shape:
            new[...] = old
        else:
            # It is a ring buffer of the last slots, which a longer delay has made deeper.
            slots = np.arange(slot - len(old), slot)
            new[slots % len(new)] = old[slots % len(old)]
    return pack_arrays(arrays) + saved[end:]
