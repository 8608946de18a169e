"""Checks of `power_levels` against a link's other keys, and against the method of a run."""

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array, Mask
from ....nodes.problem.levels import LEVEL_ROUNDING, Levels, level_table
from ....nodes.problem.params import LinkParams
from ....nodes.rules.base import Rule
from ...radio.epochs import Epoch
from ..validation_messages import located

_GIVEN_ROUNDING = 1e-6
"""Given powers may be this fraction off a level, as in a file of single precision."""
_GIVEN_AS_OFF = 1e-12
"""A given power below this fraction of the highest level counts as the level 0."""


def _refuse_where(is_wrong: Mask | np.bool_, key: str, reason: str) -> None:
    """Raises InputError for the first link at which `is_wrong[link]`."""
    if is_wrong.any():
        raise InputError(f"links.{np.argmax(is_wrong) + 1}.{key}: {reason}")


def _is_a_level(params: LinkParams, power: Array, rounding: float, off: float = 0.0) -> Mask:
    """Whether each of the mW `[..., channel, link]` is a level, or of a link without levels.

    It may miss the level by the fraction `rounding` of it, plus the fraction `off` of the highest.
    """
    table = level_table(params.power_levels)
    tolerance = rounding * table + off * np.fmax.reduce(table, axis=-1, keepdims=True)
    return np.any(np.abs(power[..., None] - table) <= tolerance, axis=-1) | np.isnan(table[:, 0])


def check_levels(epochs: list[Epoch]) -> None:
    """Raises InputError for levels that do not fit. A later change may put some out of reach."""
    if not epochs[0].params.has_levels:
        return
    _check_epoch(epochs[0].params, at_start=True)
    for epoch in epochs[1:]:
        with located(f"changes: from slot {epoch.first_slot}"):
            _check_epoch(epoch.params, at_start=False)


def _check_epoch(params: LinkParams, at_start: bool) -> None:
    key = "power_levels"
    table = level_table(params.power_levels)
    may_send = (params.ceiling > 0) & ~np.isnan(table[:, 0])
    _refuse_where(np.fmax.reduce(table, axis=1) == 0, key, "it needs a level above 0")
    if at_start:
        too_high = table > params.ceiling.max(axis=0)[:, None] * (1 + LEVEL_ROUNDING)
        too_low = table < params.p_min.min(axis=0)[:, None] * (1 - LEVEL_ROUNDING)
        is_in_use = may_send.any(axis=0)
        _refuse_where(is_in_use & too_high.any(axis=1), key, "a level is above p_max or the mask")
        _refuse_where(is_in_use & too_low.any(axis=1), key, "a level is below p_min")
        is_given = may_send & (params.has_p_init > 0)
        is_no_level = is_given & ~_is_a_level(params, params.p_init, LEVEL_ROUNDING)
        _refuse_where(is_no_level.any(axis=0), "p_init", "it is not one of the power_levels")

    levels = Levels(params)
    has_no_level = may_send & params.transmits & ~levels.is_discrete
    reason = "on some channel no level is within p_min, p_max and the mask"
    _refuse_where(has_no_level.any(axis=0), key, reason)
    least_total = np.nansum(np.fmin.reduce(levels.allowed, axis=-1), axis=0)
    reason = 'the lowest levels of its channels add up to more than p_max; add the level "0 mW"'
    _refuse_where(least_total > params.p_max * (1 + LEVEL_ROUNDING), key, reason)
    held_at_p_min = params.transmits & (params.weight == 0) & ~params.has_quality_floor
    is_no_level = held_at_p_min & ~_is_a_level(params, params.p_min, LEVEL_ROUNDING)
    reason = "a link of weight 0 sends it, so it must be one of the power_levels"
    _refuse_where(is_no_level.any(axis=0), "p_min", reason)


def require_method_for_levels(name: str, rule: Rule, protect: bool) -> None:
    """Raises InputError if a run on links that have levels would transmit other powers."""
    if not rule.keeps_to_levels:
        methods = '"search", "fplinq", "full-power"' if rule.link.channels == 1 else '"full-power"'
        raise InputError(
            f"power_levels: the method {name!r} needs continuous powers; use {methods} or a "
            "policy of your own. `solve` takes levels"
        )
    if protect:
        raise InputError(
            "algorithm.protect: permits raise a power in small steps, so they cannot be used with "
            "power_levels"
        )


def require_given_levels(params: LinkParams, power: Array) -> None:
    """Raises InputError unless the given powers in mW, `[slot, channel, link]`, are levels."""
    is_level = _is_a_level(params, power, _GIVEN_ROUNDING, _GIVEN_AS_OFF)
    is_wrong = ~is_level & (params.transmits | (power > 0))
    if is_wrong.any():
        place = tuple(np.argwhere(is_wrong)[0])
        raise InputError(
            f"link {place[-1] + 1} is given {power[place]:.6g} mW, which is not one of its "
            "power_levels; round the powers first"
        )
