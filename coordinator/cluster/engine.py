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
from ...nodes.link.report import ReportLayout
from ...nodes.link.settings import LinkSettings
from ...nodes.wire.addresses import format_links
from ..engines.recorder import Recorder
from ..log.checkpoint import Checkpoint
from ..log.folder import EventLog
from ..scenario.model import Scenario
from .buffer_layouts import BufferLayouts
from .clock import Clock
from .intake import Intake
from .membership import Membership
from .reconfiguration import LONGEST_SLEEP, ReconfigurationPlan
from .repeat_timer import RepeatTimer
from .steering import Steering
from .transport import Hub, Listening

_HOUSEKEEPING = 0.05
# Of a paced round, so that the reports that came in time are not lost with one that is late.
_HELD_SHARE = 0.6


class ClusterEngine:
    def __init__(self, scenario: Scenario, links: LinkSettings, listening: Listening) -> None:
        self._scenario = scenario
        self._links = links
        self._settings = scenario.spec.cluster
        self._shapes = BufferLayouts(scenario.timeline, links)
        samples = self._shapes.samples
        self._layout, self._exchanges = samples[0].layout, samples[0].rounds_per_slot
        self._monitors_table = np.empty(
            (samples[-1].layout.rows, scenario.channels, links.monitors)
        )
        self._monitors_layout = samples[-1].layout
        self.hub = Hub(listening, links.network_size, self._shapes.longest_message)
        self._totals: Counter[str] = Counter()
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
        steering_for: Callable[[ReconfigurationPlan], Steering],
    ) -> None:
        def log_with_slot(event: str, /, **details: Any) -> None:
            log(event, **{"slot": self._members.slot, **details})

        shapes = self._shapes
        now = shapes.as_of(0 if saved is None else saved.slot)
        self._recorder, self._log, self._clock, fitted = (
            recorder,
            log_with_slot,
            Clock(now.lengths),
            now.fitted,
        )
        members = Membership(
            self._scenario, now.links, self.hub, self._clock, log_with_slot, node_events
        )
        self._members = members
        self._intake = Intake(
            self.hub,
            self._clock,
            members,
            shapes.longest_message,
            self._settings.topology == "relay",
        )
        self._course = ReconfigurationPlan(
            self._scenario,
            shapes,
            now,
            members,
            self._clock,
            self._intake,
            recorder,
            self.hub.longest_report,
        )
        self._steering = steering = steering_for(self._course)
        if saved is not None:
            members.slot = saved.slot
            groups = [
                (fitted(link, report), memory) for link, (report, memory) in enumerate(saved.groups)
            ]
            self._clock.resume(saved.slot * self._exchanges, groups)
            self._clock.journal.take_up(
                [(link, fitted(link, report), rounds) for link, report, rounds in saved.behind]
            )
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
            self._idle(LONGEST_SLEEP)
            now = time.monotonic()
            if len(roster.seats) < roster.size and now < next_look:
                continue
            if not (missing := roster.missing()):
                return True
            if now >= next_look:
                next_look = now + LONGEST_SLEEP
                on_waiting(missing, roster.size)
            if now > deadline:
                raise SinrlabError(
                    f"link(s) {format_links(missing)} did not join within {wait:g} s (--wait)"
                )
        return False

    def _idle(self, seconds: float) -> bool:
        """Sleep until something comes, and deal with it. Returns whether it was a report that was awaited."""
        progress = self.hub.wait(seconds) and self._intake.take(self.hub.receive())
        self._members.keep_house()
        self._steering.serve()
        self._intake.forget_replaced()
        return progress

    def _collect(self, ends: float) -> bool:
        """Gather this round's reports: all of them, or those that come before `ends`. False if interrupted."""
        clock, began = self._clock, time.monotonic()
        if ends == math.inf:
            # The usual case needs no clock and no poll. The first silence or stray message leaves it.
            with suppress(zmq.Again):
                self._intake.take_while_awaited()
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
            progress = self._idle(min(repeat_at - quiet, ends - now, LONGEST_SLEEP))
            before, now = now, time.monotonic()
            # Time for which the coordinator itself was stopped is no link's fault.
            quiet += min(now - before, 2 * LONGEST_SLEEP)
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
        self._round_ends = (
            self._round_ends + period if now < self._round_ends + period / 2 else now + period
        )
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
        if overdue := [
            link
            for link, since in self._missing_since.items()
            if now - since > self._settings.deadline
        ]:
            self._members.overdue(overdue)

    def _fill(self, table: Array, layout: ReportLayout, first: int) -> None:
        """From the reports of as many processes, from the `first` on, as the table has columns."""
        rows, channels, size = table.shape
        numbers = np.frombuffer(b"".join(self._clock.reports[first : first + size]), "<f8").reshape(
            size, -1
        )
        table.reshape(rows * channels, size)[...] = numbers[:, : rows * channels].T
        if silent := [link - first for link in self._clock.silent if first <= link < first + size]:
            table[layout.applied, :, silent] = 0.0
            table[layout.published, :, silent] = np.nan
            if self._settings.silent_radio == "off":
                table[layout.power, :, silent] = 0.0

    def _run_rounds(self) -> None:
        clock, recorder, timeline, layout = (
            self._clock,
            self._recorder,
            self._scenario.timeline,
            self._layout,
        )
        network, csi, tempo, course = (
            timeline.network_at(0),
            None,
            self._steering.tempo,
            self._course,
        )
        reversed_network = self._links.exchange == "reversed"
        measures_signal = (
            self._links.protection is not None and self._links.protection.measures_signal
        )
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
                prices = np.concatenate(
                    [prices, self._monitors_table[self._monitors_layout.published]], axis=-1
                )
                monitor_prices[...] = prices[0, :, table.shape[-1] :]
            if not recorder.admit(
                table,
                slot,
                closes=phase == 0,
                checkpoint=self.checkpoint if clock.has_checkpoint else None,
            ):
                return
            if phase == 0 and (tempo.holds_back or slot in course.reconfiguration_slots):
                began = time.monotonic()
                course.between_slots(slot, tempo, self._idle)
                timeline, held = course.scenario.timeline, time.monotonic() - began
                self._missing_since = {
                    link: since + held for link, since in self._missing_since.items()
                }
            if not timeline.fixed:
                network, csi = timeline.network_at(slot), timeline.csi_at(slot)
            exchanged = (
                network.medium.reversed_power(prices).transpose(2, 0, 1)
                if reversed_network
                else prices
            )
            measured = network.feedback(table[layout.power])
            sinr = (np.concatenate(measured) if measures_signal else measured[0]).T.tobytes()
            closes_slot = phase == self._exchanges - 1
            wanted = (
                recorder.wants_checkpoint(slot + 1, self._links.lossy)
                or slot + 1 in course.reconfiguration_slots
            )
            clock.open_round(
                sinr, exchanged.tobytes(), reversed_network, csi, relay, closes_slot, wanted
            )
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
        reports = map(self._course.final_shapes.fitted, range(clock.size), clock.reports)
        groups = list(zip(reports, clock.journal.memories, strict=True))
        return Checkpoint(
            clock.round // self._exchanges, groups, self.traffic(), behind=clock.journal.behind()
        )

    def traffic(self) -> dict[str, int]:
        totals = self._totals + self.hub.dropped
        at_links, prices, price_bytes = np.array(
            [[0, 0, 0], *self._intake.link_tallies.values()], dtype=float
        ).sum(axis=0)
        totals.update(
            at_links=int(at_links), direct_prices=int(prices), direct_price_bytes=int(price_bytes)
        )
        totals.update(
            to_links=self._members.outbox.sent, to_links_bytes=self._members.outbox.sent_bytes
        )
        totals.update(
            from_links=self._intake.received, from_links_bytes=self._intake.received_bytes
        )
        return dict(totals)
