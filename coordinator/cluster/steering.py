"""Carries out a user's live actions on a running cluster, such as a pause or a new fault.

An action that edits the scenario is first checked in full, then stored in the run's folder, and
only then takes effect. So a refused action leaves no mark, and a repeat of the run does the same.
"""

from collections.abc import Callable

from ...nodes.base.errors import InfeasibleError, InputError
from ...nodes.base.notices import Notice
from ...nodes.system.capacity import require_memory
from ...nodes.wire.addresses import format_links
from ..engines.recorder import Recorder
from ..engines.resources import memory_needs
from ..engines.setup import link_settings
from ..live import edits
from ..live.actions import (
    Action,
    Inject,
    KillLinks,
    Lift,
    Order,
    Pace,
    Reply,
    Step,
    Switch,
    action_of,
)
from ..live.channel import Listener
from ..live.pacer import Pacer
from ..log.folder import EventLog, RunFolder
from ..reference.feasibility.feasibility_check import require_feasible
from ..scenario.model import Scenario
from ..scenario.sections.faults import indices
from .protocol.buffer_layouts import BufferLayouts
from .reconfiguration import ReconfigurationPlan


class Steering:
    """Answers the requests that come on a run's private socket."""

    def __init__(
        self,
        plan: ReconfigurationPlan,
        listener: Listener | None,
        pacer: Pacer,
        recorder: Recorder,
        folder: RunFolder,
        log: EventLog,
        notices: list[Notice],
    ) -> None:
        """Without a `listener` no request comes. Warnings that actions cause go into `notices`."""
        self.pacer = pacer
        self._plan = plan
        self._listener = listener
        self._recorder = recorder
        self._folder = folder
        self._log = log
        self._notices = notices
        self._stored: Scenario | None = None

    def serve(self) -> None:
        """Answer one request, if one is waiting."""
        if self._listener is not None:
            self._listener.serve(self._answer)

    def close(self, stop_waking_for: Callable[[int], None]) -> None:
        """Stop requests from waking the coordinator, which answers no more of them."""
        if self._listener is not None:
            stop_waking_for(self._listener.descriptor)

    def _answer(self, request: object) -> Reply:
        action = action_of(request)
        reply = self._carry_out(action)
        if action.action != "status":
            fields = action.model_dump(exclude_none=True)
            self._log(
                "action", **fields, slot=reply.slot, asked_at=self._plan.slot, text=reply.text
            )
        pause_at = self.pacer.pause_at
        state = {
            "now": self._plan.slot,
            "paused": pause_at is not None and self._recorder.last_written_slot >= pause_at,
            "pauses_at": pause_at,
            "pace": self.pacer.pace,
        }
        return reply.model_copy(update=state)

    def _carry_out(self, action: Action) -> Reply:
        # A resumed run may be computing slots again that its trace has already.
        now = max(self._plan.slot, self._recorder.last_stored_slot)
        # An edit holds from the slot after the links have been reconfigured.
        earliest = self._plan.earliest_reconfiguration + 1
        match action:
            case Inject():
                return self._apply(edits.injected(self._stored_scenario(), action, earliest))
            case Lift():
                return self._apply(edits.lifted(self._stored_scenario(), action, earliest))
            case Switch():
                return self._apply(edits.switched(self._stored_scenario(), action, earliest))
            case KillLinks():
                return self._kill(action, now)
            case Step():
                slot = max(now, self.pacer.pause_at or 0) + action.slots
                self.pacer.pause_at = slot
                return Reply(text=f"The run goes on to slot {slot}, and pauses there.", slot=slot)
            case Pace():
                return self._set_pace(action.seconds, now)
            case Order(action="pause"):
                slot = self._plan.earliest_pause
                self.pacer.pause_at = slot
                return Reply(text=f"The run pauses at slot {slot}.", slot=slot)
            case Order(action="play"):
                self.pacer.pause_at = None
                return Reply(text=f"The run goes on from slot {now}.", slot=now)
            case Order(action="stop"):
                return self._stop()
            case _:
                return Reply(text=f"The run is at slot {now}.", slot=now)

    def _kill(self, action: KillLinks, now: int) -> Reply:
        named = indices("kill", action.links, self._recorder.scenario.size)
        links = sorted(set(named or ()))
        self._plan.kill(links)
        text = f"The process of link(s) {format_links(links)} is killed at slot {now}."
        return Reply(text=text, slot=now)

    def _set_pace(self, seconds: float, now: int) -> Reply:
        self.pacer.pace = seconds
        if seconds:
            return Reply(text=f"A slot takes at least {seconds:g} s from slot {now}.", slot=now)
        return Reply(text=f"The run goes at full speed from slot {now}.", slot=now)

    def _stop(self) -> Reply:
        """End the run at the first slot that can still have a checkpoint."""
        edit = edits.ended(self._stored_scenario(), self._plan.earliest_reconfiguration)
        self._store(edit.scenario, [])
        self.pacer.pause_at = None
        self.pacer.pace = 0.0
        return Reply(text=edit.text, slot=edit.slot)

    def _stored_scenario(self) -> Scenario:
        """The folder's scenario, which a repeat will read, and which needs no file of the user."""
        if self._stored is None:
            # A resumed run may have been given another length, which is not stored yet.
            algorithm = self._recorder.scenario.spec.algorithm
            length = {
                "algorithm.slots": algorithm.slots,
                "algorithm.until_settled": algorithm.until_settled,
            }
            self._stored = self._folder.scenario().changed(length)
        return self._stored

    def _apply(self, edit: edits.Edit) -> Reply:
        """Check an edited scenario, store it, and schedule it for the links."""
        scenario = edit.scenario
        reconfiguration_slot = self._plan.earliest_reconfiguration
        is_lossy = self._plan.final_layouts.settings.lossy
        settings = link_settings(scenario, [scenario.spec.seed], is_lossy)
        require_memory(*memory_needs(scenario, settings, "cluster"), one_process=False)
        layouts = BufferLayouts(scenario.timeline, settings)
        self._plan.require_fit(layouts)
        earlier_notices = self._stored_scenario().notes
        notices = [notice for notice in scenario.notes if notice not in earlier_notices]
        if edit.adds_links:
            notices += self._check_feasibility(scenario)
        self._store(scenario, notices)
        self._plan.schedule(reconfiguration_slot, scenario, layouts)
        return Reply(text=edit.text, slot=edit.slot, faults=edit.faults, warnings=notices)

    def _check_feasibility(self, scenario: Scenario) -> list[Notice]:
        """Refuse an infeasible scenario, or only warn of it if the run was forced."""
        try:
            return require_feasible(scenario)
        except InfeasibleError as error:
            text = str(error).removeprefix(f"{scenario.source}: ")
            if self._folder.about.get("forced"):
                return [Notice("infeasible", text)]
            raise InputError(
                f"the network would be {text}. A run started with --force allows that"
            ) from None

    def _store(self, scenario: Scenario, notices: list[Notice]) -> None:
        """Write the scenario and its new warnings to the folder, and measure by it from now on."""
        try:
            # A resumed run writes its own plan when it opens the trace, so that must come first.
            self._recorder.open_trace()
            stored_notices = [Notice(*fields) for fields in self._folder.about["warnings"]]
            new_notices = [notice for notice in notices if notice not in stored_notices]
            self._folder.replan(scenario, {"warnings": stored_notices + new_notices})
        except OSError as error:
            raise InputError(f"{error}; the action is refused, and the run goes on") from None
        self._stored = scenario
        self._notices.extend(new_notices)
        self._recorder.change_scenario(scenario)
