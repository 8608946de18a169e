"""A link's best move, and whether it may make it in this slot. Arrays have a row for each link."""

import numpy as np

from ....base.numerics import Array, Mask
from ....policies.observation import Observation
from ....problem.levels import is_in_range
from ..local_moves import Receivers, weighted_sum_rates

# The sizes of the steps up and down from the present power are drawn from these ranges, in nepers.
_STEP_RANGES = np.log([[0.005, 0.2], [0.2, 2.0]])
# Jumps go down to the power that gives this SINR, and at least to this fraction of the most power.
_LOWEST_JUMP = 0.1
_JUMPS = 2
# A gain below this fraction of the weighted sum rate may be rounding.
_LEAST_GAIN = 1e-9
# How much a link counts as a rival if its bid is lower, but old.
_UNKNOWN_RIVAL = 0.1
# With a rival whose interference it would double, a link moves with the probability exp(-this / 2).
_CAUTION = 2.0
_TINY = 1e-100


def _levels(obs: Observation) -> Array:
    """`[row, level]`: the link's `power_levels`, with NaN for those outside its limits."""
    levels = obs.power_levels
    is_allowed = is_in_range(levels, obs.p_min[:, None], obs.mask[:, None])
    return np.where(is_allowed, levels, np.nan)


def power_range(obs: Observation) -> tuple[Array, Array]:
    """The least and the most that each link can send, in mW."""
    levels = _levels(obs)
    has_levels = ~np.isnan(levels).all(axis=1)
    lowest: Array = np.fmin.reduce(levels, axis=1, initial=np.inf)
    highest: Array = np.fmax.reduce(levels, axis=1, initial=0.0)
    return np.where(has_levels, lowest, obs.p_min), np.where(has_levels, highest, obs.mask)


def _continuous_candidates(obs: Observation) -> Array:
    """`[row, candidate]`. They are drawn anew in each slot, so a few cover the range in time."""
    most = obs.mask[:, None]
    for_unit_sinr = (obs.interference / np.maximum(obs.direct_gain, _TINY))[:, None]
    steps = np.exp(np.exp(obs.rng.uniform(*_STEP_RANGES.T, size=len(_STEP_RANGES))))
    deepest = _LOWEST_JUMP * np.minimum(for_unit_sinr / np.maximum(most, _TINY), 1.0)
    jumps = most * deepest ** obs.rng.random(_JUMPS)
    # Without a cap this is infinite, and is clipped to the most power.
    just_at_cap = obs.sinr_cap[:, None] * np.maximum(for_unit_sinr, _TINY)
    power = obs.power[:, None]
    candidates = np.hstack([np.zeros_like(most), just_at_cap, jumps, power * steps, power / steps])
    return np.clip(candidates, obs.p_min[:, None], most)


def _candidates(obs: Observation) -> Array:
    """`[row, candidate]`: the present power first, and NaN for what a link cannot send."""
    levels = _levels(obs)
    has_levels = ~np.isnan(levels).all(axis=1, keepdims=True)
    if has_levels.all():
        return np.column_stack([obs.power, levels])
    continuous = np.where(has_levels, np.nan, _continuous_candidates(obs))
    return np.column_stack([obs.power, continuous, levels])


def best_move(obs: Observation, others: Receivers, power_then: Array) -> tuple[Array, Array]:
    """The best power for the weighted sum rate if no other link moves, and what it would gain."""
    candidates = _candidates(obs)
    values = weighted_sum_rates(obs, candidates, obs.weight, others, power_then)
    gains = values - values[:, :1]
    # This also leaves out NaN, and whatever a corrupted message has made infinite.
    gains = np.where(np.isfinite(gains) & (gains > _LEAST_GAIN * values[:, :1]), gains, 0.0)
    rows = np.arange(len(gains))
    best = gains.argmax(axis=1)
    return candidates[rows, best], gains[rows, best]


def disturbance(obs: Observation, power: Array, others: Receivers) -> Array:
    """`[row, link]`, 0 to 1: the fraction by which a move to `power` changes each interference."""
    change = obs.gains_out * (power - obs.power)[:, None]
    larger = np.maximum(others.interference + np.maximum(change, 0.0), np.abs(change))
    return np.where(others.interference > 0, np.abs(change) / np.maximum(larger, _TINY), 0.0)


def may_move(obs: Observation, gain: Array, disturbs: Array, bids: Array, fresh: Mask) -> Mask:
    """Whether each link makes its move. `bids` are the gains that the others have published.

    Two moves that are good alone can be bad together. So a link tends to yield to those that would
    gain more, as far as its move disturbs them. Links that are far apart move at the same time.
    """
    is_rival = np.where(bids >= gain[:, None], 1.0, np.where(fresh, 0.0, _UNKNOWN_RIVAL))
    chance = np.exp(-_CAUTION * (is_rival * disturbs).sum(axis=1))
    return (gain > 0) & (obs.rng.random() < chance)
