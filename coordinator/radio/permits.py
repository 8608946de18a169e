"""The terms of protection for a run: who is protected, and what each link may send without a permit."""

import numpy as np

from ...nodes.base.numerics import Array, Value
from ...nodes.link.permit_terms import PermitTerms, reserve
from ...nodes.link.settings import is_sinr_noisy
from ...nodes.problem.limits import ReceiverLimit
from .network import Network
from .timeline import Timeline

_LEFT_ON_ARRIVAL = 0.5
"""Of a grant's credit, after a slot plus the longest delay."""


def _gains(medium: Network, limit: ReceiverLimit, links: int) -> Array:
    """`[channel, link, receiver]`: what one mW adds to the limited power."""
    gains = limit.of_interference * medium.coupling[:, :links]
    gains[:, np.arange(links), np.arange(links)] += limit.of_signal * medium.links.direct[:, :links]
    return gains


def _even_powers(
    medium: Network, links: int, present: Value, margin_db: float, starting: bool
) -> Array:
    """`[channel, link]`: at these powers each link takes at most an even share, of the room at the start or of the
    reserve, at every receiver that is `present`."""
    least = medium.transmitted(medium.links.p_min)[:, :links] * starting
    powers: Array = np.full(least.shape, np.inf)
    for limit, bound in medium.links.limits(ReceiverLimit):
        gains, summed = _gains(medium, limit, links), () if limit.per_channel else 0
        headroom = np.maximum(
            bound.values - (limit.of_interference * medium.links.noise).sum(axis=summed), 0.0
        )
        taken = np.einsum("fi,fij->fj", least, gains).sum(axis=summed)
        room = (
            headroom * 10 ** (-margin_db / 10) - taken
            if starting
            else reserve(headroom, margin_db) / 2
        )
        sharers = links * (1 if limit.per_channel else medium.channels)
        room = np.atleast_2d(np.where(limit.is_set(bound) & present, np.maximum(room, 0.0), np.inf))
        with np.errstate(divide="ignore", invalid="ignore"):
            powers = np.minimum(
                powers, np.where(gains > 0, room[:, None] / (sharers * gains), np.inf).min(axis=-1)
            )
    return least + np.maximum(powers, 1e-30 * medium.for_rules.links.p_max[:links])


def protection_for(
    timeline: Timeline, margin_db: float, outage: float | None, delay: int
) -> PermitTerms | None:
    """None if no receiver ever has a limit. `delay` is the longest that a permit can take."""
    media = [timeline.planned_at(slot).medium for slot in timeline.epoch_starts]
    kinds = list(
        {
            limit.key: limit for medium in media for limit, _ in medium.links.limits(ReceiverLimit)
        }.values()
    )
    if not kinds:
        return None
    first, links = media[0], timeline.planned_at(0).size
    zeros = np.zeros(first.links.direct.shape, dtype=bool)
    limited = np.array(
        [[zeros | kind.is_set(medium.links.bounds[kind.key]) for kind in kinds] for medium in media]
    )
    receivers, present = np.flatnonzero(limited.any(axis=(0, 1, 2))), timeline.active(0)
    free = np.min(
        [_even_powers(medium, links, True, margin_db, starting=False) for medium in media], axis=0
    )
    start = _even_powers(timeline.network_at(0).medium, links, present, margin_db, starting=True)
    # A placeholder has a power where the ceiling is 0, and a path that is lost now may come back.
    ceilings = [
        np.maximum(medium.links.ceiling, medium.for_rules.links.ceiling) for medium in media
    ]
    ceiling = np.max(ceilings, axis=0)

    def for_all(powers: Array) -> Array:
        return np.minimum(np.hstack([powers, ceiling[:, links:]]), ceiling)

    fade = _LEFT_ON_ARRIVAL ** (1 / (1 + delay))
    keys, at_first = [kind.key for kind in kinds], (limited[0] & present)[..., receivers]
    return PermitTerms(
        margin_db,
        outage,
        fade,
        keys,
        receivers.tolist(),
        at_first,
        for_all(start),
        for_all(free),
        timeline.gains_change,
        outage is not None and is_sinr_noisy(timeline.faults),
    )
