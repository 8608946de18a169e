"""The coordinator's state machine for the rounds of a run. It does no input or output.

In each round the coordinator collects one report from each link, and answers with feedback. The
caller goes through this cycle:

    1. `accept` each report, until no link is `awaited` or the round's time is up.
    2. `close_round`, which commits the reports. The caller works out the SINRs from them.
    3. `open_round` with those SINRs, which begins the next round.
    4. Send each link its `feedback`. That may be repeated until the link answers.

A link's state is its last committed report. A link that was restarted, or that missed the round,
gets that state back with its feedback, so no step that the coordinator has not seen can enter the
run. The memory of its fault layer is not in the report, and comes from the `Journal`.

Most links get the *usual* feedback, which differs between them only in the SINR at its end. It is
encoded once a round. Only a link that needs a restore or new CSI has its own message encoded.
"""

from collections.abc import Sequence, Set
from typing import Any, NamedTuple

from ....nodes.link.local_csi import LocalCsi
from ....nodes.link.protocol import START
from ....nodes.wire.messages import BadMessage, Feedback, Restore, encode
from .journal import Journal, RoundFeedback


class BufferSizes(NamedTuple):
    """The bytes of a link's report and of its memory, which depend on its rule and its faults."""

    report: int
    memory: int
    growth: int = 0
    """The most by which a policy may lengthen the memory."""


