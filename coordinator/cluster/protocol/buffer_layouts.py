"""The sizes and layouts of the links' reports and memories, and their conversion to new settings.

The coordinator holds a link's state only as bytes. To learn their layout, it builds a `LinkGroup`
as the link's process does. An injected fault changes the layout: a report gains a count, and the
memory may gain entries.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from ....nodes.base.memory import bytes_of_entries
from ....nodes.link.group import LinkGroup
from ....nodes.link.protocol import LinkProtocol
from ....nodes.link.reconfigure import carried_memory, with_more_counts
from ....nodes.link.settings import LinkSettings
from ....nodes.policies.base import MOST_MEMORY_BYTES
from ....nodes.wire.messages import Restore
from ...radio.timeline import Timeline
from .clock import BufferSizes

# Room for a message's other fields, and for a list of links such as the one in `Blocked`.
_OVERHEAD_BYTES = 4096
_BYTES_PER_LISTED_LINK = 4


def _sizes_of(group: LinkGroup) -> BufferSizes:
    # Saving a policy's memory adds a little to the numbers that its limit counts.
    growth = 0 if group.memory.appendix is None else 2 * MOST_MEMORY_BYTES
    return BufferSizes(len(group.report()), bytes_of_entries(group.memory.shapes()), growth)


class BufferLayouts:
    """The layouts under one set of link settings.

    Attributes:
        samples: For each link and monitor, a group with the same layout. It is never stepped.
        sizes: For each link and monitor, the bytes of its report and of its memory.
        longest_message: The most bytes that a link has reason to send in one message.
    """

    def __init__(self, timeline: Timeline, settings: LinkSettings) -> None:
        self.settings = settings
        self._timeline = timeline
        self.samples = self._build_samples()
        size_of = {sample: _sizes_of(sample) for sample in set(self.samples)}
        self.sizes = [size_of[sample] for sample in self.samples]
        largest_state = max(sum(size) for size in self.sizes)
        link_list = _BYTES_PER_LISTED_LINK * settings.network_size
        self.longest_message = largest_state + _OVERHEAD_BYTES + link_list

    def _build_samples(self) -> list[LinkGroup]:
        """Links with the same rule, faults and role in protection share one sample."""
        protection = self.settings.protection
        protected = set(protection.receivers if protection else ())
        by_kind: dict[Hashable, LinkGroup] = {}
        samples: list[LinkGroup] = []
        for link in range(self.settings.network_size):
            link_settings = self.settings.select(link)
            faults = tuple(fault.number for fault in link_settings.faults)
            kind = (link_settings.transmits, link in protected, faults)
            if kind not in by_kind:
                by_kind[kind] = self._new_group(link)
            samples.append(by_kind[kind])
        return samples

    def _new_group(self, link: int) -> LinkGroup:
        with np.errstate(all="ignore"):
            csi = self._timeline.csi_at(0).select(link)
            return LinkGroup(self.settings.select(link), csi, "cluster")

    @property
    def rounds_per_slot(self) -> int:
        return self.samples[0].rounds_per_slot

    def as_of(self, slot: int) -> "BufferLayouts":
        """The layouts without the faults that are injected after this slot."""
        settings = self.settings.as_of(slot)
        return self if settings is self.settings else BufferLayouts(self._timeline, settings)

    def pad_report(self, link: int, report: bytes) -> bytes:
        """Bring a report from before some faults were added to this layout, with counts of 0."""
        return with_more_counts(report, self.sizes[link].report)

    def convert(
        self, restores: Sequence[Restore], new: "BufferLayouts"
    ) -> list[tuple[bytes, bytes]]:
        """Each link's last report and its memory, taken from `restores`, in the `new` layouts."""
        return [
            (new.pad_report(link, restore.numbers), self._convert_memory(link, restore, new))
            for link, restore in enumerate(restores)
        ]

    def _convert_memory(self, link: int, restore: Restore, new: "BufferLayouts") -> bytes:
        slot = restore.reported_in // self.samples[link].rounds_per_slot
        memory = self._current_memory(link, restore, slot)
        old_shapes = self.samples[link].memory.shapes()
        new_shapes = new.samples[link].memory.shapes()
        if not new_shapes:
            return b""
        # The order of the entries matters too.
        if memory and list(old_shapes.items()) == list(new_shapes.items()):
            return memory
        return carried_memory(memory, old_shapes, new._new_group(link).memory, slot)

    def _current_memory(self, link: int, restore: Restore, slot: int) -> bytes:
        """The memory that goes with the link's last report."""
        if not restore.rounds:
            return restore.memory
        # The link has missed this round, so its checkpoint is older. Replay the rounds since.
        csi = self._timeline.csi_at(slot).select(link)
        return LinkProtocol(b"", self.settings.select(link), csi).memory_at(restore)
