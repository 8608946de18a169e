"""The cluster engine: clocks the rounds of real link processes and plays the radio channel between them."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import zmq

from ...nodes.base.errors import InputError, SinrlabError
from ...nodes.base.numerics import Array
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
from .shapes import Shapes
from .steering import Steering

_LONGEST_SLEEP = 0.25
_HOUSEKEEPING = 0.05
# Of a paced round, so that the reports that came in time are not lost with one that is late.
_HELD_SHARE = 0.6


class ClusterEngine:
    def __init__(self, scenario: Scenario, links: LinkSettings, listening: Listening) -> None:
        self._scenario = scenario
        self._planned = scenario, links
        """With every action so far. The links learn of it at the next hand-over."""
        self._links = links
        self._hand_overs = links.hand_overs
        self._settings = scenario.spec.cluster
        self._final_shapes = self._shapes = Shapes(scenario.timeline, links)
        samples = self._shapes.samples
        self._layout, self._exchanges = samples[0].layout, samples[0].rule.exchanges
        self._monitors_table = np.empty((samples[-1].layout.rows, scenario.channels, links.monitors))
        self._monitors_layout = samples[-1].layout
        self._longest = self._shapes.longest_message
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
        on_waiting: Callable[[list[int], int], None],
        steering: Steering,
    ) -> None:
        def log_with_slot(event: str, /, **details: Any) -> None:
            log(event, **{"slot": self._members.slot, **details})

        self._recorder, self._log, self._steering = recorder, log_with_slot, steering
        if self._hand_overs:
            self._shapes = Shapes(self._scenario.timeline, self._links.as_of(0 if saved is None else saved.slot))
        self._clock, fitted = Clock(self._shapes.lengths), self._shapes.fitted
        members = Membership(self._scenario, self._shapes.links, self.hub, self._clock, log_with_slot, node_events)
        self._members = members
        if saved is not None:
            members.slot = saved.slot
            groups = [(fitted(link, report), memory) for link, (report, memory) in enumerate(saved.groups)]
            self._clock.resume(saved.slot * self._exchanges, groups)
            self._clock.journal.take_up([(link, fitted(link, report), rounds) for link, report, rounds in saved.behind])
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
            steering.close(self.hub.stop_waking_for)
            members.dismiss(error, 0.5 if error or recorder.interrupted else 2.0)

    def _gather(self, wait: float, on_waiting: Callable[[list[int], int], None]) -> bool:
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
                on_waiting(missing, roster.size)
            if now > deadline:
                raise SinrlabError(f"link(s) {format_links(missing)} did not join within {wait:g} s (--wait)")
        return False

    def _idle(self, seconds: float) -> bool:
        """Sleep until something comes, and deal with it. Returns whether it was a report that was awaited."""
        progress = self.hub.wait(seconds) and self._take(self.hub.receive())
        self._members.keep_house()
        self._steering.serve()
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
        if not roster.started or seat.ready is None or self._members.between_rounds:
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

    @property
    def slot(self) -> int:
        """The last that the coordinator has seen."""
        return self._members.slot

    @property
    def next_rest(self) -> int:
        """The first slot at which the run can stand still."""
        return max(-(-self._clock.round // self._exchanges), self._recorder.last_stored)

    @property
    def next_hand_over(self) -> int:
        """The first slot whose reports can still be asked to come with their memories."""
        return max(self._clock.round // self._exchanges, self._recorder.last_stored) + 1

    def prepare(self, scenario: Scenario, links: LinkSettings) -> Callable[[], None]:
        """Refuses a plan that the running links cannot take. Returns the function that adopts it."""
        shapes, slot = Shapes(scenario.timeline, links), self.next_hand_over
        if shapes.longest_message > self.hub.longest_report:
            raise InputError(
                "a link would hold too much for the open connections; shorten the delay, or plan the fault"
            )

        def adopt() -> None:
            self._planned, self._final_shapes, self._longest = (scenario, links), shapes, shapes.longest_message
            self._hand_overs |= {slot, *links.hand_overs}

        return adopt

    def kill(self, links: list[int]) -> None:
        if not self._members.roster.started or set(links) & set(self._members.roster.missing()):
            raise InputError(f"link(s) {format_links(links)} must all have joined the run before they can be killed")
        self._members.kill(links)

    def _between_slots(self, slot: int) -> None:
        """Stand still for as long as the tempo asks, and hand over if that is due."""
        began, tempo = time.monotonic(), self._steering.tempo
        self._members.between_rounds = True
        while slot >= self._recorder.last_stored and not self._recorder.interrupted and (wait := tempo.wait(slot)) > 0:
            self._recorder.flush() if wait > _LONGEST_SLEEP else self._recorder.flush_if_due()
            before = time.monotonic()
            self._idle(min(wait, _LONGEST_SLEEP))
            self._recorder.leave_out((time.monotonic() - before) * (wait == math.inf))
        tempo.passed()
        if slot in self._hand_overs:
            self._hand_over(slot)
        self._members.between_rounds = False
        self._missing_since = {link: since + time.monotonic() - began for link, since in self._missing_since.items()}

    def _hand_over(self, slot: int) -> None:
        clock, members, (self._scenario, links) = self._clock, self._members, self._planned
        known = links.as_of(slot + 1)
        shapes = self._final_shapes if known is links else Shapes(self._scenario.timeline, known)
        saved = self._shapes.carried_to(shapes, [*map(clock.restore_of, range(clock.size))])
        self._shapes, self._usual_reports = shapes, {}
        clock.refit(shapes.lengths, saved)
        members.hand_over(self._scenario, known)
        quiet, awaited = 0.0, set(range(clock.size)) - clock.given_up
        while awaited and not self._recorder.interrupted:
            before = time.monotonic()
            progress = self._idle(_LONGEST_SLEEP)
            quiet = 0.0 if progress else quiet + min(time.monotonic() - before, 2 * _LONGEST_SLEEP)
            awaited = {link for link in awaited - clock.given_up if members.roster.seats[link].ready is None}
            if quiet >= self._settings.deadline:
                members.overdue(awaited)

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
        network, knowledge, tempo = timeline.network_at(0), None, self._steering.tempo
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
            if phase == 0 and (tempo.holds_back or slot in self._hand_overs):
                self._between_slots(slot)
                timeline = self._scenario.timeline
            if not timeline.fixed:
                network, knowledge = timeline.network_at(slot), timeline.knowledge_at(slot)
            exchanged = network.medium.reversed_power(prices).transpose(2, 0, 1) if reversed_network else prices
            measured = network.feedback(table[layout.power])
            sinr = (np.concatenate(measured) if measures_signal else measured[0]).T.tobytes()
            closes_slot = phase == self._exchanges - 1
            wanted = recorder.wants_checkpoint(slot + 1, self._links.lossy) or slot + 1 in self._hand_overs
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
        reports = map(self._final_shapes.fitted, range(clock.size), clock.reports)
        groups = list(zip(reports, clock.journal.memories, strict=True))
        return Checkpoint(clock.round // self._exchanges, groups, self.traffic(), behind=clock.journal.behind())

    def traffic(self) -> dict[str, int]:
        totals = self._totals + self.hub.dropped
        at_links, prices, price_bytes = np.array([[0, 0, 0], *self._link_tallies.values()], dtype=float).sum(axis=0)
        totals.update(at_links=int(at_links), direct_prices=int(prices), direct_price_bytes=int(price_bytes))
        totals.update(to_links=self._members.outbox.sent, to_links_bytes=self._members.outbox.sent_bytes)
        totals.update(from_links=self._received, from_links_bytes=self._received_bytes)
        return dict(totals)
