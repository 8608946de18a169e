"""Each action as a change to the scenario, so that the stored scenario repeats the experiment.

`earliest` is the first slot that an action can still affect. An action that cannot be carried out
raises InputError.
"""

from typing import Any, NamedTuple

from ...nodes.base.errors import InputError
from ...nodes.faults.base import Placement
from ...nodes.faults.catalogue import FAULTS, built_in_fault
from ...nodes.faults.outages import Crash
from ...nodes.wire.addresses import format_links
from ..scenario.model import Scenario
from ..scenario.parsing.number_lists import slot_window
from ..scenario.sections.faults import indices, kind_named
from ..scenario.settings import parse_fault
from .actions import Inject, Lift, Switch


class Edit(NamedTuple):
    """The scenario after an action, and what to tell the user about it."""

    scenario: Scenario
    slot: int
    """The first slot in which the action holds."""
    text: str
    faults: list[int]
    """The numbers, from 1, of the faults that it adds or clears."""
    adds_links: bool = False
    """Whether more links then count, so that the constraints may no longer be feasible."""


def _changed(scenario: Scenario, settings: dict[str, Any]) -> Scenario:
    """`scenario.changed`, with errors that do not blame the scenario's file."""
    try:
        return scenario.changed(settings)
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{scenario.source}: ")) from None


def _checked_slot(scenario: Scenario, wanted: int | None, earliest: int) -> int:
    slot = earliest if wanted is None else wanted
    last = scenario.spec.algorithm.slots
    if slot < earliest:
        raise InputError(f"slot {slot} is too near, or past; the earliest is {earliest}")
    if slot > last:
        raise InputError(f"the run ends at slot {last}, before slot {slot}")
    return slot


def _require_known_to_links(scenario: Scenario, kind: str) -> None:
    """The link processes have loaded only the plug-ins that the scenario named at the start."""
    if FAULTS.is_built_in(kind):
        return
    FAULTS[kind]  # An unknown name is refused here, with the nearest known one.
    if all(fault.kind != kind for fault in scenario.faults):
        raise InputError(
            f"the links may lack the plug-in {kind!r}; "
            "list it in the scenario, with probability = 0"
        )


def _fault_entry(
    scenario: Scenario, fault: str | dict[str, Any], action: Inject, earliest: int
) -> dict[str, Any]:
    """One of an action's faults as an entry of `[[faults]]`, with its slots."""
    entry = parse_fault(fault) if isinstance(fault, str) else dict(fault)
    kind = entry.get("kind")
    if isinstance(kind, str):
        _require_known_to_links(scenario, kind_named(kind))
    match slot_window(entry.get("slots"), kind):
        case None:
            first = _checked_slot(scenario, action.at, earliest)
            entry["slots"] = [first]
            if action.duration is not None:
                entry["slots"].append(first + action.duration - 1)
        case _ if action.at is not None or action.duration is not None:
            raise InputError("give a fault's slots, or its start and duration, not both")
        case [int(first), *_]:
            _checked_slot(scenario, first, earliest)
        case _:
            raise InputError("slots: give [first] or [first, last]")
    return entry | {"injected": True}


def _when_it_acts(fault: Placement) -> str:
    text = (
        f"Fault {fault.number + 1} ({fault.kind} on {fault.on}) acts from slot {fault.first_slot}"
    )
    return f"{text}." if fault.last_slot is None else f"{text} to slot {fault.last_slot}."


def injected(scenario: Scenario, action: Inject, earliest: int) -> Edit:
    """The scenario with more faults."""
    entries = [_fault_entry(scenario, fault, action, earliest) for fault in action.faults]
    changed = _changed(scenario, {"faults": [*scenario.written.get("faults", ()), *entries]})
    added = changed.faults[len(scenario.faults) :]
    first = min(fault.first_slot for fault in added)
    text = " ".join(_when_it_acts(fault) for fault in added)
    return Edit(changed, first, text, [fault.number + 1 for fault in added])


def _faults_to_clear(scenario: Scenario, action: Lift, slot: int) -> list[Placement]:
    """The faults that the action names, or else all that are in force around `slot`."""
    in_force = [fault for fault in scenario.faults if fault.covers(slot - 1) and fault.covers(slot)]
    if not scenario.faults or not (action.faults or in_force):
        raise InputError("no fault is in force")
    named = indices("lift", action.faults, len(scenario.faults), "fault")
    if named is None:
        return in_force
    faults = [scenario.faults[index] for index in sorted(set(named))]
    for fault in faults:
        if fault in in_force:
            continue
        if fault.first_slot >= slot:
            when = f"begins only at slot {fault.first_slot}"
        else:
            when = f"ends at slot {fault.last_slot}"
        raise InputError(
            f"fault {fault.number + 1} {when}, so it cannot be cleared from slot {slot}"
        )
    return faults


def lifted(scenario: Scenario, action: Lift, earliest: int) -> Edit:
    """The scenario with some faults ended."""
    slot = _checked_slot(scenario, None, earliest)
    faults = _faults_to_clear(scenario, action, slot)
    crashes = [fault for fault in faults if isinstance(built_in_fault(fault), Crash)]
    settings: dict[str, Any] = {}
    for fault in faults:
        settings[f"faults.{fault.number + 1}.slots"] = [fault.first_slot, slot - 1]
    for crash in crashes:
        # A crash that ends is a restart.
        settings[f"faults.{crash.number + 1}.kind"] = "restart"
    listing = format_links([fault.number for fault in faults])
    text = f"Fault(s) {listing} no longer act from slot {slot}."
    numbers = [fault.number + 1 for fault in faults]
    return Edit(_changed(scenario, settings), slot, text, numbers, adds_links=bool(crashes))


def switched(scenario: Scenario, action: Switch, earliest: int) -> Edit:
    """The scenario with some links switched off or on."""
    slot = _checked_slot(scenario, action.at, earliest)
    active = action.action == "on"
    links = sorted(set(indices(action.action, action.links, scenario.size) or ()))
    unchanged = [link for link in links if scenario.timeline.active(slot)[link] == active]
    if unchanged:
        raise InputError(
            f"link(s) {format_links(unchanged)} are already {action.action} at slot {slot}"
        )
    change = {"slot": slot, "links": [link + 1 for link in links], "active": active}
    changed = _changed(scenario, {"changes": [*scenario.written.get("changes", ()), change]})
    text = f"Link(s) {format_links(links)} are {action.action} from slot {slot}."
    return Edit(changed, slot, text, faults=[], adds_links=active)


def ended(scenario: Scenario, slot: int) -> Edit:
    """The scenario with this slot as its last, unless it ends before."""
    slot = min(slot, scenario.spec.algorithm.slots)
    changed = _changed(scenario, {"algorithm.slots": slot})
    return Edit(changed, slot, f"The run ends at slot {slot}.", faults=[])
