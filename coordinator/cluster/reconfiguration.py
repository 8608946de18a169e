"""Changes the settings of a running cluster's links, and pauses it between slots.

A live action, such as injecting a fault, gives a new scenario. It is first *scheduled* for the next
slot whose reports can still come with the links' memories. In that slot the coordinator converts
each link's state to the new layout and sends a new setup. The links start over from that state, in
the same processes. The links are also reconfigured in the slot before an injected fault begins.
"""

import math
import time

from ...nodes.base.errors import InputError
from ...nodes.wire.addresses import format_links
from ..engines.recorder import Recorder
from ..live.pacer import Pacer
from ..scenario.model import Scenario
from .collector import LONGEST_SLEEP, Collector
from .intake import Intake
from .membership import Membership
from .protocol.buffer_layouts import BufferLayouts
from .protocol.clock import Clock


class ReconfigurationPlan:
    """The reconfigurations that a run has scheduled, and the means to carry them out.

    Attributes:
        slots: The slots in which the links are reconfigured.
        final_layouts: The layouts once every scheduled fault has been injected.
    """

    def __init__(
        self,
        layouts: BufferLayouts,
        final_layouts: BufferLayouts,
        message_limit: int,
        clock: Clock,
        members: Membership,
        intake: Intake,
        collector: Collector,
        recorder: Recorder,
    ) -> None:
        """`layouts` are those in use now. `message_limit` is the most bytes the sockets allow."""
        self.slots = final_layouts.settings.reconfiguration_slots
        self.final_layouts = final_layouts
        self._layouts = layouts
        self._scheduled_scenario = members.scenario
        self._rounds_per_slot = layouts.rounds_per_slot
        self._message_limit = message_limit
        self._clock = clock
        self._members = members
        self._intake = intake
        self._collector = collector
        self._recorder = recorder

    @property
    def slot(self) -> int:
        """The last slot that the coordinator has seen."""
        return self._members.slot

    @property
    def earliest_pause(self) -> int:
        """The first slot at which the run can pause."""
        next_whole_slot = math.ceil(self._clock.round / self._rounds_per_slot)
        return max(next_whole_slot, self._recorder.last_stored_slot)

    @property
    def earliest_reconfiguration(self) -> int:
        """The first slot whose reports can still be asked to come with the links' memories."""
        open_slot = self._clock.round // self._rounds_per_slot
        return max(open_slot, self._recorder.last_stored_slot) + 1

    def require_fit(self, layouts: BufferLayouts) -> None:
        """Refuse layouts whose messages would be too long for the open sockets."""
        if layouts.longest_message > self._message_limit:
            raise InputError(
                "a link would hold too much for the open connections; "
                "shorten the delay, or plan the fault"
            )

    def schedule(self, slot: int, scenario: Scenario, layouts: BufferLayouts) -> None:
        """Have the links go over to this scenario and its layouts in the given slot."""
        self._scheduled_scenario = scenario
        self.final_layouts = layouts
        self._intake.longest_message = layouts.longest_message
        self.slots.add(slot)
        self.slots.update(layouts.settings.reconfiguration_slots)

    def kill(self, links: list[int]) -> None:
        """End these links' processes, which their nodes then replace."""
        roster = self._members.roster
        if not roster.started or set(links) & set(roster.missing()):
            raise InputError(
                f"link(s) {format_links(links)} must all have joined the run "
                "before they can be killed"
            )
        self._members.kill(links)

    def between_slots(self, slot: int, pacer: Pacer) -> None:
        """Wait for as long as the pacer asks, and then reconfigure the links if that is due."""
        self._members.between_rounds = True
        self._wait_for_pacer(slot, pacer)
        pacer.passed()
        if slot in self.slots:
            self._reconfigure(slot)
        self._members.between_rounds = False

    def _wait_for_pacer(self, slot: int, pacer: Pacer) -> None:
        recorder = self._recorder
        # A resumed run passes at full speed through the slots that its trace has already.
        while slot >= recorder.last_stored_slot and not recorder.interrupted:
            seconds = pacer.wait(slot)
            if seconds <= 0:
                return
            if seconds > LONGEST_SLEEP:
                # Whoever watches the run should see the slot at which it waits.
                recorder.flush()
            recorder.flush_if_due()
            before = time.monotonic()
            self._collector.idle(min(seconds, LONGEST_SLEEP))
            is_paused = seconds == math.inf
            if is_paused:
                recorder.exclude_from_speed(time.monotonic() - before)

    def _reconfigure(self, slot: int) -> None:
        clock = self._clock
        new_layouts = self.final_layouts.as_of(slot + 1)
        restores = [clock.full_restore(link) for link in range(clock.size)]
        saved = self._layouts.convert(restores, new_layouts)
        self._layouts = new_layouts
        clock.reconfigure(new_layouts.sizes, saved)
        self._members.reconfigure(self._scheduled_scenario, new_layouts.settings)
        self._collector.wait_for_reconfigured_links()
