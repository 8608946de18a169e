"""Whether the links can have their `mean_rate_min` by taking turns.

That key is the least rate that a link needs on average over the slots, in bit/s/Hz. A *time
sharing* sends several *patterns* of powers, each for a fraction of the slots.
"""

import math

import numpy as np

from ....nodes.base.errors import InfeasibleError, SinrlabError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import to_db
from ....nodes.wire.addresses import format_links
from ...radio.network import Network
from ...radio.timeline import Span
from ...scenario.model import Scenario
from ..convex.least_power import feasible_power
from ..time_sharing.column_generation import RateScaling, greatest_scaling
from ..time_sharing.patterns import describe_patterns, pattern_source

# No SINR gives a rate above this many bit/s/Hz, and a larger one would overflow.
_HIGHEST_RATE = 500.0


def require_mean_rates(scenario: Scenario) -> list[Notice]:
    """Raises InfeasibleError if no time sharing meets the minima. Warns if that is unknown."""
    timeline = scenario.timeline
    if not timeline.base.links.mean_rate_min.any():
        return []
    if timeline.continuous or len(timeline.epochs) > 1:
        return [_unknown("mean_rate_min is tested only on a network that does not change")]
    span = timeline.span_of(timeline.base, 0, 1)
    if not span.network.links.mean_rate_min.any():
        return []
    try:
        scaling = require_time_sharing(scenario, span)
    except InfeasibleError:
        if not _fixed_powers_suffice(span.network):
            raise
        return [
            _unknown(
                "no time sharing of on/off patterns meets every mean_rate_min, but fixed powers "
                "between off and on do; give such powers as power_levels"
            )
        ]
    except SinrlabError as error:
        return [_unknown(f"mean_rate_min is not tested, since {error}")]
    if scaling.is_enough:
        return []
    return [_unknown(f"a search of the patterns met only {scaling.multiple:.1%} of mean_rate_min")]


def require_time_sharing(scenario: Scenario, span: Span) -> RateScaling:
    """Raises InfeasibleError if it is proved that no time sharing meets the span's minima."""
    network = span.network
    scaling = greatest_scaling(pattern_source(network), network.links.mean_rate_min, enough=1.0)
    if scaling.is_enough or not scaling.is_greatest:
        return scaling
    links = [span.members[link] for link in np.flatnonzero(scaling.limiting).tolist()]
    # It is rounded down, so that minima which are scaled by it can be met.
    factor = math.floor(scaling.multiple * 1e4) / 1e4
    relax_db = -float(to_db(factor)) if factor else None
    message = (
        f"{scenario.source}: infeasible. No time sharing of {describe_patterns(network)} meets "
        f"the mean_rate_min of link(s) {format_links(links)}"
    )
    if factor:
        message += f". Multiply every mean_rate_min by {factor:g} or less"
    conflicts = [
        {"link": link + 1, "limit": "mean_rate_min", "relax_db": relax_db} for link in links
    ]
    details = {"status": "infeasible", "slot": 0, "relax_db": relax_db, "conflicts": conflicts}
    raise InfeasibleError(message, details)


def _unknown(reason: str) -> Notice:
    return Notice("feasibility_unknown", f"feasibility is unknown: {reason}")


def _fixed_powers_suffice(network: Network) -> bool:
    """Whether powers that never change meet the minima, where links may send any power."""
    links = network.links
    if links.has_levels or not links.is_ordinary:
        return False
    needed_sinr = links.snr_gap[0] * (2 ** np.minimum(links.mean_rate_min, _HIGHEST_RATE) - 1)
    if (needed_sinr > np.minimum(links.sinr_cap[0], links.sinr_max)).any():
        return False
    return feasible_power(network, np.maximum(needed_sinr, links.sinr_min)) is not None
