"""Whether protection can keep its promise in a scenario, and if not, why.

The promise is that no constraint at a receiver is violated in any slot. With an outage target, it
is that at most that fraction of the slots have a violation.
"""

from itertools import pairwise

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array, Mask
from ....nodes.faults.base import Placement
from ....nodes.faults.catalogue import built_in_fault, changes_values, fault_of
from ....nodes.faults.delivery import Delay
from ....nodes.faults.outages import Crash, Outage
from ....nodes.problem.limits import ReceiverLimit
from ....nodes.wire.addresses import format_links
from ...radio.network import Network
from ...radio.permits import protection_for
from ...radio.switch_offs import silenced_by
from ...radio.timeline import Timeline
from ..schema import Document
from ..sections.faults import TARGETS_WITH_SENDERS
from .fault_effects import fault_names, is_zero_mean_noise, lost_fraction
from .remedies import Remedy

_MEASUREMENTS = ("price", "sinr", "cross_gain")
# A receiver steers its margin by the SINRs that it gets, and links obey the permits that they get.
# From these fractions of loss, and past this delay in slots, that loop is too slow to rely on.
_HEAVY_LOSS = {"sinr": 0.5, "link": 0.5, "price": 0.85}
_LONGEST_DELAY = 20
_SUGGESTED_OUTAGE = 0.01
_SPARE_FRACTION_OF_TARGET = 0.3
"""Receivers steer to below the outage target, which leaves room for a brief fault."""
_MOST_SLOTS_NAMED = 10


def _least_transmitted(network: Network) -> Array:
    return network.transmitted(network.links.p_min)


def _may_come_back(spec: Document, timeline: Timeline) -> Mask:
    """For each link and then each monitor, whether it may start to transmit during the run."""
    may_come_back = np.array([bool(absences) for absences in timeline.absences()])
    if spec.cluster.silent_radio == "off":
        may_come_back[:] = True
    for placement in timeline.faults:
        fault = fault_of(placement)
        if isinstance(fault, Outage) and fault.radio == "off" and not isinstance(fault, Crash):
            may_come_back[silenced_by(placement)] = True
    return may_come_back


def _is_violated_at_p_min(network: Network) -> bool:
    reception = network.reception(_least_transmitted(network))
    return any(load.max() > 1 for load in network.loads(reception, ReceiverLimit).values())


def _links_with_high_p_min(spec: Document, timeline: Timeline) -> list[int]:
    """The links whose p_min makes them transmit more than they may without a permit."""
    terms = protection_for(timeline, spec.algorithm.protect_margin_db, outage=None, delay=0)
    assert terms is not None
    size = timeline.planned_at(0).size
    by_epoch = [_least_transmitted(timeline.planned_at(slot)) for slot in timeline.epoch_starts]
    p_min = np.max(by_epoch, axis=0)
    high_on_return = (p_min > terms.free_power[:, :size]) & _may_come_back(spec, timeline)[:size]
    raised_later = p_min > by_epoch[0]
    too_high = high_on_return | raised_later
    if _is_violated_at_p_min(timeline.span_at(0).network):
        too_high |= p_min > 0
    return np.flatnonzero(too_high.any(axis=0)).tolist()


def _loses_room(timeline: Timeline, earlier_slot: int, slot: int) -> bool:
    """Whether some receiver has less room under a constraint than before, at the same powers."""
    before = timeline.planned_at(earlier_slot).medium
    after = timeline.planned_at(slot).medium
    has_stronger_path = (after.coupling > before.coupling).any(axis=1)
    hears_more = (has_stronger_path | (after.links.noise > before.links.noise)).any(axis=0)
    was_absent = ~timeline.active(earlier_slot)
    for limit, bound in after.links.limits(ReceiverLimit):
        has_less_room = (
            hears_more | was_absent | (bound.values < before.links.bounds[limit.key].values)
        )
        if limit.of_signal:
            has_less_room = has_less_room | (after.links.direct > before.links.direct)
        if (has_less_room & limit.is_set(bound) & timeline.active(slot)).any():
            return True
    return False


def _slots_that_take_room(timeline: Timeline) -> list[int]:
    pairs = pairwise(timeline.epoch_starts)
    return [slot for earlier_slot, slot in pairs if _loses_room(timeline, earlier_slot, slot)]


def has_protected_receivers(timeline: Timeline) -> bool:
    """Whether any link or monitor ever has a constraint on what it receives."""
    return bool(_protected_receivers(timeline))


def _protected_receivers(timeline: Timeline) -> set[int]:
    """The links and monitors, from 0, that ever have a constraint on what they receive."""
    receivers: set[int] = set()
    for slot in timeline.epoch_starts:
        for limit, bound in timeline.planned_at(slot).medium.links.limits(ReceiverLimit):
            is_set = np.atleast_2d(limit.is_set(bound)).any(axis=0)
            receivers.update(np.flatnonzero(is_set).tolist())
    return receivers


def _can_reach(fault: Placement, protected: set[int]) -> bool:
    """Whether a fault touches what the protected receivers measure, or what they tell the links."""
    parties = fault.senders if fault.on in TARGETS_WITH_SENDERS else fault.receivers
    return parties is None or not protected.isdisjoint(parties)


