"""Carries out the actions of a run's owner. Each is checked whole, then stored, and only then takes effect."""

from collections.abc import Callable

from ...nodes.base.errors import InfeasibleError, InputError
from ...nodes.base.notices import Notice
from ...nodes.system.capacity import require_memory
from ...nodes.wire.addresses import format_links
from ..engines.recorder import Recorder
from ..engines.resources import memory_needs
from ..engines.setup import link_settings
from ..live import edits
from ..live.actions import Action, Inject, KillLinks, Lift, Pace, Reply, Step, Switch, action_of
from ..live.channel import Listener
from ..live.tempo import Pacer
from ..log.folder import EventLog, RunFolder
from ..reference.feasibility.feasibility_check import require_feasible
from ..scenario.model import Scenario
from ..scenario.sections.faults import indices
from .reconfiguration import ReconfigurationPlan


class Steering:
    def __init__(
        self,
        listener: Listener | None,
        tempo: Pacer,
        recorder: Recorder,
        folder: RunFolder,
        log: EventLog,
        lossy: bool,
        notices: list[Notice],
        course: ReconfigurationPlan,
    ) -> None:
        """The warnings that actions bring about are added to `notices`."""
        self.tempo, self._notices = tempo, notices
        self._listener, self._course, self._recorder = listener, course, recorder
        self._folder, self._log, self._lossy = folder, log, lossy
        self._stored: Scenario | None = None

    def serve(self) -> None:
        if self._listener is not None:
            self._listener.serve(self._answer)

    def close(self, forget: Callable[[int], None]) -> None:
        """No request is answered any more, so none may wake the coordinator."""
        if self._listener is not None:
            forget(self._listener.descriptor)

    def _answer(self, request: object) -> Reply:
        action, tempo = action_of(request), self.tempo
        reply = self._carry_out(action)
        if action.action != "status":
            asked = action.model_dump(exclude_none=True)
            self._log(
                "action", **asked, slot=reply.slot, asked_at=self._course.slot, text=reply.text
            )
        paused = tempo.pause_at is not None and self._recorder.last_written >= tempo.pause_at
        state = {
            "now": self._course.slot,
            "paused": paused,
            "pauses_at": tempo.pause_at,
            "pace": tempo.pace,
        }
        return reply.model_copy(update=state)

    def _carry_out(self, action: Action) -> Reply:
        course, tempo = self._course, self.tempo
        now, earliest = (
            max(course.slot, self._recorder.last_stored),
            course.next_reconfiguration + 1,
        )
        match action:
            case Inject():
                return self._adopt(edits.injected(self._scenario(), action, earliest))
            case Lift():
                return self._adopt(edits.lifted(self._scenario(), action, earliest))
            case Switch():
                return self._adopt(edits.switched(self._scenario(), action, earliest))
            case KillLinks():
                course.kill(
                    links := sorted(
                        set(indices("kill", action.links, self._recorder.scenario.size) or ())
                    )
                )
                return Reply(
                    text=f"The process of link(s) {format_links(links)} is killed at slot {now}.",
                    slot=now,
                )
            case Step():
                tempo.pause_at = slot = max(now, tempo.pause_at or 0) + action.slots
                return Reply(text=f"The run goes on to slot {slot}, and pauses there.", slot=slot)
            case Pace():
                tempo.pace = action.seconds
                text = (
                    f"A slot takes at least {action.seconds:g} s"
                    if action.seconds
                    else "The run goes at full speed"
                )
                return Reply(text=f"{text} from slot {now}.", slot=now)
            case _ if action.action == "pause":
                tempo.pause_at = slot = course.next_rest
                return Reply(text=f"The run pauses at slot {slot}.", slot=slot)
            case _ if action.action == "play":
                tempo.pause_at = None
                return Reply(text=f"The run goes on from slot {now}.", slot=now)
            case _ if action.action == "stop":
                edit = edits.ended(self._scenario(), earliest - 1)
                self._store(edit.scenario, [])
                tempo.pause_at, tempo.pace = None, 0.0
                return Reply(text=edit.text, slot=edit.slot)
            case _:
                return Reply(text=f"The run is at slot {now}.", slot=now)

    def _scenario(self) -> Scenario:
        """The stored one, which is what a repeat will read, and which needs none of the user's files."""
        if self._stored is None:
            planned = self._recorder.scenario.spec.algorithm
            length = {
                "algorithm.slots": planned.slots,
                "algorithm.until_settled": planned.until_settled,
            }
            self._stored = self._folder.scenario().changed(length)
        return self._stored

    def _adopt(self, edit: edits.Edit) -> Reply:
        scenario, known = edit.scenario, self._scenario().notes
        links = link_settings(scenario, [scenario.spec.seed], self._lossy)
        require_memory(*memory_needs(scenario, links, "cluster"), one_process=False)
        adopt, notices = (
            self._course.prepare(scenario, links),
            [own for own in scenario.notes if own not in known],
        )
        try:
            notices += require_feasible(scenario) if edit.adds_links else []
        except InfeasibleError as error:
            text = str(error).removeprefix(f"{scenario.source}: ")
            if not self._folder.about.get("forced"):
                raise InputError(
                    f"the network would be {text}. A run started with --force allows that"
                ) from None
            notices.append(Notice("infeasible", text))
        self._store(scenario, notices)
        adopt()
        return Reply(text=edit.text, slot=edit.slot, faults=edit.faults, warnings=notices)

    def _store(self, scenario: Scenario, notices: list[Notice]) -> None:
        try:
            self._recorder.open()
            before = [Notice(*said) for said in self._folder.about["warnings"]]
            new = [notice for notice in notices if notice not in before]
            self._folder.replan(scenario, {"warnings": before + new})
        except OSError as error:
            raise InputError(f"{error}; the action is refused, and the run goes on") from None
        self._stored = scenario
        self._notices += new
        self._recorder.follow(scenario)
