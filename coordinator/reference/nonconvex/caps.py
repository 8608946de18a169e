"""Turns `sinr_cap` into a maximum on the SINR, which the smooth solvers can work with.

A rate has a corner at its cap. But a link above its cap can lower its power at no loss, and that
harms nobody. So some optimum has no SINR above its cap, and on those powers the cap plays no part.

That fails for a link whose `p_min` can hold it above the cap, or that needs a higher SINR for
something else than its rate. Such a link keeps the corner. The bounds allow for that, but the local
search may end a little short of an optimum.
"""

from dataclasses import replace

import numpy as np

from ....nodes.base.numerics import Array, Mask
from ....nodes.problem.limits import QualityLimit
from ....nodes.problem.params import LinkParams
from ...radio.network import Network


def _can_stay_below_cap(links: LinkParams, minimises_power: bool) -> Mask:
    """`[link]`: whether the link has a cap that some optimum does not exceed."""
    p_min = np.where(links.usable, links.p_min, 0.0)
    for limit, bound in links.limits(QualityLimit):
        # Less interference would push such a link over its own maximum.
        if not limit.is_floor and (limit.is_set(bound) & (p_min > 0)).any():
            return np.zeros(links.count, dtype=bool)
    # A link may switch off exactly if its utility is the rate. The least power has no utility, so
    # there the rate counts only through a minimum on it.
    rate_is_objective = links.rate_floors if minimises_power else links.may_switch_off
    has_other_floor = np.isfinite(links.bounds["qos_min"].values) & ~links.rate_floors
    least_sinr = np.maximum(links.sinr_min, links.direct * p_min / links.noise)
    may_be_held_above = (least_sinr > links.sinr_cap).any(axis=0)
    has_cap = np.isfinite(links.sinr_cap).all(axis=0)
    return has_cap & rate_is_objective & ~has_other_floor & ~may_be_held_above


def with_caps_as_maxima(network: Network, minimises_power: bool) -> tuple[Network, Array]:
    """A network with the same optimal value, and the greatest SINRs in it, `[channel, link]`.

    On one channel those are its `sinr_max`. On several, the caller must impose them.
    """
    links = network.links
    sinr_max = links.sinr_max + np.zeros_like(links.direct)
    if np.isinf(links.sinr_cap).all():
        return network, sinr_max
    replaced = _can_stay_below_cap(links, minimises_power)
    sinr_max = np.where(replaced & links.usable, np.minimum(sinr_max, links.sinr_cap), sinr_max)
    links = links.changed(sinr_cap=np.where(replaced, np.inf, links.sinr_cap))
    if network.channels == 1:
        links = links.changed(sinr_max=sinr_max[0])
    return replace(network, links=links), sinr_max