def _falsifies(fault: Placement) -> bool:
    """Whether a fault changes SINRs, permits or the gains that links know."""
    if fault.on not in _MEASUREMENTS or fault.probability == 0:
        return False
    try:
        return changes_values(fault)
    except InputError:
        # A stored run is read without its plug-ins.
        return True


def _interruption(fault: Placement, protected: set[int], links: int) -> str | None:
    """How a fault that changes no value keeps links from cutting back in time, if it does."""
    kind = built_in_fault(fault)
    heavy = lost_fraction(fault) >= _HEAVY_LOSS.get(fault.on, np.inf)
    if isinstance(kind, Outage):
        if heavy and kind.radio == "hold":
            return "silences a protected receiver, or a link that goes on transmitting"
        # A link that has crashed with its radio off has left the network. A monitor never does.
        remaining = {index for index in protected if index >= links or not isinstance(kind, Crash)}
        if heavy and remaining and _can_reach(fault, remaining):
            return "silences a protected receiver"
        return None
    if not _can_reach(fault, protected):
        return None
    messages = "SINRs" if fault.on == "sinr" else "permits"
    if heavy:
        return f"loses too many of a protected receiver's {messages}"
    if isinstance(kind, Delay) and fault.probability > 0 and kind.longest_delay() > _LONGEST_DELAY:
        return f"delays a protected receiver's {messages} for too long"
    return None


def obstacles_to_outage_target(spec: Document, timeline: Timeline) -> list[str]:
    """Why `protect_outage` cannot be promised, one clause for each fault in the way.

    A receiver keeps the target by widening its margin after each violation. So it must see the
    violations, and the links must hear of them. Loss and silence matter only where fading or
    false values can cause a violation at all.
    """
    protected = _protected_receivers(timeline)
    falsifying = [
        fault for fault in timeline.faults if _falsifies(fault) and _can_reach(fault, protected)
    ]
    obstacles = [
        f"{fault_names([fault])} changes values in a way that averaging does not undo"
        for fault in falsifying
        if not is_zero_mean_noise(fault)
    ]
    if not (falsifying or timeline.continuous):
        return obstacles
    target = spec.algorithm.protect_outage or _SUGGESTED_OUTAGE
    spare_slots = _SPARE_FRACTION_OF_TARGET * target * spec.algorithm.slots
    for fault in timeline.faults:
        if fault.last_slot is not None and fault.last_slot - fault.first_slot < spare_slots:
            continue
        interruption = _interruption(fault, protected, timeline.planned_at(0).size)
        if interruption is not None:
            obstacles.append(f"{fault_names([fault])} {interruption}")
    return obstacles


def _disturbance_notes(spec: Document, timeline: Timeline) -> list[str]:
    """The warnings about fading, movement and faults."""
    obstacles = obstacles_to_outage_target(spec, timeline)
    target = spec.algorithm.protect_outage
    if target is not None:
        opening = f"the outage target of {100 * target:g}% cannot be promised"
        return [f"{opening}: {obstacle}" for obstacle in obstacles]
    falsifying = [fault for fault in timeline.faults if _falsifies(fault)]
    causes = [f"{fault_names([fault])} changes values" for fault in falsifying]
    if timeline.continuous:
        causes.append(f"{timeline.changed_by} changes the gains")
    if not causes:
        return []
    advice = Remedy.OUTAGE_TARGET.text({"algorithm.protect_outage": _SUGGESTED_OUTAGE})
    if obstacles:
        advice = f"nor can an outage target be promised, since {obstacles[0]}"
    return [f"protection cannot hold in every slot: {', and '.join(causes)}; {advice}"]


def _schedule_notes(spec: Document, timeline: Timeline) -> list[str]:
    """The warnings about minimum powers and scheduled changes."""
    causes: list[str] = []
    links = _links_with_high_p_min(spec, timeline)
    if links:
        causes.append(
            f"the p_min of link(s) {format_links(links)} is more than may be sent without a permit"
        )
    slots = _slots_that_take_room(timeline)
    if slots:
        named = [str(slot) for slot in slots[:_MOST_SLOTS_NAMED]]
        if len(slots) > _MOST_SLOTS_NAMED:
            named.append("...")
        causes.append(
            f"at slot(s) {', '.join(named)} a receiver arrives or loses room, "
            "and links take some slots to cut back"
        )
    return [f"protection cannot hold in every slot: {cause}" for cause in causes]


def promise_notes(spec: Document, timeline: Timeline) -> list[Notice]:
    """The warnings, known before a run, that protection may fail in it."""
    algorithm = spec.algorithm
    if not algorithm.protect:
        if algorithm.protect_outage is not None:
            raise InputError("algorithm.protect_outage: it needs protect = true")
        return []
    if not has_protected_receivers(timeline):
        return []
    if timeline.reversed_network:
        raise InputError(
            "algorithm.protect: on the reversed network a link knows no cross gain, "
            'so it cannot tell what a permit allows; use exchange = "broadcast"'
        )
    texts = _disturbance_notes(spec, timeline) + _schedule_notes(spec, timeline)
    return [Notice("protection_not_promised", text) for text in texts]
