"""Discrete powers: which of its `power_levels` a link may send, and rounding to them."""

from collections.abc import Sequence

import numpy as np

from ..base.numerics import Array, Mask
from .params import LinkParams, over_channels

LEVEL_ROUNDING = 1e-9
"""Two powers that differ by this fraction are the same, as "30 dBm" and "1 W" are."""


def level_table(levels: Sequence[Sequence[float]]) -> Array:
    """`[link, level]` in mW, with NaN after a link's last."""
    table = np.full((len(levels), max(map(len, levels))), np.nan)
    for link, of_link in enumerate(levels):
        table[link, : len(of_link)] = of_link
    return table


def is_in_range(levels: Array, lowest: Array | float, highest: Array | float) -> Mask:
    """Whether each level is from `lowest` to `highest`, but for rounding. NaN is not."""
    return (levels >= lowest * (1 - LEVEL_ROUNDING)) & (levels <= highest * (1 + LEVEL_ROUNDING))


class Levels:
    """The levels of some links, within their `p_min`, mask and `p_max`. Powers are in mW.

    Attributes:
        is_discrete: `[..., channel, link]`: False for a link without levels, and where a link
            sends nothing at all.
        allowed: `[..., channel, link, level]`, rising, with NaN for a level that may not be sent.
    """

    def __init__(self, params: LinkParams) -> None:
        """Some link must have levels."""
        table = level_table(params.power_levels)
        lowest = params.p_min[..., None]
        highest = params.ceiling[..., None]
        fits = is_in_range(table, lowest, highest)
        fits = fits & (params.transmits & (params.muted == 0))[..., None]
        self.allowed: Array = np.where(fits, np.minimum(table, highest), np.nan)
        self.is_discrete: Mask = np.any(fits, axis=-1)
        # The placeholder on a muted channel has been added to `p_max`.
        self._budget = params.p_max - over_channels(params.muted * params.p_min)

    def nearest(self, wanted: Array) -> Array:
        """The nearest level in mW on each channel, and the higher one of two that are as near.

        While a link's levels exceed its budget, the one that is furthest above the wanted power
        goes down a level. Powers that are not discrete stay as they are.
        """
        highest_first = self.allowed[..., ::-1]
        distance = np.abs(highest_first - wanted[..., None])
        choice = np.where(np.isnan(distance), np.inf, distance).argmin(axis=-1)
        chosen = np.take_along_axis(
            np.broadcast_to(highest_first, distance.shape), choice[..., None], -1
        )
        power = np.where(self.is_discrete, chosen[..., 0], wanted)
        return power if power.shape[-2] == 1 else self._within_budget(power, wanted)

    def _within_budget(self, power: Array, wanted: Array) -> Array:
        lowered = self._one_step_down(power, wanted)
        while lowered is not None:
            power = lowered
            lowered = self._one_step_down(power, wanted)
        return power

    def _one_step_down(self, power: Array, wanted: Array) -> Array | None:
        """Each link that is over its budget lowers one channel. None if no link does."""
        total = np.where(self.is_discrete, power, 0.0).sum(axis=-2, keepdims=True)
        is_over = total > self._budget * (1 + LEVEL_ROUNDING)
        next_lower = np.where(self.allowed < power[..., None], self.allowed, -1.0).max(axis=-1)
        can_fall = is_over & (next_lower >= 0)
        if not can_fall.any():
            return None
        furthest = np.where(can_fall, power - wanted, -np.inf).argmax(axis=-2, keepdims=True)
        channel_count: int = power.shape[-2]
        channels = np.arange(channel_count)[:, None]
        return np.where(can_fall & (channels == furthest), next_lower, power)


def nearest_to_average(params: LinkParams, power: Array) -> Array:
    """Averaged powers in mW, `[..., channel, link]`, on the nearest levels if there are any.

    As in a run, the level 0 is a negligible power, since 0 itself stands for a radio that is off.
    """
    if not params.has_levels:
        return power
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(Levels(params).nearest(power), np.fmin(power, params.p_off))
