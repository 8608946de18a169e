"""The coordinator's side of the protocol, with no input or output.

A round collects one report from each link and answers with feedback. The last accepted report of a link is its
committed state. A link that was restarted, or that missed the round, gets that state back with its feedback, so
nothing that it did unseen can enter the run.
"""

from collections.abc import Sequence
from typing import Any

from ...nodes.link.knowledge import Knowledge
from ...nodes.link.protocol import START
from ...nodes.wire.messages import BadMessage, Feedback, Report, encode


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
        self.memories = [b""] * size
        self._lengths = lengths
        self._arrived: dict[int, tuple[bytes, bytes]] = {}
        self._to_restore: set[int] = set()
        self._untold: set[int] = set()
        self._knowledge: Knowledge | None = None
        self._exchanged = self._sinr = self._common = b""
        self._width = 0
        self._own_sums = False

    def resume(self, round_number: int, saved: list[tuple[bytes, bytes]]) -> None:
        """Take saved reports as those of this round, just closed."""
        self.round = round_number
        self.reports, self.memories = [pair[0] for pair in saved], [pair[1] for pair in saved]
        self._to_restore = set(range(self.size))

    def rejoined(self, link: int) -> None:
        """The link has a new process, which knows only its setup."""
        self._to_restore.add(link)
        if self._knowledge is not None:
            self._untold.add(link)
        self.given_up.discard(link)
        # The new process must take this round's step too: the next feedback builds on it.
        self._arrived.pop(link, None)
        self.waiting.add(link)

    def give_up(self, link: int) -> None:
        self.given_up.add(link)
        self.waiting.discard(link)

    def accept(self, link: int, message: Report) -> None:
        report, memory = message.numbers, message.memory
        if (len(report), len(memory)) != self._lengths[link]:
            raise BadMessage("oversized" if len(report) + len(memory) > sum(self._lengths[link]) else "malformed")
        if self.given_up:
            self.given_up.discard(link)
        if message.round != self.round:
            raise BadMessage("stale")
        if link in self._arrived:
            raise BadMessage("repeated")
        self._arrived[link] = report, memory
        self.waiting.discard(link)

    def close_round(self) -> None:
        arrived = self._arrived
        for link, (report, memory) in arrived.items():
            self.reports[link], self.memories[link] = report, memory
        self.silent = [] if len(arrived) == self.size else [link for link in range(self.size) if link not in arrived]
        self._to_restore = set(self.silent)
        self._untold.intersection_update(self.silent)
        self._arrived = {}

    def open_round(
        self, sinr: bytes, exchanged: bytes, own_sums: bool = False, knowledge: Knowledge | None = None
    ) -> None:
        """Set the feedback on the closed round. `sinr` is by link, and with `own_sums` so is `exchanged`."""
        self.round += 1
        self.waiting = set(range(self.size)) - self.given_up
        self._sinr, self._exchanged, self._own_sums = sinr, exchanged, own_sums
        self._width = len(sinr) // self.size
        if knowledge is not self._knowledge:
            self._knowledge, self._untold = knowledge, set(range(self.size))
        # The SINR comes last, so most links' messages differ only in their final bytes.
        plain = Feedback(self.round - 1, [], {}, [], [], exchanged, bytes(self._width))
        self._common = b"" if own_sums else encode(plain)[: -self._width]

    def feedback(self, link: int, peers: Sequence[Any] = (), silent: Sequence[int] = ()) -> bytes:
        if self.round == 0:
            return encode(Feedback(START, [], {}, [], [], b"", b""))
        sinr = self._sinr[link * self._width : (link + 1) * self._width]
        if self._common and not (peers or silent or link in self._to_restore or link in self._untold):
            return self._common + sinr
        restore = [self.reports[link], self.memories[link]] if link in self._to_restore else []
        knowledge = self._knowledge.select(link).to_wire() if link in self._untold and self._knowledge else {}
        width = len(self._exchanged) // self.size
        exchanged = self._exchanged[link * width : (link + 1) * width] if self._own_sums else self._exchanged
        return encode(Feedback(self.round - 1, restore, knowledge, [*peers], [*silent], exchanged, sinr))
