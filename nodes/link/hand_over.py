"""A link's state under new settings, as when a fault has been injected. The rule's own state needs no change."""

from collections.abc import Mapping

import numpy as np

from ..base.numerics import Array
from ..faults.inbox import RECEIVER_COUNTS
from .group import LinkGroup


def with_more_counts(report: bytes, length: int) -> bytes:
    """Lengthened by a count of 0 for each new fault."""
    split = len(report) - 8 * len(RECEIVER_COUNTS)
    return report and report[:split] + bytes(length - len(report)) + report[split:]


def carried_memory(memory: bytes, then: Mapping[str, Array], fresh: LinkGroup, slot: int) -> bytes:
    """The memory of a `fresh` group, filled from one that was laid out as `then` is, before its step in this slot.

    An array that has grown is a ring of the last slots, which a longer delay has made deeper.
    """
    numbers, now = np.frombuffer(memory, "<f8"), fresh.layer.scope.memory
    for name, array in then.items() if memory else ():
        old, numbers = numbers[: array.size].reshape(array.shape), numbers[array.size :]
        if old.shape == now[name].shape:
            now[name][...] = old
        else:
            kept = np.arange(slot - len(old), slot)
            now[name][kept % len(now[name])] = old[kept % len(old)]
    return fresh.memory()
