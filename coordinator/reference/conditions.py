"""The paper's operating conditions, under which its relaxation has the true problem's optimum.

C1: each utility is increasing and has the right curvature in ln SINR.
C2: every link interferes with every other, directly or through others.
C3: the links cannot all reach their maximum quality at once.

With many channels they are called C1', C2' and C3'.
"""

from typing import TypeAlias

import numpy as np

from ...nodes.base.numerics import Mask
from ...nodes.wire.addresses import format_links
from ..radio.network import Network
from ..radio.timeline import Span
from .convex.least_power import feasible_power
from .convex.newton import SolverError
from .objectives.utility import quick_optimum
from .optimum import over_cap_db
from .reduced import ReducedNetwork

Finding: TypeAlias = tuple[bool | None, str]
"""Whether a condition holds, or None if that is not decided, and why."""

_CLEARLY_BELOW_DB = 1e-3


def _c1_curvature(network: Network) -> Finding:
    if network.links.has_levels:
        return False, "the problem is not convex with power_levels, so the paper's theory is silent"
    nonconvex = sorted(set(network.links.nonconvex_utilities()))
    if not nonconvex:
        return True, "every utility is increasing and has the right curvature in ln SINR"
    text = f"the problem is not convex with {', '.join(nonconvex)}"
    if nonconvex == ["rate"]:
        text += (
            ": a run may converge to a local optimum, solve says if it has proof, "
            "and the paper's bounds do not hold"
        )
    return False, text


def _reachable_from_first(edges: Mask) -> Mask:
    """Which nodes of a directed graph `edges[from, to]` can be reached from node 0."""
    reached = np.arange(len(edges)) == 0
    frontier = reached
    while frontier.any():
        frontier = edges[frontier].any(axis=0) & ~reached
        reached = reached | frontier
    return reached


def _c2_irreducible(span: Span) -> Finding:
    """It is tested on each channel, among the links that send there."""
    for channel, sending in enumerate(span.network.links.transmits):
        members = np.array(span.members)[sending]
        interferes = span.network.cross[channel][np.ix_(sending, sending)] > 0
        connected = _reachable_from_first(interferes) & _reachable_from_first(interferes.T)
        if not connected.all():
            apart = format_links(members[~connected].tolist())
            text = f"link(s) {apart} and link {members[0] + 1} do not interfere both ways"
            if span.network.channels > 1:
                text += f" on channel {channel + 1}"
            return False, text
    return True, "noise is positive, and every link reaches every other through interference"


def _c3_maxima(network: Network) -> Finding:
    violated = (False, "every link can reach its maximum at once, so the relaxation can be slack")
    reduced = ReducedNetwork(network)
    if not reduced.links:
        return True, "no link sends"
    if not np.all(reduced.network.local.has_cap):
        return True, "some link has no maximum quality"
    if network.links.has_levels:
        return None, "not decided: it is a condition on continuous powers"
    if network.channels == 1:
        if feasible_power(reduced.network, reduced.network.links.sinr_max) is None:
            return True, "the links cannot all reach their maxima"
        return violated
    if network.links.has_local_optima:
        return None, "not decided: it would take the global optimum"
    # The set on which every maximum is reached is not convex, so only the optimum is tested.
    try:
        power = quick_optimum(network).power
    except SolverError:
        return None, "not decided: the network is infeasible or too large"
    if (over_cap_db(network, power)[reduced.links] < -_CLEARLY_BELOW_DB).any():
        return True, "at the optimum some link stays below its maximum"
    return violated


def operating_conditions(span: Span) -> dict[str, Finding]:
    """The finding on each condition, by its name."""
    prime = "'" if span.network.channels > 1 else ""
    return {
        f"C1{prime}": _c1_curvature(span.network),
        f"C2{prime}": _c2_irreducible(span),
        f"C3{prime}": _c3_maxima(span.network),
    }
