"""All of the coordinator's waiting: for links to join, for their reports, and through a pause.

Whenever it waits, it also does its housekeeping: it admits processes, reads the nodes' events and
serves the user's actions. In a healthy round all reports come at once, and a plain receiving loop
takes them. Only a silence or a stray message leads to the slower loop, which polls the sockets,
repeats the feedback and watches the deadline.

A round is *timed* if `cluster.slot_time` is set. It then closes on time, whoever has reported.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import zmq

from ...nodes.base.errors import SinrlabError
from ...nodes.wire.addresses import format_links
from ..engines.recorder import Recorder
from .failures import FailureHandler
from .intake import Intake
from .membership import Membership
from .protocol.clock import Clock
from .protocol.repeat_timer import RepeatTimer
from .transport import Hub

LONGEST_SLEEP = 0.25
"""In seconds. It bounds the time until an interrupt or a node's event is noticed."""
_HOUSEKEEPING_SECONDS = 0.05
# A forwarder holds reports for at most this fraction of a timed round, so that those that came in
# time are not lost with one that is late.
_HOLD_FRACTION = 0.6


def _counted_silence(seconds: float) -> float:
    """How much of one sleep counts against the links. More is a stall of the coordinator."""
    return min(seconds, 2 * LONGEST_SLEEP)


