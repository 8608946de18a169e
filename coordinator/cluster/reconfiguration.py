"""The plan that a cluster follows, which actions may change, and the hand-overs that bring it to the links."""

import math
import time
from collections.abc import Callable

from ...nodes.base.errors import InputError
from ...nodes.link.settings import LinkSettings
from ...nodes.wire.addresses import format_links
from ..engines.recorder import Recorder
from ..live.tempo import Pacer
from ..scenario.model import Scenario
from .buffer_layouts import BufferLayouts
from .clock import Clock
from .intake import Intake
from .membership import Membership

LONGEST_SLEEP = 0.25


class ReconfigurationPlan:
    def __init__(
        self,
        scenario: Scenario,
        final: BufferLayouts,
        now: BufferLayouts,
        members: Membership,
        clock: Clock,
        intake: Intake,
        recorder: Recorder,
        most_bytes: int,
    ) -> None:
        """`now` are the shapes without the faults still to be injected, and a report may grow to `most_bytes`."""
        self.scenario = scenario
        """As the links know it."""
        self.reconfiguration_slots, self.final_shapes, self._shapes = (
            final.links.reconfiguration_slots,
            final,
            now,
        )
        self._planned = scenario
        self._members, self._clock, self._intake, self._recorder = members, clock, intake, recorder
        self._exchanges, self._most_bytes = now.samples[0].rounds_per_slot, most_bytes

    @property
    def slot(self) -> int:
        """The last that the coordinator has seen."""
        return self._members.slot

    @property
    def next_rest(self) -> int:
        """The first slot at which the run can stand still."""
        return max(-(-self._clock.round // self._exchanges), self._recorder.last_stored)

    @property
    def next_reconfiguration(self) -> int:
        """The first slot whose reports can still be asked to come with their memories."""
        return max(self._clock.round // self._exchanges, self._recorder.last_stored) + 1

    def prepare(self, scenario: Scenario, links: LinkSettings) -> Callable[[], None]:
        """Refuses a plan that the running links cannot take. Returns the function that adopts it."""
        shapes, slot = BufferLayouts(scenario.timeline, links), self.next_reconfiguration
        if shapes.longest_message > self._most_bytes:
            raise InputError(
                "a link would hold too much for the open connections; shorten the delay, or plan the fault"
            )

        def adopt() -> None:
            self._planned, self.final_shapes, self._intake.longest = (
                scenario,
                shapes,
                shapes.longest_message,
            )
            self.reconfiguration_slots |= {slot, *links.reconfiguration_slots}

        return adopt

    def kill(self, links: list[int]) -> None:
        if not self._members.roster.started or set(links) & set(self._members.roster.missing()):
            raise InputError(
                f"link(s) {format_links(links)} must all have joined the run before they can be killed"
            )
        self._members.kill(links)

    def between_slots(self, slot: int, tempo: Pacer, idle: Callable[[float], bool]) -> None:
        """Stand still for as long as the tempo asks, and hand over if that is due."""
        self._members.between_rounds = True
        while (
            slot >= self._recorder.last_stored
            and not self._recorder.interrupted
            and (wait := tempo.wait(slot)) > 0
        ):
            if wait > LONGEST_SLEEP:
                self._recorder.flush()
            self._recorder.flush_if_due()
            before = time.monotonic()
            idle(min(wait, LONGEST_SLEEP))
            self._recorder.leave_out((time.monotonic() - before) * (wait == math.inf))
        tempo.passed()
        if slot in self.reconfiguration_slots:
            self._reconfigure(slot, idle)
        self._members.between_rounds = False

    def _reconfigure(self, slot: int, idle: Callable[[float], bool]) -> None:
        clock, members, shapes = self._clock, self._members, self.final_shapes.as_of(slot + 1)
        self.scenario = self._planned
        saved = self._shapes.carried_to(shapes, [*map(clock.restore_of, range(clock.size))])
        self._shapes = shapes
        clock.refit(shapes.lengths, saved)
        members.reconfigure(self.scenario, shapes.links)
        quiet, awaited = 0.0, set(range(clock.size)) - clock.given_up
        while awaited and not self._recorder.interrupted:
            before = time.monotonic()
            progress = idle(LONGEST_SLEEP)
            quiet = 0.0 if progress else quiet + min(time.monotonic() - before, 2 * LONGEST_SLEEP)
            awaited = {
                link
                for link in awaited - clock.given_up
                if members.roster.seats[link].ready is None
            }
            if quiet >= self.scenario.spec.cluster.deadline:
                members.overdue(awaited)
