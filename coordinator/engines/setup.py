"""What the links are told at the start of a run, on either engine."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from ...nodes.base.errors import InputError
from ...nodes.base.memory import pack_arrays, unpack_arrays
from ...nodes.faults.receiver import ReceiverPolicy
from ...nodes.link.group import LinkGroup
from ...nodes.link.settings import LinkSettings, inbox_depths
from ...nodes.rules.catalogue import Method
from ..log.checkpoint import Checkpoint
from ..radio.permits import protection_for
from ..radio.timeline import Timeline
from ..reference.feasibility.phase_one import multiplier_bound, slater_point
from ..scenario.model import Scenario


def method_of(scenario: Scenario) -> Method:
    """The scenario's method, with the size of its multipliers' set filled in if that was left to (22)."""
    method = scenario.method
    if (
        method.options.multipliers == "orthant"
        or scenario.spec.algorithm.multiplier_bound is not None
    ):
        return method
    if scenario.network.links.has_local_optima:
        raise InputError(
            f"{scenario.source}: algorithm.multiplier_bound: the rate breaks C1, the condition for a convex problem, "
            "so no bound can be derived; give it"
        )
    if (slater := slater_point(scenario.network)) is None:
        raise InputError(
            f"{scenario.source}: algorithm.multiplier_bound: it is derived from powers that keep every limit with room "
            "to spare (a Slater point), and there are none; give it"
        )
    # The margin in (21) and (31) is taken equal to the bound, which makes (24) smallest.
    bound = 2 * multiplier_bound(scenario.network, slater)
    return replace(method, options=replace(method.options, multiplier_bound=bound))


def settings_for(
    timeline: Timeline,
    method: Method,
    seeds: Sequence[int] = (0,),
    policy: ReceiverPolicy | None = None,
    lossy: bool = False,
    margin_db: float | None = None,
    outage: float | None = None,
) -> LinkSettings:
    """For the links and the monitors. A margin asks for protection."""
    network, policy = timeline.planned_at(0).medium, policy or ReceiverPolicy()
    inboxes = inbox_depths(timeline.faults, policy, lossy)
    # Both ends of a permit count on one rate of fading, so an injected delay must leave that as it is.
    planned = inbox_depths(
        [fault for fault in timeline.faults if not fault.injected], policy, lossy
    )
    protection = (
        None
        if margin_db is None
        else protection_for(timeline, margin_db, outage, planned.get("price", 1) - 1)
    )
    exchange: Literal["broadcast", "reversed"] = (
        "reversed" if timeline.reversed_network else "broadcast"
    )
    return LinkSettings(
        links=list(range(network.size)),
        network_size=network.size,
        seeds=list(seeds),
        problem=network.problem,
        method=method,
        exchange=exchange,
        faults=timeline.faults,
        fault_count=len(timeline.faults),
        policy=policy,
        inboxes=inboxes,
        hears=None if timeline.reversed_network else timeline.reach(),
        absences=timeline.absences(),
        lossy=lossy,
        protection=protection,
        monitors=timeline.planned_at(0).monitor_count,
    )


def link_settings(scenario: Scenario, seeds: Sequence[int], lossy: bool = False) -> LinkSettings:
    policy = ReceiverPolicy(**scenario.spec.receiver.model_dump())
    return settings_for(
        scenario.timeline,
        method_of(scenario),
        seeds,
        policy,
        lossy,
        scenario.margin_db,
        scenario.spec.algorithm.protect_outage,
    )


def for_own_faults(saved: Checkpoint, timeline: Timeline, settings: LinkSettings) -> Checkpoint:
    """A cluster's checkpoint of format 1, in which each link kept a memory for every link's faults, without those."""
    groups: list[tuple[bytes, bytes]] = []
    for link, (report, memory) in enumerate(saved.groups):
        of_link = settings.select(link)
        csi = timeline.csi_at(0).select(link)
        then = LinkGroup(replace(of_link, faults=settings.faults), csi, "cluster").memory
        now = LinkGroup(of_link, csi, "cluster").memory
        arrays = unpack_arrays(memory, then.shapes())
        groups.append((report, pack_arrays({name: arrays[name] for name in now.shapes()})))
    return saved._replace(groups=groups)
