"""The weighted sum rate that one link would bring about by changing its own power alone.

If receiver j publishes its signal S_j and interference I_j, then link i knows what any other power
p' of its own would give, since it knows its gain h[i,j] to that receiver:

    w_i rate(p') + sum_j w_j rate(S_j / (I_j + h[i,j] (p' - p_i)))

All is for one channel, with a row for each link of a batch. Powers are in mW, rates in bit/s/Hz.
"""

from dataclasses import dataclass

import numpy as np

from ...base.numerics import Array, Value
from ...policies.observation import Observation
from ...problem.rates import rate_of

# A link's own part is subtracted from a published interference. Rounding or a wrong message can
# leave nothing, so at least this fraction is taken to remain.
_LEAST_REMAINDER = 1e-12
_LEAST_POWER = 1e-100


@dataclass(frozen=True)
class Receivers:
    """What the other links have published, each `[row, link]`.

    A link with a weight or a signal of 0 counts for nothing. So the zeros that an inbox holds for
    the link itself, and for one that it has never heard, can stay. Negative numbers count as 0.

    Attributes:
        signal: The received power, divided by the sender's `snr_gap`.
        interference: With the noise.
        weight: Of the sender's rate.
        sinr_cap: Divided by the sender's `snr_gap`.
        noise: Or any other power that the interference cannot fall below.
    """

    signal: Array
    interference: Array
    weight: Array
    sinr_cap: Value = np.inf
    noise: Value = 0.0


def own_rates(obs: Observation, powers: Array) -> Array:
    """`[row, level]`: the link's own rate at each of `powers`, which has that shape too."""
    from_others = np.maximum(obs.interference - obs.self_interference * obs.power, obs.noise)
    interference = from_others[:, None] + obs.self_interference[:, None] * powers
    sinr = obs.direct_gain[:, None] * powers / np.maximum(interference, _LEAST_POWER)
    return rate_of(sinr, obs.snr_gap[:, None], obs.sinr_cap[:, None])


def others_weighted_rates(
    obs: Observation, powers: Array, others: Receivers, power_then: Array
) -> Array:
    """`[row, level]`: the weighted sum of the other links' rates at each of `powers`.

    `power_then` is `[row, link]` or `[row, 1]`: what this link sent in the slot in which each of
    the others measured what it has published.
    """
    least = np.maximum(_LEAST_REMAINDER * others.interference, others.noise)
    without_link = np.maximum(others.interference - obs.gains_out * power_then, least)
    without_link = np.maximum(without_link, _LEAST_POWER)
    # These are `[row, level, link]`.
    interference = without_link[:, None] + obs.gains_out[:, None] * powers[:, :, None]
    sinr = np.maximum(others.signal, 0.0)[:, None] / interference
    sinr_cap = np.broadcast_to(np.maximum(others.sinr_cap, 0.0), others.signal.shape)
    rates = rate_of(sinr, sinr_cap=sinr_cap[:, None])
    return (np.maximum(others.weight, 0.0)[:, None] * rates).sum(axis=-1)


def weighted_sum_rates(
    obs: Observation, powers: Array, weight: Array, others: Receivers, power_then: Array
) -> Array:
    """`[row, level]`: the weighted sum rate of all links, if this one alone took each of `powers`.

    `weight` is `[row]`, that of the link's own rate. A power of NaN gives NaN.
    """
    of_others = others_weighted_rates(obs, powers, others, power_then)
    return weight[:, None] * own_rates(obs, powers) + of_others
