"""Builds the `LinkSettings` that the links are given at the start of a run, on either engine."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.memory import pack_arrays, unpack_arrays
from ...nodes.base.numerics import Mask
from ...nodes.faults.receiver import ReceiverPolicy
from ...nodes.link.group import LinkGroup
from ...nodes.link.settings import LinkSettings, receiver_depths_of
from ...nodes.rules.catalogue import Method
from ..log.checkpoint import Checkpoint
from ..radio.permits import protection_for
from ..radio.timeline import Timeline
from ..reference.feasibility.slater import multiplier_bound, slater_point
from ..scenario.checks.levels import require_method_for_levels
from ..scenario.model import Scenario
from ..scenario.validation_messages import located


def method_of(scenario: Scenario) -> Method:
    """The scenario's method, with a bound on its multipliers if it needs one and was given none.

    The bound is that of the paper's equation (22).
    """
    method = scenario.method
    is_unbounded = method.options.multipliers == "orthant"
    if is_unbounded or scenario.spec.algorithm.multiplier_bound is not None:
        return method
    where = f"{scenario.source}: algorithm.multiplier_bound"
    if scenario.network.links.has_local_optima:
        raise InputError(
            f"{where}: the rate breaks C1, the condition for a convex problem, "
            "so no bound can be derived; give it"
        )
    slater = slater_point(scenario.network)
    if slater is None:
        raise InputError(
            f"{where}: it is derived from powers that meet every constraint with room to spare "
            "(a Slater point), and there are none; give it"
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
    """The settings of all links and monitors, for one trial per seed.

    Args:
        policy: How receivers treat missing and outlying values.
        lossy: Whether a link's process can really miss a round.
        margin_db: If given, the constraints are protected, with this margin.
        outage: With protection, the fraction of slots in which a constraint may be violated.
    """
    network = timeline.planned_at(0).medium
    policy = policy or ReceiverPolicy()
    protection = None
    if margin_db is not None:
        # Both ends of a permit count on its credit fading at one rate, which depends on the delay.
        # An injected delay must leave that rate as it is.
        planned_faults = [fault for fault in timeline.faults if not fault.injected]
        longest_delay = receiver_depths_of(planned_faults, policy, lossy).get("price", 1) - 1
        protection = protection_for(timeline, margin_db, outage, longest_delay)
    return LinkSettings(
        links=list(range(network.size)),
        network_size=network.size,
        seeds=list(seeds),
        problem=network.problem,
        method=method,
        exchange="reversed" if timeline.reversed_network else "broadcast",
        faults=timeline.faults,
        fault_count=len(timeline.faults),
        policy=policy,
        receiver_depths=receiver_depths_of(timeline.faults, policy, lossy),
        hears=_hearing(timeline, method),
        absences=timeline.absences(),
        lossy=lossy,
        protection=protection,
        monitors=timeline.planned_at(0).monitor_count,
        measures_signal=timeline.gains_change and (protection is not None or method.is_policy),
    )


def _hearing(timeline: Timeline, method: Method) -> Mask | None:
    """`[link, sender]`. A price matters only where there is a path, but a policy hears all."""
    if timeline.reversed_network:
        return None
    hears = timeline.reach()
    if method.is_policy:
        links = timeline.base.size
        hears[:links, :links] = ~np.eye(links, dtype=bool)
    return hears


def link_settings(scenario: Scenario, seeds: Sequence[int], lossy: bool = False) -> LinkSettings:
    """The `settings_for` a scenario."""
    if scenario.network.links.has_levels:
        # Only a run is refused, since `solve` and `check` have no use for the method.
        algorithm = scenario.spec.algorithm
        with located(scenario.source):
            require_method_for_levels(algorithm.method, scenario.rule, algorithm.protect)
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


def upgrade_checkpoint(saved: Checkpoint, timeline: Timeline, settings: LinkSettings) -> Checkpoint:
    """Convert a cluster's checkpoint of format 1.

    In that format a link's memory had entries for every fault. Now it has them only for the faults
    that the link applies.
    """
    groups: list[tuple[bytes, bytes]] = []
    for link, (report, memory) in enumerate(saved.groups):
        of_link = settings.select(link)
        with_all_faults = replace(of_link, faults=settings.faults)
        csi = timeline.csi_at(0).select(link)
        old_shapes = LinkGroup(with_all_faults, csi, "cluster").memory.shapes()
        new_shapes = LinkGroup(of_link, csi, "cluster").memory.shapes()
        arrays = unpack_arrays(memory, old_shapes)
        groups.append((report, pack_arrays({name: arrays[name] for name in new_shapes})))
    return saved._replace(groups=groups)
