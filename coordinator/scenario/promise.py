"""Whether protection can keep its promise in a scenario, and if not, why."""

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.faults.catalogue import changes_values, fault_of
from ...nodes.faults.outages import Crash, Outage
from ...nodes.problem.limits import ReceiverLimit
from ...nodes.wire.addresses import format_links
from ..radio.permits import protection_for
from ..radio.timeline import Timeline
from .schema import Document


def _high_floors(spec: Document, timeline: Timeline) -> list[int]:
    """The links whose p_min is more than they may send when they come on the air."""
    terms = protection_for(timeline, spec.algorithm.protect_margin_db, None, 0)
    assert terms is not None
    size = timeline.planned_at(0).size
    returning = np.array([bool(spans) for spans in timeline.absences()]) | (spec.cluster.silent_radio == "off")
    for placement in timeline.faults:
        if isinstance(fault := fault_of(placement), Outage) and fault.radio == "off" and not isinstance(fault, Crash):
            returning[slice(None) if placement.receivers is None else placement.receivers] = True
    least = np.max([timeline.planned_at(slot).links.p_min for slot in timeline.epoch_starts], axis=0)
    first = timeline.span_at(0)
    at_least = first.network.loads(first.network.reception(first.network.links.p_min), ReceiverLimit).values()
    too_much = any(load.max() > 1 for load in at_least)
    high = (least > terms.free_power[:, :size]) & returning[:size] | (least > timeline.planned_at(0).links.p_min)
    return np.flatnonzero((high | (too_much & (least > 0))).any(axis=0)).tolist()


def _tightenings(timeline: Timeline) -> list[int]:
    """The slots at which the room at some receiver shrinks with no link having risen."""
    slots: list[int] = []
    for before, slot in zip(timeline.epoch_starts, timeline.epoch_starts[1:], strict=False):
        then, now = (timeline.planned_at(own).medium for own in (before, slot))
        louder = ((now.cross > then.cross).any(axis=1) | (now.links.noise > then.links.noise)).any(axis=0)
        for limit, bound in now.links.limits(ReceiverLimit):
            tighter = louder | ~timeline.active(before) | (bound.values < then.links.bounds[limit.key].values)
            tighter = tighter | (now.links.direct > then.links.direct) & bool(limit.of_signal)
            if (tighter & limit.is_set(bound) & timeline.active(slot)).any():
                slots.append(slot)
    return sorted(set(slots))


def promise_notes(spec: Document, timeline: Timeline) -> list[Notice]:
    algorithm = spec.algorithm
    if not algorithm.protect:
        if algorithm.protect_outage is not None:
            raise InputError("algorithm.protect_outage: it needs protect = true")
        return []
    if not any(timeline.planned_at(slot).medium.links.limits(ReceiverLimit) for slot in timeline.epoch_starts):
        return []
    if timeline.reversed_network:
        raise InputError(
            "algorithm.protect: on the reversed network a link knows no cross gain, "
            'so it cannot tell what a permit allows; use exchange = "broadcast"'
        )
    lasting = [
        f"faults.{fault.number + 1} ({fault.kind} on {fault.on}) changes values"
        for fault in timeline.faults
        if fault.on in ("price", "sinr", "cross_gain") and changes_values(fault)
    ]
    lasting += [f"{timeline.changed_by} changes the gains"] * timeline.continuous
    causes = (
        []
        if algorithm.protect_outage
        else [f"{cause} (protect_outage can bound the share of slots)" for cause in lasting]
    )
    if high := _high_floors(spec, timeline):
        causes.append(f"the p_min of link(s) {format_links(high)} is more than may be sent without a permit")
    if slots := _tightenings(timeline):
        where = ", ".join(map(str, slots[:10])) + ", ..." * (len(slots) > 10)
        causes.append(f"at slot(s) {where} a receiver arrives or loses room, and links take some slots to cut back")
    return [Notice("protection_not_promised", f"protection cannot hold in every slot: {cause}") for cause in causes]