class Clock:
    """Tracks the present round: who has reported, and what each link must be told.

    Monitors count as links here. A report is the `numbers` of a `Report` message.

    Attributes:
        size: The number of links.
        round: The round whose reports are being collected.
        awaited: The links that this round still waits for.
        given_up: The links that no round waits for, until they are heard from again.
        silent: The links that missed the last closed round.
        reports: Each link's last committed report.
        usual_feedback: This round's usual feedback, encoded, without the SINR at its end. It is
            empty if the links' messages differ in more than that.
    """

    def __init__(self, buffer_sizes: list[BufferSizes]) -> None:
        self.size = len(buffer_sizes)
        self.round = 0
        self.awaited = set(range(self.size))
        self.given_up: set[int] = set()
        self.silent: list[int] = []
        self.reports = [b""] * self.size
        self.journal = Journal([sizes.memory for sizes in buffer_sizes])
        self.usual_feedback = b""
        self._buffer_sizes = buffer_sizes
        self._all_links = frozenset(range(self.size))
        self._feedback = RoundFeedback(START, b"", b"", False, None, self.size)
        self._is_relayed = True
        self._sinr_bytes = 0
        # The last round whose reports were asked to come with memories.
        self._checkpoint_round = 0
        # What has arrived in this round, and is not yet committed.
        self._new_reports: dict[int, bytes] = {}
        self._new_memories: dict[int, bytes] = {}
        # For each silent link, the round of its last report.
        self._last_reported_in: dict[int, int] = {}
        # The links whose feedback must carry their state, their checkpoint too, or their CSI.
        self._needs_restore: set[int] = set()
        self._new_processes: set[int] = set()
        self._needs_csi: set[int] = set()

    @property
    def has_checkpoint(self) -> bool:
        """Whether the journal has this round's memories, except those of any silent link."""
        return self._checkpoint_round == self.round or not self.journal.has_links_with_memory

    def accept(self, link: int, round_number: int, report: bytes, memory: bytes = b"") -> None:
        """Take a link's report, with its memory if that was asked for, or raise `BadMessage`."""
        report_size, memory_size, growth = self._buffer_sizes[link]
        if len(report) != report_size or (memory and not 0 <= len(memory) - memory_size <= growth):
            is_too_long = len(report) + len(memory) > report_size + memory_size + growth
            raise BadMessage("oversized" if is_too_long else "malformed")
        if self.given_up:
            # Even a late report shows that the link is alive.
            self.given_up.discard(link)
        if round_number != self.round:
            raise BadMessage("stale")
        if link in self._new_reports:
            raise BadMessage("repeated")
        self._new_reports[link] = report
        if memory:
            self._new_memories[link] = memory
        self.awaited.discard(link)

    def close_round(self) -> None:
        """Commit the reports that have arrived. Any other link is silent in this round."""
        reports = self.reports
        for link, report in self._new_reports.items():
            reports[link] = report
        # The reports of round 0 are the links' first states, and follow no step.
        if self.round > 0:
            self.journal.add_round(self._feedback, answered=self._new_reports)
        for link, memory in self._new_memories.items():
            self.journal.set_checkpoint(link, reports[link], memory)
        if len(self._new_reports) == self.size:
            self.silent = []
        else:
            self.silent = sorted(self._all_links.difference(self._new_reports))
        if self.silent or self._needs_restore or self._needs_csi:
            self._update_needs()
        self._new_reports = {}
        self._new_memories = {}

    def _update_needs(self) -> None:
        """Links that have reported need nothing more. Silent ones must also be restored."""
        self._last_reported_in = {
            link: self._last_reported_in.get(link, self.round - 1) for link in self.silent
        }
        self._needs_restore = set(self.silent)
        self._new_processes.intersection_update(self.silent)
        self._needs_csi.intersection_update(self.silent)

    def open_round(
        self,
        sinr: bytes,
        exchanged: bytes,
        *,
        csi: LocalCsi | None = None,
        is_exchanged_per_link: bool = False,
        is_relayed: bool = True,
        may_checkpoint: bool = True,
        must_checkpoint: bool = False,
    ) -> None:
        """Set the feedback on the round just closed, and begin to await the next reports.

        The first four arguments are those of `RoundFeedback`.

        Args:
            is_relayed: Whether `exchanged` is sent. In the direct topology the links get it from
                each other, and it is only kept for the journal.
            may_checkpoint: Whether the next reports may be asked to come with memories.
            must_checkpoint: Whether to ask for those, if allowed, before the journal needs them.
        """
        if csi is not self._feedback.csi:
            self._needs_csi = set(self._all_links)
        answered_round = self.round
        self._feedback = RoundFeedback(
            answered_round, sinr, exchanged, is_exchanged_per_link, csi, self.size
        )
        self._is_relayed = is_relayed
        self._sinr_bytes = len(sinr) // self.size
        self.round += 1
        self.awaited = set(self._all_links) - self.given_up

        is_checkpoint_due = self.round - self._checkpoint_round >= self.journal.interval
        asks_memory = may_checkpoint and (must_checkpoint or is_checkpoint_due)
        if asks_memory:
            self._checkpoint_round = self.round

        if is_relayed and not is_exchanged_per_link:
            blank_sinr = bytes(self._sinr_bytes)
            usual = Feedback(answered_round, asks_memory, [], {}, [], [], exchanged, blank_sinr)
            self.usual_feedback = encode(usual)[: -self._sinr_bytes]
        else:
            self.usual_feedback = b""

    def unusual_links(self) -> Set[int]:
        """The links whose feedback is not `usual_feedback` followed by their SINR."""
        if not self.usual_feedback:
            return self._all_links
        return self._needs_restore | self._needs_csi

    def sinrs(self, links: Sequence[int]) -> list[bytes]:
        """For each of these links, the bytes that follow `usual_feedback`."""
        sinr = self._feedback.sinr
        width = self._sinr_bytes
        return [sinr[link * width : (link + 1) * width] for link in links]

    def feedback(self, link: int, peers: Sequence[Any] = (), silent: Sequence[int] = ()) -> bytes:
        """A link's whole `Feedback`, encoded. `peers` and `silent` are for the direct topology."""
        if self.round == 0:
            return encode(Feedback(START, False, [], {}, [], [], b"", b""))
        answered_round = self.round - 1
        asks_memory = self._checkpoint_round == self.round
        restore: Sequence[Any] = ()
        if link in self._needs_restore:
            reported_in = self._last_reported_in.get(link, answered_round)
            is_new_process = link in self._new_processes
            restore = self.journal.restore(link, self.reports[link], reported_in, is_new_process)
            # It may have been silent when the others were asked.
            asks_memory = asks_memory or self.journal.is_checkpoint_overdue(link)
        message = Feedback(
            round=answered_round,
            asks_memory=asks_memory,
            restore=list(restore),
            csi=self._feedback.csi_for(link) if link in self._needs_csi else {},
            peers=list(peers),
            silent=list(silent),
            exchanged=self._feedback.exchanged_for(link) if self._is_relayed else b"",
            sinr=self._feedback.sinr_for(link),
        )
        return encode(message)

    def give_up(self, link: int) -> None:
        """Stop waiting for a link, in this round and in later ones."""
        self.given_up.add(link)
        self.awaited.discard(link)

    def rejoin(self, link: int) -> None:
        """Note that a link has a new process, which knows only its setup."""
        self._needs_restore.add(link)
        self._new_processes.add(link)
        self._needs_csi.add(link)
        self.given_up.discard(link)
        # The new process must take this round's step too, since the next feedback builds on it.
        self.awaited.add(link)
        self._new_reports.pop(link, None)
        self._new_memories.pop(link, None)

    def resume(self, round_number: int, saved: list[tuple[bytes, bytes]]) -> None:
        """Go on as if this round had just closed, with each link's `saved` report and memory."""
        self.round = round_number
        self._checkpoint_round = round_number
        for link, (report, memory) in enumerate(saved):
            self.reports[link] = report
            self.journal.set_checkpoint(link, report, memory)
        self._needs_restore = set(self._all_links)
        self._new_processes = set(self._all_links)

    def reconfigure(
        self, buffer_sizes: list[BufferSizes], saved: list[tuple[bytes, bytes]]
    ) -> None:
        """Between rounds, restart every link under new settings from its report and memory."""
        self._buffer_sizes = buffer_sizes
        self.journal = Journal([sizes.memory for sizes in buffer_sizes])
        self.resume(self.round, saved)

    def full_restore(self, link: int) -> Restore:
        """Between rounds, what would bring a new process to the link's last report."""
        reported_in = self._last_reported_in.get(link, self.round)
        return self.journal.restore(link, self.reports[link], reported_in, is_new_process=True)
