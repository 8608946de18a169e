"""Whether protection can keep its promise in a scenario, and if not, why."""

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from ....nodes.faults.base import Placement
from ....nodes.faults.catalogue import built_in_fault, changes_values, fault_of
from ....nodes.faults.delivery import Delay
from ....nodes.faults.outages import Crash, Outage
from ....nodes.problem.limits import ReceiverLimit
from ....nodes.wire.addresses import format_links
from ...radio.network import Network
from ...radio.permits import protection_for
from ...radio.timeline import Timeline
from ..schema import Document
from .fault_effects import fault_names, is_zero_mean_noise, lost_fraction
from .remedies import Remedy

_MEASUREMENTS = ("price", "sinr", "cross_gain")
# A receiver steers its margin by the SINRs that it gets, and links obey the permits that they get.
# From these fractions of loss, and past this delay in slots, that loop is too slow to rely on.
_HEAVY_LOSS = {"sinr": 0.5, "link": 0.5, "price": 0.85}
_LONGEST_DELAY = 20
_SUGGESTED_OUTAGE = 0.01


def _least_sent(network: Network) -> Array:
    return network.transmitted(network.links.p_min)


def _high_floors(spec: Document, timeline: Timeline) -> list[int]:
    """The links whose p_min is more than they may send when they come on the air."""
    terms = protection_for(timeline, spec.algorithm.protect_margin_db, None, 0)
    assert terms is not None
    size = timeline.planned_at(0).size
    returning = np.array([bool(spans) for spans in timeline.absences()]) | (
        spec.cluster.silent_radio == "off"
    )
    for placement in timeline.faults:
        if (
            isinstance(fault := fault_of(placement), Outage)
            and fault.radio == "off"
            and not isinstance(fault, Crash)
        ):
            returning[slice(None) if placement.receivers is None else placement.receivers] = True
    least = np.max(
        [_least_sent(timeline.planned_at(slot)) for slot in timeline.epoch_starts], axis=0
    )
    first = timeline.span_at(0)
    at_least = first.network.loads(
        first.network.reception(_least_sent(first.network)), ReceiverLimit
    ).values()
    too_much = any(load.max() > 1 for load in at_least)
    high = (least > terms.free_power[:, :size]) & returning[:size] | (
        least > _least_sent(timeline.planned_at(0))
    )
    return np.flatnonzero((high | (too_much & (least > 0))).any(axis=0)).tolist()


def _tightenings(timeline: Timeline) -> list[int]:
    """The slots at which the room at some receiver shrinks with no link having risen."""
    slots: list[int] = []
    for before, slot in zip(timeline.epoch_starts, timeline.epoch_starts[1:], strict=False):
        then, now = (timeline.planned_at(own).medium for own in (before, slot))
        louder = ((now.cross > then.cross).any(axis=1) | (now.links.noise > then.links.noise)).any(
            axis=0
        )
        for limit, bound in now.links.limits(ReceiverLimit):
            tighter = (
                louder
                | ~timeline.active(before)
                | (bound.values < then.links.bounds[limit.key].values)
            )
            tighter = tighter | (now.links.direct > then.links.direct) & bool(limit.of_signal)
            if (tighter & limit.is_set(bound) & timeline.active(slot)).any():
                slots.append(slot)
    return sorted(set(slots))


def has_protected_receivers(timeline: Timeline) -> bool:
    """Whether any link or monitor ever has a limit on what it receives."""
    return bool(_protected_receivers(timeline))


def _protected_receivers(timeline: Timeline) -> set[int]:
    """The links and monitors, from 0, that ever have a limit on what they receive."""
    receivers: set[int] = set()
    for slot in timeline.epoch_starts:
        for limit, bound in timeline.planned_at(slot).medium.links.limits(ReceiverLimit):
            is_set = np.atleast_2d(limit.is_set(bound)).any(axis=0)
            receivers.update(np.flatnonzero(is_set).tolist())
    return receivers


def _can_reach(fault: Placement, protected: set[int]) -> bool:
    """Whether a fault touches what the protected receivers measure, or what they tell the links."""
    parties = fault.senders if fault.on in ("price", "cross_gain") else fault.receivers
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
    falsifying = [f for f in timeline.faults if _falsifies(f) and _can_reach(f, protected)]
    obstacles = [
        f"{fault_names([fault])} changes values in a way that averaging does not undo"
        for fault in falsifying
        if not is_zero_mean_noise(fault)
    ]
    if not (falsifying or timeline.continuous):
        return obstacles
    target = spec.algorithm.protect_outage or _SUGGESTED_OUTAGE
    # A fault this brief fits into the part of the target that receivers keep spare.
    brief = 0.3 * target * spec.algorithm.slots
    for fault in timeline.faults:
        if fault.last_slot is not None and fault.last_slot - fault.first_slot < brief:
            continue
        if how := _interruption(fault, protected, timeline.planned_at(0).size):
            obstacles.append(f"{fault_names([fault])} {how}")
    return obstacles


def _disturbance_notes(spec: Document, timeline: Timeline) -> list[str]:
    """The warnings about fading, movement and faults."""
    obstacles = obstacles_to_outage_target(spec, timeline)
    target = spec.algorithm.protect_outage
    if target is not None:
        opening = f"the outage target of {100 * target:g}% cannot be promised"
        return [f"{opening}: {obstacle}" for obstacle in obstacles]
    causes = [f"{fault_names([f])} changes values" for f in timeline.faults if _falsifies(f)]
    if timeline.continuous:
        causes.append(f"{timeline.changed_by} changes the gains")
    if not causes:
        return []
    advice = Remedy.OUTAGE_TARGET.text({"algorithm.protect_outage": _SUGGESTED_OUTAGE})
    if obstacles:
        advice = f"nor can an outage target be promised, since {obstacles[0]}"
    return [f"protection cannot hold in every slot: {', and '.join(causes)}; {advice}"]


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
    causes: list[str] = []
    if high := _high_floors(spec, timeline):
        causes.append(
            f"the p_min of link(s) {format_links(high)} is more than may be sent without a permit"
        )
    if slots := _tightenings(timeline):
        where = ", ".join(map(str, slots[:10])) + ", ..." * (len(slots) > 10)
        causes.append(
            f"at slot(s) {where} a receiver arrives or loses room, and links take some slots to cut back"
        )
    texts = _disturbance_notes(spec, timeline)
    texts += [f"protection cannot hold in every slot: {cause}" for cause in causes]
    return [Notice("protection_not_promised", text) for text in texts]
