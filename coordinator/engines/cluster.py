"""The cluster engine: clocks the rounds of real link processes and plays the radio channel between them."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import zmq

from ...nodes.base.errors import SinrlabError
from ...nodes.base.numerics import Array
from ...nodes.link.group import LinkGroup
from ...nodes.link.report import ReportLayout
from ...nodes.link.settings import LinkSettings
from ...nodes.wire.addresses import format_links
from ...nodes.wire.messages import (
    MOST_BATCH_BYTES,
    TOPIC_BYTES,
    BadMessage,
    Batch,
    BatchContent,
    Blocked,
    Failed,
    Ready,
    Report,
    decode,
    is_of_kind,
)
from ...nodes.wire.usual import pack_round, report_pieces
from ..log.checkpoint import Checkpoint
from ..log.folder import EventLog
from ..scenario.model import Scenario
from .clock import Clock
from .hub import Hub, Listening
from .membership import Membership
from .recorder import Recorder
from .repeats import RepeatTimer
from .roster import Seat

_LONGEST_SLEEP = 0.25
_HOUSEKEEPING = 0.05
_SETUP_BYTES = 4096
# Of a paced round, so that the reports that came in time are not lost with one that is late.
_HELD_SHARE = 0.6


def _samples(scenario: Scenario, links: LinkSettings) -> list[LinkGroup]:
    """For each process, a group that is of its kind: with the same rule, faults and part in protection."""
    kinds: dict[tuple[object, ...], LinkGroup] = {}
    samples: list[LinkGroup] = []
    protected = set(links.protection.receivers if links.protection else ())
    for link in range(links.network_size):
        own = links.select(link)
        if (kind := (own.transmits, link in protected, *(fault.number for fault in own.faults))) not in kinds:
            with np.errstate(all="ignore"):
                kinds[kind] = LinkGroup(own, scenario.timeline.knowledge_at(0).select(link))
        samples.append(kinds[kind])
    return samples


class ClusterEngine:
    def __init__(self, scenario: Scenario, links: LinkSettings, listening: Listening) -> None:
        self._scenario = scenario
        self._links = links
        self._settings = scenario.spec.cluster
        samples = _samples(scenario, links)
        self._layout, self._exchanges = samples[0].layout, samples[0].rule.exchanges
        self._monitors_table = np.empty((samples[-1].layout.rows, scenario.channels, links.monitors))
        self._monitors_layout = samples[-1].layout
        sizes = {sample: (len(sample.report()), len(sample.memory())) for sample in set(samples)}
        self._longest = max(map(sum, sizes.values())) + _SETUP_BYTES + 4 * links.network_size
        self._clock = Clock([sizes[sample] for sample in samples])
        self.hub = Hub(listening, links.network_size, self._longest)
        self._totals: Counter[str] = Counter()
        self._link_tallies: dict[bytes, tuple[int, int, int]] = {}
        self._usual_reports: dict[bytes, tuple[int, bytes, int, bytes]] = {}
        self._report_head, self._claims = len(report_pieces(bytes(TOPIC_BYTES), 8, (0, 0, 0)).head), 0
        self._received = self._received_bytes = 0
        self._missing_since: dict[int, float] = {}
        self._next_housekeeping = self._round_ends = 0.0
        self._repeats = RepeatTimer(links.network_size, self._settings.deadline)

    def run(
        self,
        recorder: Recorder,
        saved: Checkpoint | None,
        log: EventLog,
        node_events: Callable[[], Iterable[dict[str, Any]]],
        wait: float,
        on_waiting: Callable[[list[int]], None],
    ) -> None:
        def log_with_slot(event: str, /, **details: Any) -> None:
            log(event, **{"slot": self._members.slot, **details})

        self._recorder, self._log = recorder, log_with_slot
        members = Membership(self._scenario, self._links, self.hub, self._clock, log_with_slot, node_events)
        self._members = members
        if saved is not None:
            members.slot = saved.slot
            self._clock.resume(saved.slot * self._exchanges, saved.groups)
            self._clock.journal.take_up(saved.behind)
            self._totals.update(saved.traffic)
        error = "the coordinator failed"
        try:
            if self._gather(wait, on_waiting):
                members.start()
                if saved is None:
                    members.outbox.hold = self._repeats.first / 2
                    members.send_feedback(range(self._clock.size))
                if saved is not None or self._collect(math.inf):
                    self._run_rounds()
            error = ""
        except SinrlabError as failure:
            error = str(failure)
            raise
        finally:
            members.dismiss(error, 0.5 if error or recorder.interrupted else 2.0)

    def _gather(self, wait: float, on_waiting: Callable[[list[int]], None]) -> bool:
        """Wait until every link has subscribed and is ready."""
        deadline, next_look = time.monotonic() + wait, 0.0
        roster = self._members.roster
        while not self._recorder.interrupted:
            self._idle(_LONGEST_SLEEP)
            now = time.monotonic()
            if len(roster.seats) < roster.size and now < next_look:
                continue
            if not (missing := roster.missing()):
                return True
            if now >= next_look:
                next_look = now + _LONGEST_SLEEP
                on_waiting(missing)
            if now > deadline:
                raise SinrlabError(f"link(s) {format_links(missing)} did not join within {wait:g} s (--wait)")
        return False

    def _idle(self, seconds: float) -> bool:
        """Sleep until something comes, and deal with it. Returns whether it was a report that was awaited."""
        progress = self.hub.wait(seconds) and self._take(self.hub.receive())
        self._members.keep_house()
        if self._claims != (claims := self._members.roster.claims):
            # A process that has been replaced may no longer report.
            self._claims, self._usual_reports = claims, {}
        return progress

    def _take(self, data: bytes) -> bool:
        """Returns whether the message moved the round on."""
        self._received += 1
        self._received_bytes += len(data)
        return self._deal_with(data, may_be_batch=True)

    def _deal_with(self, data: bytes, may_be_batch: bool = False) -> bool:
        try:
            if len(data) > self._longest and not (may_be_batch and is_of_kind(data, Batch)):
                raise BadMessage("oversized")
            message = decode(data)
            if type(message) is Report:
                link = self._reporter(message.topic).link
                self._clock.accept(link, message.round, message.numbers, message.memory)
                if may_be_batch and self._settings.topology == "relay":
                    self._expect(link, message)
                self._link_tallies[message.topic] = message[-3:]
                return True
            if type(message) is Batch and may_be_batch:
                return self._take_batch(BatchContent.of(message, 2 * MOST_BATCH_BYTES + self._longest))
            if not isinstance(message, Ready | Blocked | Failed):
                raise BadMessage("malformed")
            if (seat := self._members.roster.by_topic.get(message.topic)) is None:
                raise BadMessage("unauthorised")
            self._members.other_message(seat, message)
            return isinstance(message, Ready)
        except BadMessage as bad:
            self.hub.dropped[bad.args[0]] += 1
            return False

    def _reporter(self, topic: bytes) -> Seat:
        roster = self._members.roster
        if (seat := roster.by_topic.get(topic)) is None:
            raise BadMessage("unauthorised")
        if not roster.started or seat.ready is None:
            raise BadMessage("stale")
        return seat

    def _take_batch(self, batch: BatchContent) -> bool:
        progress, accept, reporter = False, self._clock.accept, self._reporter
        for topic, numbers in zip(batch.topics, batch.numbers, strict=True):
            try:
                accept(reporter(topic).link, batch.round, numbers)
                progress = True
            except BadMessage as bad:
                self.hub.dropped[bad.args[0]] += 1
        return any([progress, *map(self._deal_with, batch.others)])

    def _take_while_awaited(self) -> None:
        """A link's usual report differs from its last in the round and the numbers alone, so it needs no decoding."""
        clock, receive, usual = self._clock, self.hub.receive, self._usual_reports
        waiting, accept, number, skip = clock.waiting, clock.accept, pack_round(clock.round), self._report_head
        while waiting:
            data = receive()
            if (known := usual.get(data[:skip])) is not None:
                link, middle, length, tail = known
                first = skip + len(number) + len(middle)
                if link in waiting and data[skip:first] == number + middle and data[first + length :] == tail:
                    accept(link, clock.round, data[first : first + length])
                    self._received += 1
                    self._received_bytes += len(data)
                    continue
            if not self._take(data):
                return

    def _expect(self, link: int, report: Report) -> None:
        head, middle, tail = report_pieces(report.topic, len(report.numbers), report[-3:])
        self._usual_reports[head] = link, middle, len(report.numbers), tail

    def _collect(self, ends: float) -> bool:
        """Gather this round's reports: all of them, or those that come before `ends`. False if interrupted."""
        clock, began = self._clock, time.monotonic()
        if ends == math.inf:
            # The usual case needs no clock and no poll. The first silence or stray message leaves it.
            with suppress(zmq.Again):
                self._take_while_awaited()
        if (clock.waiting or ends < math.inf) and not self._collect_slowly(ends):
            return False
        if (now := time.monotonic()) >= self._next_housekeeping:
            self._next_housekeeping = now + _HOUSEKEEPING
            self._idle(0.0)
            # A link may have come back just now.
            if clock.waiting and ends == math.inf and not self._collect_slowly(ends):
                return False
        self._repeats.measured(now - began)
        clock.close_round()
        self._members.blocked.clear()
        return True

    def _collect_slowly(self, ends: float) -> bool:
        clock, members, first = self._clock, self._members, self._repeats.first
        quiet, pause, repeat_at = 0.0, first, first
        now = time.monotonic()
        while (now < ends) if ends < math.inf else clock.waiting:
            if self._recorder.interrupted:
                return False
            progress = self._idle(min(repeat_at - quiet, ends - now, _LONGEST_SLEEP))
            before, now = now, time.monotonic()
            # Time for which the coordinator itself was stopped is no link's fault.
            quiet += min(now - before, 2 * _LONGEST_SLEEP)
            if progress:
                quiet, pause, repeat_at = 0.0, first, first
            elif quiet >= self._settings.deadline and clock.waiting:
                members.overdue(clock.waiting)
                quiet, pause, repeat_at = 0.0, first, 0.0
            elif quiet >= repeat_at:
                members.repeat()
                self._recorder.flush_if_due()
                pause = self._repeats.after(pause)
                repeat_at = quiet + pause
        return True

    def _round_end(self) -> float:
        """When a paced round closes. After a stall the pace starts anew, so that it does not cost a burst of slots."""
        if self._settings.slot_time is None:
            return math.inf
        period, now = self._settings.slot_time / self._exchanges, time.monotonic()
        self._round_ends = self._round_ends + period if now < self._round_ends + period / 2 else now + period
        return self._round_ends

    def _note_absences(self) -> None:
        clock, now = self._clock, time.monotonic()
        slot = clock.round // self._exchanges
        for link in self._missing_since.keys() - clock.silent:
            del self._missing_since[link]
            self._log("link_back", link=link + 1, slot=slot)
        for link in clock.silent:
            self._totals["missed_rounds"] += 1
            if link not in self._missing_since:
                self._missing_since[link] = now
                self._log("link_missed", link=link + 1, slot=slot)
            if link in clock.given_up:
                self._missing_since[link] = now
        if overdue := [link for link, since in self._missing_since.items() if now - since > self._settings.deadline]:
            self._members.overdue(overdue)

    def _fill(self, table: Array, layout: ReportLayout, first: int) -> None:
        """From the reports of as many processes, from the `first` on, as the table has columns."""
        rows, channels, size = table.shape
        numbers = np.frombuffer(b"".join(self._clock.reports[first : first + size]), "<f8").reshape(size, -1)
        table.reshape(rows * channels, size)[...] = numbers[:, : rows * channels].T
        if silent := [link - first for link in self._clock.silent if first <= link < first + size]:
            table[layout.applied, :, silent] = 0.0
            table[layout.published, :, silent] = np.nan
            if self._settings.silent_radio == "off":
                table[layout.power, :, silent] = 0.0

    def _run_rounds(self) -> None:
        clock, recorder, timeline, layout = self._clock, self._recorder, self._scenario.timeline, self._layout
        network, knowledge = timeline.network_at(0), None
        reversed_network = self._links.exchange == "reversed"
        measures_signal = self._links.protection is not None and self._links.protection.measures_signal
        relay, everyone = self._settings.topology == "relay", range(clock.size)
        hold = _HELD_SHARE * (self._settings.slot_time or 0.0) / self._exchanges
        while True:
            slot, phase = divmod(clock.round, self._exchanges)
            self._members.slot = slot
            table, monitor_prices = recorder.next_table()
            self._fill(table, layout, 0)
            prices = table[layout.published]
            if monitor_prices.size:
                self._fill(self._monitors_table, self._monitors_layout, table.shape[-1])
                prices = np.concatenate([prices, self._monitors_table[self._monitors_layout.published]], axis=-1)
                monitor_prices[...] = prices[0, :, table.shape[-1] :]
            if not recorder.admit(
                table, slot, closes=phase == 0, checkpoint=self.checkpoint if clock.has_checkpoint else None
            ):
                return
            if not timeline.fixed:
                network, knowledge = timeline.network_at(slot), timeline.knowledge_at(slot)
            exchanged = network.medium.reversed_power(prices).transpose(2, 0, 1) if reversed_network else prices
            measured = network.feedback(table[layout.power])
            sinr = (np.concatenate(measured) if measures_signal else measured[0]).T.tobytes()
            closes_slot = phase == self._exchanges - 1
            wanted = recorder.wants_checkpoint(slot + 1, self._links.lossy)
            clock.open_round(sinr, exchanged.tobytes(), reversed_network, knowledge, relay, closes_slot, wanted)
            self._members.outbox.hold = hold or self._repeats.first / 2
            self._members.send_feedback(everyone)
            ends = self._round_end()
            recorder.flush_if_due()
            if not self._collect(ends):
                return
            if clock.silent or self._missing_since:
                self._note_absences()

    def checkpoint(self) -> Checkpoint:
        clock = self._clock
        groups = list(zip(clock.reports, clock.journal.memories, strict=True))
        return Checkpoint(clock.round // self._exchanges, groups, self.traffic(), behind=clock.journal.behind())

    def traffic(self) -> dict[str, int]:
        totals = self._totals + self.hub.dropped
        at_links, prices, price_bytes = np.array([[0, 0, 0], *self._link_tallies.values()], dtype=float).sum(axis=0)
        totals.update(at_links=int(at_links), direct_prices=int(prices), direct_price_bytes=int(price_bytes))
        totals.update(to_links=self._members.outbox.sent, to_links_bytes=self._members.outbox.sent_bytes)
        totals.update(from_links=self._received, from_links_bytes=self._received_bytes)
        return dict(totals)
