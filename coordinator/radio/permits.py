"""The terms of protection for a run: who is protected, and what a link may send without a permit.

Under protection, a link raises its power only as far as permits from the constrained receivers
allow. Two powers need no permit, and both are even shares of some room at every such receiver:
the first power, and the free power with which a link may come back at any time.

A `medium` here is a `Network.medium`, whose first `links` entries are the real links.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...nodes.base.numerics import Array, Mask
from ...nodes.link.permit_terms import PermitTerms, reserve
from ...nodes.link.settings import is_sinr_noisy
from ...nodes.problem.limits import Bound, ReceiverLimit
from .network import Network
from .timeline import Timeline

_CREDIT_LEFT_ON_ARRIVAL = 0.5
"""The fraction of a grant's credit that is left after one slot plus the longest delay."""
_LEAST_FRACTION_OF_P_MAX = 1e-30
"""A rule holds the logarithm of its power, so that must stay above 0."""

_RoomOf: TypeAlias = Callable[[ReceiverLimit, Bound], Array]
"""Gives the mW that the links may add under one kind of constraint, `[(channel,) receiver]`."""


def _gains(medium: Network, limit: ReceiverLimit, links: int) -> Array:
    """`[channel, link, receiver]`: what one transmitted mW adds to the constrained power."""
    gains = limit.of_interference * medium.coupling[:, :links]
    diagonal = np.arange(links)
    gains[:, diagonal, diagonal] += limit.of_signal * medium.links.direct[:, :links]
    return gains


def _as_constrained(limit: ReceiverLimit, powers: Array) -> Array:
    """Powers `[channel, receiver]`, summed over the channels if the constraint is on their sum."""
    return powers if limit.per_channel else powers.sum(axis=0)


def _headroom(medium: Network, limit: ReceiverLimit, bound: Bound) -> Array:
    """The mW between each receiver's noise and its constraint."""
    noise = _as_constrained(limit, limit.of_interference * medium.links.noise)
    return np.maximum(bound.values - noise, 0.0)


def _even_powers(medium: Network, links: int, present: Mask | bool, room_of: _RoomOf) -> Array:
    """`[channel, link]`: the most mW that take an even share of the room at `present` receivers."""
    powers: Array = np.full((medium.channels, links), np.inf)
    for limit, bound in medium.links.limits(ReceiverLimit):
        room = np.maximum(room_of(limit, bound), 0.0)
        room = np.atleast_2d(np.where(limit.is_set(bound) & present, room, np.inf))
        shares = links if limit.per_channel else links * medium.channels
        gains = _gains(medium, limit, links)
        with np.errstate(divide="ignore", invalid="ignore"):
            allowed = np.where(gains > 0, room[:, None] / (shares * gains), np.inf)
        powers = np.minimum(powers, allowed.min(axis=-1))
    return np.maximum(powers, _LEAST_FRACTION_OF_P_MAX * medium.for_rules.links.p_max[:links])


def _first_powers(medium: Network, links: int, present: Mask, margin_db: float) -> Array:
    """`[channel, link]` in mW: p_min, plus an even share of what that leaves below the margin."""
    p_min = medium.transmitted(medium.links.p_min)[:, :links]

    def room_of(limit: ReceiverLimit, bound: Bound) -> Array:
        received = np.einsum("fi,fij->fj", p_min, _gains(medium, limit, links))
        below_margin = _headroom(medium, limit, bound) * 10 ** (-margin_db / 10)
        return below_margin - _as_constrained(limit, received)

    return p_min + _even_powers(medium, links, present, room_of)


def _free_powers(medium: Network, links: int, margin_db: float) -> Array:
    """`[channel, link]` in mW: an even share of half of each receiver's reserve."""

    def room_of(limit: ReceiverLimit, bound: Bound) -> Array:
        return np.asarray(reserve(_headroom(medium, limit, bound), margin_db)) / 2

    return _even_powers(medium, links, True, room_of)


def _constrained(medium: Network, kinds: list[ReceiverLimit]) -> Mask:
    """`[kind, channel, receiver]`: where each of these kinds of constraint is set."""
    shape = medium.links.direct.shape
    is_set = [kind.is_set(medium.links.bounds[kind.key]) for kind in kinds]
    return np.array([np.broadcast_to(mask, shape) for mask in is_set])


def _highest_ceiling(media: list[Network]) -> Array:
    """`[channel, link and then monitor]`: the most mW that a rule can hold in any epoch."""
    # A placeholder has a power where the ceiling is 0, and a path that is lost now may come back.
    ceilings = [
        np.maximum(medium.links.ceiling, medium.for_rules.links.ceiling) for medium in media
    ]
    return np.max(ceilings, axis=0)


def _for_all_processes(link_powers: Array, ceiling: Array) -> Array:
    """The links' powers, held to the ceiling, and then the monitors' ceilings."""
    links = link_powers.shape[1]
    return np.minimum(np.hstack([link_powers, ceiling[:, links:]]), ceiling)


def protection_for(
    timeline: Timeline, margin_db: float, outage: float | None, delay: int
) -> PermitTerms | None:
    """The terms of a run's protection, or None if no receiver ever has a constraint.

    `outage` is the target fraction of slots with a violation, if there is one. `delay` is the
    most slots that a permit can take to arrive.
    """
    media = [timeline.planned_at(slot).medium for slot in timeline.epoch_starts]
    kinds_by_key = {
        limit.key: limit for medium in media for limit, _ in medium.links.limits(ReceiverLimit)
    }
    if not kinds_by_key:
        return None
    kinds = list(kinds_by_key.values())
    constrained = np.array([_constrained(medium, kinds) for medium in media])
    receivers = np.flatnonzero(constrained.any(axis=(0, 1, 2)))

    links = timeline.planned_at(0).size
    present = timeline.active(0)
    first_power = _first_powers(timeline.network_at(0).medium, links, present, margin_db)
    free_power = np.min([_free_powers(medium, links, margin_db) for medium in media], axis=0)
    ceiling = _highest_ceiling(media)
    return PermitTerms(
        margin_db=margin_db,
        outage=outage,
        fade=_CREDIT_LEFT_ON_ARRIVAL ** (1 / (1 + delay)),
        kinds=list(kinds_by_key),
        receivers=receivers.tolist(),
        limited=(constrained[0] & present)[..., receivers],
        first_power=_for_all_processes(first_power, ceiling),
        free_power=_for_all_processes(free_power, ceiling),
        noisy=outage is not None and is_sinr_noisy(timeline.faults),
    )
