"""The coordinator's side of the protocol, with no input or output.

A round collects one report from each link and answers with feedback. The last accepted report of a link is its
committed state. A link that was restarted, or that missed the round, gets that state back with its feedback, so
nothing that it did unseen can enter the run.
"""

from collections.abc import Sequence
from typing import Any

from ...nodes.link.local_csi import LocalCsi
from ...nodes.link.protocol import START
from ...nodes.wire.messages import BadMessage, Feedback, Restore, encode
from .journal import Journal, Round


class Clock:
    def __init__(self, lengths: list[tuple[int, int]]) -> None:
        """The bytes of each link's numbers and of its memory, which depend on its rule and its faults."""
        self.size = size = len(lengths)
        self.round = 0
        """The round whose reports are being collected."""
        self.waiting = set(range(size))
        self.given_up: set[int] = set()
        """Links that rounds do not wait for, until they are heard from."""
        self.silent: list[int] = []
        """Links that missed the last round."""
        self.reports = [b""] * size
        self.journal = Journal([memory for _, memory in lengths])
        self.common = b""
        """This round's usual feedback, but for the link's own SINR, which comes last. Empty if there is none."""
        self._lengths = lengths
        self._everyone = frozenset(range(size))
        self._arrived: dict[int, bytes] = {}
        self._memories: dict[int, bytes] = {}
        self._last_reported: dict[int, int] = {}
        self._new_processes: set[int] = set()
        self._to_restore: set[int] = set()
        self._untold: set[int] = set()
        self._open = Round(START, b"", b"", False, None, size)
        self._relayed, self._width, self._checkpoint_round = True, 0, 0

    @property
    def has_checkpoint(self) -> bool:
        """Whether the journal's memories are those of this round, but for any link that missed it."""
        return self._checkpoint_round == self.round or not self.journal.taken

    def resume(self, round_number: int, saved: list[tuple[bytes, bytes]]) -> None:
        """Take saved reports as those of this round, just closed."""
        self.round = self._checkpoint_round = round_number
        for link, (numbers, memory) in enumerate(saved):
            self.reports[link] = numbers
            self.journal.keep(link, numbers, memory)
        self._to_restore, self._new_processes = set(self._everyone), set(self._everyone)

    def refit(self, lengths: list[tuple[int, int]], saved: list[tuple[bytes, bytes]]) -> None:
        """Between rounds: every link starts over, under new settings, from these reports and memories."""
        self._lengths, self.journal = lengths, Journal([memory for _, memory in lengths])
        self.resume(self.round, saved)

    def restore_of(self, link: int) -> Restore:
        """Between rounds: what would bring a new process to the link's last report."""
        return self.journal.restore(
            link, self.reports[link], self._last_reported.get(link, self.round), True
        )

    def rejoined(self, link: int) -> None:
        """The link has a new process, which knows only its setup."""
        for links in (self._to_restore, self._new_processes, self._untold, self.waiting):
            links.add(link)
        self.given_up.discard(link)
        # The new process must take this round's step too: the next feedback builds on it.
        self._arrived.pop(link, None)
        self._memories.pop(link, None)

    def give_up(self, link: int) -> None:
        self.given_up.add(link)
        self.waiting.discard(link)

    def accept(self, link: int, round_number: int, numbers: bytes, memory: bytes = b"") -> None:
        lengths = self._lengths[link]
        if len(numbers) != lengths[0] or (memory and len(memory) != lengths[1]):
            raise BadMessage(
                "oversized" if len(numbers) + len(memory) > sum(lengths) else "malformed"
            )
        if self.given_up:
            self.given_up.discard(link)
        if round_number != self.round:
            raise BadMessage("stale")
        if link in self._arrived:
            raise BadMessage("repeated")
        self._arrived[link] = numbers
        if memory:
            self._memories[link] = memory
        self.waiting.discard(link)

    def close_round(self) -> None:
        arrived, reports = self._arrived, self.reports
        for link, numbers in arrived.items():
            reports[link] = numbers
        for link, taken in self.journal.taken.items() if self.round else ():
            if link in arrived:
                taken.append(self._open)
        for link, memory in self._memories.items():
            self.journal.keep(link, reports[link], memory)
        self.silent = silent = (
            [] if len(arrived) == self.size else sorted(self._everyone.difference(arrived))
        )
        if silent or self._to_restore or self._untold:
            self._last_reported = {
                link: self._last_reported.get(link, self.round - 1) for link in silent
            }
            self._to_restore = set(silent)
            self._new_processes.intersection_update(silent)
            self._untold.intersection_update(silent)
        self._arrived, self._memories = {}, {}

    def open_round(
        self,
        sinr: bytes,
        exchanged: bytes,
        own_sums: bool = False,
        csi: LocalCsi | None = None,
        relayed: bool = True,
        may_checkpoint: bool = True,
        must_checkpoint: bool = False,
    ) -> None:
        """Set the feedback on the closed round. `sinr` is by link, and with `own_sums` so is `exchanged`.

        Unless it is `relayed`, the links get `exchanged` from each other.
        """
        if csi is not self._open.csi:
            self._untold = set(self._everyone)
        self._open = Round(self.round, sinr, exchanged, own_sums, csi, self.size)
        self.round += 1
        self.waiting = set(self._everyone) - self.given_up
        if may_checkpoint and (
            must_checkpoint or self.round - self._checkpoint_round >= self.journal.interval
        ):
            self._checkpoint_round = self.round
        self._relayed, self._width = relayed, len(sinr) // self.size
        usual = Feedback(
            self.round - 1, self._asks_memory(), [], {}, [], [], exchanged, bytes(self._width)
        )
        self.common = encode(usual)[: -self._width] if relayed and not own_sums else b""

    def _asks_memory(self) -> bool:
        return self._checkpoint_round == self.round

    def unusual(self) -> set[int] | frozenset[int]:
        """The links whose feedback is more than `common` and their SINR."""
        return self._to_restore | self._untold if self.common else self._everyone

    def sinrs(self, links: Sequence[int]) -> list[bytes]:
        sinr, width = self._open.sinr, self._width
        return [sinr[link * width : link * width + width] for link in links]

    def feedback(self, link: int, peers: Sequence[Any] = (), silent: Sequence[int] = ()) -> bytes:
        if self.round == 0:
            return encode(Feedback(START, False, [], {}, [], [], b"", b""))
        restore: Sequence[Any] = ()
        if link in self._to_restore:
            reported_in = self._last_reported.get(link, self.round - 1)
            restore = self.journal.restore(
                link, self.reports[link], reported_in, link in self._new_processes
            )
        asks_memory = self._asks_memory() or (bool(restore) and self.journal.is_overdue(link))
        csi = self._open.told(link) if link in self._untold else {}
        exchanged, sinr = self._open.of(link)
        extras = [*restore], csi, [*peers], [*silent]
        return encode(
            Feedback(
                self.round - 1, asks_memory, *extras, exchanged if self._relayed else b"", sinr
            )
        )
