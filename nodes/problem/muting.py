"""Placeholders for the channels on which a link is muted: it has no path, power or weight there.

Rules and solvers work with the logarithms of powers and gains, so they cannot be given a zero.
On a muted channel they get a placeholder: a fixed positive power, which is added to the link's
budget, and which counts in no utility and no limit on quality. `Network.with_placeholders` takes
away its gains to other receivers, so the problem on the other channels stays exactly the same.
The receiver keeps its limits, and a placeholder signal lets it measure its interference.
"""

from dataclasses import replace

import numpy as np

from ..base.numerics import Array, Mask
from .limits import QualityLimit, ReceiverLimit
from .params import LinkParams, over_channels

# It is small because an unmuted channel starts from it, for one slot on top of the full budget.
_PLACEHOLDER_FRACTION = 1e-3
_HIGHEST_SNR = 1e9
_NEGLIGIBLE_SNR = 1e-12
_SINR_AT_LIMIT = 10.0


def power_scale(params: LinkParams) -> Array:
    """A positive power in mW, `[channel, link]`: an even split of the budget, or else the noise."""
    return np.where(params.p_max > 0, params.p_max / params.channels, params.noise)


def placeholder_power(params: LinkParams) -> Array:
    """The power in mW, `[channel, link]`, that a rule holds on a muted channel."""
    power = _PLACEHOLDER_FRACTION * power_scale(params)
    return np.where(params.p_init > 0, np.minimum(params.p_init, power), power)


def placeholder_signal(params: LinkParams) -> Array:
    """The signal in mW, `[channel, link]`, that a rule is told it receives on a muted channel.

    It is well above the interference, so that a coarse report of the SINR still gives the
    interference. Under a limit that counts the link's own signal, it must be negligible instead.
    It depends on no gain, so the link and the medium agree on it between trainings.
    """
    signal = _HIGHEST_SNR * params.noise
    for limit, bound in params.limits(ReceiverLimit):
        if limit.of_signal:
            signal = np.where(limit.is_set(bound), _NEGLIGIBLE_SNR * params.noise, signal)
        else:
            signal = np.minimum(signal, _SINR_AT_LIMIT * bound.values)
    return signal


def with_placeholders(params: LinkParams, power: Array, signal: Array) -> LinkParams:
    """The links' parameters, with this power and signal in mW wherever a link sends nothing."""
    muted: Mask = ~params.transmits
    all_muted = over_channels(params.transmits.astype(np.float64)) == 0
    # Neither a utility nor a minimum quality asks such a link for more than its minimum power.
    at_least_power = (params.weight == 0) & ~params.has_quality_floor
    is_fixed = muted | at_least_power
    fixed_power = np.where(muted, power, params.p_min)

    new_values = {
        "p_max": params.p_max + over_channels(np.where(muted, power, 0.0)),
        "mask": np.where(is_fixed, fixed_power, params.ceiling),
        "p_min": fixed_power,
    }
    for limit, bound in params.limits(QualityLimit):
        new_values[limit.key] = np.where(all_muted, limit.absent, bound.values)
    bounds = {
        key: bound._replace(values=new_values.get(key, bound.values))
        for key, bound in params.bounds.items()
    }
    return replace(
        params,
        direct=np.where(muted, signal / power, params.direct),
        self_interference=np.where(muted, 0.0, params.self_interference),
        p_init=np.where(is_fixed, fixed_power, params.p_init),
        muted=muted.astype(np.float64),
        bounds=bounds,
    )
