"""An action as a change to the scenario, from a slot on. The stored scenario therefore repeats the experiment."""

from typing import Any, NamedTuple

from ...nodes.base.errors import InputError
from ...nodes.faults.catalogue import FAULTS, built_in_fault
from ...nodes.faults.outages import Crash
from ...nodes.wire.addresses import format_links
from ..scenario.model import Scenario
from ..scenario.parsing.number_lists import slot_window
from ..scenario.sections.faults import indices, kind_named
from ..scenario.settings import parse_fault
from .actions import Inject, Lift, Switch


class Edit(NamedTuple):
    scenario: Scenario
    slot: int
    text: str
    faults: list[int]
    adds_links: bool = False
    """Whether more links then count, so that the limits may no longer be met."""


def _changed(scenario: Scenario, settings: dict[str, Any]) -> Scenario:
    try:
        return scenario.changed(settings)
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{scenario.source}: ")) from None


def _checked_slot(scenario: Scenario, wanted: int | None, earliest: int) -> int:
    slot, last = earliest if wanted is None else wanted, scenario.spec.algorithm.slots
    if slot < earliest:
        raise InputError(f"slot {slot} is too near, or past; the earliest is {earliest}")
    if slot > last:
        raise InputError(f"the run ends at slot {last}, before slot {slot}")
    return slot


def _entry(
    scenario: Scenario, given: str | dict[str, Any], action: Inject, earliest: int
) -> dict[str, Any]:
    entry = parse_fault(given) if isinstance(given, str) else dict(given)
    if isinstance(kind := entry.get("kind"), str) and not FAULTS.is_built_in(
        kind := kind_named(kind)
    ):
        FAULTS[kind]  # An unknown name is refused here, with the nearest known one.
        if all(fault.kind != kind for fault in scenario.faults):
            raise InputError(
                f"the links may lack the plug-in {kind!r}; list it in the scenario, with probability = 0"
            )
    match slot_window(entry.get("slots"), entry.get("kind")):
        case None:
            first = _checked_slot(scenario, action.at, earliest)
            entry["slots"] = (
                [first] if action.duration is None else [first, first + action.duration - 1]
            )
        case _ if action.at is not None or action.duration is not None:
            raise InputError("give a fault's slots, or its start and duration, not both")
        case [int(first), *_]:
            _checked_slot(scenario, first, earliest)
        case _:
            raise InputError("slots: give [first] or [first, last]")
    return entry | {"injected": True}


def injected(scenario: Scenario, action: Inject, earliest: int) -> Edit:
    entries = [_entry(scenario, given, action, earliest) for given in action.faults]
    changed = _changed(scenario, {"faults": [*scenario.written.get("faults", ()), *entries]})
    added = changed.faults[len(scenario.faults) :]
    texts = [
        f"Fault {fault.number + 1} ({fault.kind} on {fault.on}) acts from slot {fault.first_slot}"
        + ("." if fault.last_slot is None else f" to slot {fault.last_slot}.")
        for fault in added
    ]
    first = min(fault.first_slot for fault in added)
    return Edit(changed, first, " ".join(texts), [fault.number + 1 for fault in added])


def lifted(scenario: Scenario, action: Lift, earliest: int) -> Edit:
    slot, settings = _checked_slot(scenario, None, earliest), dict[str, Any]()
    in_force = [fault for fault in scenario.faults if fault.covers(slot - 1) and fault.covers(slot)]
    if not scenario.faults or not (action.faults or in_force):
        raise InputError("no fault is in force")
    named = indices("lift", action.faults, len(scenario.faults), "fault")
    chosen = in_force if named is None else [scenario.faults[index] for index in sorted(set(named))]
    crashes = [fault for fault in chosen if isinstance(built_in_fault(fault), Crash)]
    for fault in chosen:
        if fault not in in_force:
            when = (
                f"begins only at slot {fault.first_slot}"
                if fault.first_slot >= slot
                else f"ends at slot {fault.last_slot}"
            )
            raise InputError(
                f"fault {fault.number + 1} {when}, so it cannot be lifted from slot {slot}"
            )
        settings[f"faults.{fault.number + 1}.slots"] = [fault.first_slot, slot - 1]
    # A crash that ends is a restart.
    settings |= {f"faults.{fault.number + 1}.kind": "restart" for fault in crashes}
    text = f"Fault(s) {format_links([fault.number for fault in chosen])} no longer act from slot {slot}."
    return Edit(
        _changed(scenario, settings),
        slot,
        text,
        [fault.number + 1 for fault in chosen],
        bool(crashes),
    )


def switched(scenario: Scenario, action: Switch, earliest: int) -> Edit:
    slot, active = _checked_slot(scenario, action.at, earliest), action.action == "on"
    links = sorted(set(indices(action.action, action.links, scenario.size) or ()))
    if already := [link for link in links if scenario.timeline.active(slot)[link] == active]:
        raise InputError(
            f"link(s) {format_links(already)} are already {action.action} at slot {slot}"
        )
    change = {"slot": slot, "links": [link + 1 for link in links], "active": active}
    changed = _changed(scenario, {"changes": [*scenario.written.get("changes", ()), change]})
    return Edit(
        changed,
        slot,
        f"Link(s) {format_links(links)} are {action.action} from slot {slot}.",
        [],
        active,
    )


def ended(scenario: Scenario, slot: int) -> Edit:
    slot = min(slot, scenario.spec.algorithm.slots)
    return Edit(
        _changed(scenario, {"algorithm.slots": slot}), slot, f"The run ends at slot {slot}.", []
    )