class Collector:
    """Waits for the links' messages. Every wait ends early if the run is interrupted.

    Attributes:
        serve_actions: Called during housekeeping, to answer the user's live actions.
    """

    def __init__(
        self,
        hub: Hub,
        clock: Clock,
        members: Membership,
        failures: FailureHandler,
        intake: Intake,
        recorder: Recorder,
        rounds_per_slot: int,
    ) -> None:
        self.serve_actions: Callable[[], None] = lambda: None
        self._hub = hub
        self._clock = clock
        self._members = members
        self._failures = failures
        self._intake = intake
        self._recorder = recorder
        cluster = members.scenario.spec.cluster
        self._deadline = cluster.deadline
        self._repeats = RepeatTimer(clock.size, cluster.deadline)
        self._round_seconds: float | None = None
        if cluster.slot_time is not None:
            self._round_seconds = cluster.slot_time / rounds_per_slot
        self._round_ends_at = 0.0
        self._next_housekeeping_at = 0.0

    def idle(self, seconds: float) -> bool:
        """Sleep until something comes, take at most one frame, and do the housekeeping.

        Returns whether the frame brought progress: a new report, or a link that is ready.
        """
        made_progress = False
        if self._hub.wait(seconds):
            made_progress = self._intake.take(self._hub.receive())
        self._members.poll()
        self._failures.poll_nodes()
        self.serve_actions()
        self._intake.forget_outdated_templates()
        return made_progress

    def wait_for_links(self, seconds: float, on_waiting: Callable[[list[int], int], None]) -> bool:
        """Wait until every link has joined. Returns False if the run was interrupted.

        `on_waiting` is called now and then, with the missing links and the number of all.
        """
        roster = self._members.roster
        deadline = time.monotonic() + seconds
        next_update_at = 0.0
        while not self._recorder.interrupted:
            self.idle(LONGEST_SLEEP)
            now = time.monotonic()
            is_update_due = now >= next_update_at
            # Listing the missing links after every message would take quadratic time.
            if len(roster.by_link) < roster.size and not is_update_due:
                continue
            missing = roster.missing()
            if not missing:
                return True
            if is_update_due:
                next_update_at = now + LONGEST_SLEEP
                on_waiting(missing, roster.size)
            if now > deadline:
                raise SinrlabError(
                    f"link(s) {format_links(missing)} did not join within {seconds:g} s (--wait)"
                )
        return False

    def wait_for_reconfigured_links(self) -> None:
        """Wait until every link has answered its new setup, or has been given up."""
        clock = self._clock
        roster = self._members.roster
        awaited = set(range(clock.size)) - clock.given_up
        silence = 0.0
        while awaited and not self._recorder.interrupted:
            before = time.monotonic()
            if self.idle(LONGEST_SLEEP):
                silence = 0.0
            else:
                silence += _counted_silence(time.monotonic() - before)
            awaited = {link for link in awaited - clock.given_up if not roster.is_ready(link)}
            if silence >= self._deadline:
                self._failures.on_deadline(awaited)

    def collect_first_reports(self) -> bool:
        """Ask for the reports of round 0, which is never timed. Returns False if interrupted."""
        self._send_feedback(hold_seconds=self._repeats.first_wait / 2)
        return self._collect(ends_at=math.inf)

    def collect_reports(self) -> bool:
        """Send the open round's feedback, and close the round. Returns False if interrupted."""
        if self._round_seconds is None:
            self._send_feedback(hold_seconds=self._repeats.first_wait / 2)
            ends_at = math.inf
        else:
            self._send_feedback(hold_seconds=_HOLD_FRACTION * self._round_seconds)
            ends_at = self._schedule_round_end(self._round_seconds)
        # The links are computing now, so this is when writing the trace costs least.
        self._recorder.flush_if_due()
        return self._collect(ends_at)

    def _send_feedback(self, hold_seconds: float) -> None:
        self._members.outbox.hold_seconds = hold_seconds
        self._members.feedback.send(range(self._clock.size))

    def _schedule_round_end(self, period: float) -> float:
        """When the timed round that begins now is to close, on the monotonic clock."""
        now = time.monotonic()
        if now < self._round_ends_at + period / 2:
            self._round_ends_at += period
        else:
            # After a stall the schedule starts anew. Catching up would cost a burst of slots.
            self._round_ends_at = now + period
        return self._round_ends_at

    def _collect(self, ends_at: float) -> bool:
        """Take reports until `ends_at`, or all of them if it is infinite, and close the round."""
        clock = self._clock
        is_timed = ends_at < math.inf
        began_at = time.monotonic()
        if not is_timed:
            with suppress(zmq.Again):
                self._intake.take_while_awaited()
        if (is_timed or clock.awaited) and not self._collect_with_repeats(ends_at):
            return False
        now = time.monotonic()
        if now >= self._next_housekeeping_at:
            self._next_housekeeping_at = now + _HOUSEKEEPING_SECONDS
            self.idle(0.0)
            # A link may have rejoined just now, and is then awaited again.
            if not is_timed and clock.awaited and not self._collect_with_repeats(ends_at):
                return False
        self._repeats.add_round(now - began_at)
        clock.close_round()
        self._failures.on_round_closed()
        return True

    def _is_round_over(self, now: float, ends_at: float) -> bool:
        if ends_at < math.inf:
            return now >= ends_at
        return not self._clock.awaited

    def _collect_with_repeats(self, ends_at: float) -> bool:
        """The slower loop. Returns False if the run was interrupted."""
        clock = self._clock
        first_wait = self._repeats.first_wait
        # In seconds: since the last progress, between repeats, and of silence at the next repeat.
        silence = 0.0
        wait = first_wait
        repeat_at = first_wait
        now = time.monotonic()
        while not self._is_round_over(now, ends_at):
            if self._recorder.interrupted:
                return False
            before = now
            made_progress = self.idle(min(repeat_at - silence, ends_at - now, LONGEST_SLEEP))
            now = time.monotonic()
            silence += _counted_silence(now - before)
            if made_progress:
                silence = 0.0
                wait = first_wait
                repeat_at = first_wait
            elif silence >= self._deadline and clock.awaited:
                self._failures.on_deadline(clock.awaited)
                silence = 0.0
                wait = first_wait
                # Links that were blocked by a lost one must hear at once not to wait for it.
                repeat_at = 0.0
            elif silence >= repeat_at:
                self._members.feedback.repeat()
                self._recorder.flush_if_due()
                wait = self._repeats.next_wait(wait)
                repeat_at = silence + wait
        return True
