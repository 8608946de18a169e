"""What each link process's reports and memories look like under some settings, and their way to other settings."""

from collections.abc import Sequence

import numpy as np

from ...nodes.link.group import LinkGroup
from ...nodes.link.protocol import LinkProtocol
from ...nodes.link.reconfigure import carried_memory, with_more_counts
from ...nodes.link.settings import LinkSettings
from ...nodes.wire.messages import Restore
from ..radio.timeline import Timeline

_SETUP_BYTES = 4096


class BufferLayouts:
    def __init__(self, timeline: Timeline, links: LinkSettings) -> None:
        self._timeline, self.links = timeline, links
        kinds: dict[tuple[object, ...], LinkGroup] = {}
        self.samples: list[LinkGroup] = []
        """For each process, a group that is of its kind: with the same rule, faults and part in protection."""
        protected = set(links.protection.receivers if links.protection else ())
        for link in range(links.network_size):
            own = links.select(link)
            if (
                kind := (own.transmits, link in protected, *(fault.number for fault in own.faults))
            ) not in kinds:
                kinds[kind] = self._fresh(link)
            self.samples.append(kinds[kind])
        sizes = {
            sample: (len(sample.report()), len(sample.memory.to_bytes()))
            for sample in kinds.values()
        }
        self.lengths = [sizes[sample] for sample in self.samples]
        """The bytes of each link's numbers and of its memory."""
        self.longest_message = max(map(sum, sizes.values())) + _SETUP_BYTES + 4 * links.network_size

    def as_of(self, slot: int) -> "BufferLayouts":
        """Without the faults injected after this slot."""
        known = self.links.as_of(slot)
        return self if known is self.links else BufferLayouts(self._timeline, known)

    def _fresh(self, link: int) -> LinkGroup:
        with np.errstate(all="ignore"):
            return LinkGroup(
                self.links.select(link), self._timeline.csi_at(0).select(link), "cluster"
            )

    def fitted(self, link: int, report: bytes) -> bytes:
        """A report from before some of the faults were added."""
        return with_more_counts(report, self.lengths[link][0])

    def _memory(self, link: int, restore: Restore, slot: int) -> bytes:
        if not restore.rounds:
            return restore.memory
        # It has missed the round, so its checkpoint is an older one.
        csi = self._timeline.csi_at(slot).select(link)
        return LinkProtocol(b"", self.links.select(link), csi).memory_at(restore)

    def carried_to(
        self, new: "BufferLayouts", restores: Sequence[Restore]
    ) -> list[tuple[bytes, bytes]]:
        """Each link's last report and its memory, as the `new` settings lay them out."""
        saved: list[tuple[bytes, bytes]] = []
        for link, restore in enumerate(restores):
            slot = restore.reported_in // self.samples[link].rounds_per_slot
            memory = self._memory(link, restore, slot)
            old_shapes = self.samples[link].memory.shapes()
            new_shapes = new.samples[link].memory.shapes()
            if not new_shapes:
                memory = b""
            elif not memory or list(old_shapes.items()) != list(new_shapes.items()):
                memory = carried_memory(memory, old_shapes, new._fresh(link).memory, slot)
            saved.append((new.fitted(link, restore.numbers), memory))
        return saved
