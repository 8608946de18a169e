"""The paper's operating conditions C1 to C3, and their forms for many channels."""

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

Finding = tuple[bool | None, str]


def _shapes(network: Network) -> Finding:
    if wrong := network.links.nonconvex_utilities():
        text = f"the problem is not convex with {', '.join(sorted(set(wrong)))}"
        follows = ": a run may rest at a local optimum, solve says if it has proof, and the paper's bounds do not hold"
        return False, text + follows * (set(wrong) == {"rate"})
    return True, "every utility is increasing and has the right curvature in ln SINR"


def _reached(edges: Mask) -> Mask:
    reached = np.arange(len(edges)) == 0
    frontier = reached
    while frontier.any():
        frontier = edges[frontier].any(axis=0) & ~reached
        reached = reached | frontier
    return reached


def _irreducible(span: Span) -> Finding:
    """Among the links that send on each channel."""
    for channel, sending in enumerate(span.network.links.transmits):
        members = np.array(span.members)[sending]
        interferes = span.network.cross[channel][np.ix_(sending, sending)] > 0
        together = _reached(interferes) & _reached(interferes.T)
        if not together.all():
            apart = format_links(members[~together].tolist())
            where = f" on channel {channel + 1}" if span.network.channels > 1 else ""
            return (
                False,
                f"link(s) {apart} and link {members[0] + 1} do not interfere both ways{where}",
            )
    return True, "noise is positive, and every link reaches every other through interference"


def _caps(network: Network) -> Finding:
    reduced = ReducedNetwork(network)
    if not reduced.links:
        return True, "no link sends"
    if not reduced.network.local.has_cap.all():
        return True, "some link has no cap"
    if network.channels == 1:
        all_at_cap = feasible_power(reduced.network, reduced.network.links.sinr_max) is not None
    elif network.links.has_local_optima:
        return None, "not decided: it would take the global optimum"
    else:
        # The set where every cap is tight is not convex, so this looks only where it matters: at the optimum.
        try:
            power = quick_optimum(network).power
        except SolverError:
            return None, "not decided: the network is infeasible or too large"
        if (over_cap_db(network, power)[reduced.links] < -1e-3).any():
            return True, "at the optimum some link stays below its cap"
        all_at_cap = True
    if all_at_cap:
        return False, "every link can reach its cap at once, so the relaxation can be slack"
    return True, "the links cannot all reach their caps"


def operating_conditions(span: Span) -> dict[str, Finding]:
    prime = "'" * (span.network.channels > 1)
    findings = (_shapes(span.network), _irreducible(span), _caps(span.network))
    return {f"C{number}{prime}": finding for number, finding in enumerate(findings, start=1)}
