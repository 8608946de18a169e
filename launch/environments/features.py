"""What an agent sees of one link, as a vector. Each function takes a batch of links.

An environment and a trained agent on the cluster both call these, so they cannot differ.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import AnyArray
from ...nodes.policies.observation import Inbox, Observation

Features: TypeAlias = Callable[[Observation], Any]
"""From a batched `Observation` to `[batch, number]`."""

LARGEST_FEATURE = 1e6
"""A space needs bounds, so values are clipped to this size."""
_TINY = 1e-300


def default_features(obs: Observation) -> AnyArray:
    """Five numbers for each channel, and then the weight. None depends on the number of links.

    The first is the power as a fraction of `p_max`. The others are log10(1 + x) of four ratios:
    the SINR, interference plus noise over noise, the SNR at `p_max`, and the same for the link's
    strongest path to another receiver.
    """
    batch = len(obs.p_max)
    p_max = obs.p_max if obs.power.ndim == 1 else obs.p_max[:, None]
    snr_per_gain = p_max / obs.noise
    ratios = np.array(
        [
            obs.sinr,
            obs.interference / obs.noise,
            obs.direct_gain * snr_per_gain,
            obs.gains_out.max(axis=-1) * snr_per_gain,
        ]
    )
    logs = np.log10(1 + ratios).swapaxes(0, 1).reshape(batch, -1)
    # A link may have no budget.
    fraction = (obs.power / (p_max + _TINY)).reshape(batch, -1)
    return np.concatenate([fraction, logs, obs.weight[:, None]], axis=1)


def link_features(features: Features, obs: Observation) -> AnyArray:
    """Calls `features` for an agent's inputs: `[link, feature]`, as float32 and clipped.

    Raises InputError unless it gives a row for each link in `obs`.
    """
    values = np.asarray(features(obs), dtype=np.float32)
    if values.ndim != 2 or len(values) != len(obs.index):
        raise InputError(
            f"features must give an array with a row for each of the {len(obs.index)} links that "
            f"it is called with, but its shape is {values.shape}"
        )
    return np.minimum(np.maximum(values, -LARGEST_FEATURE), LARGEST_FEATURE)


def with_neighbours(of_links: AnyArray, obs: Observation, inbox: Inbox, count: int) -> AnyArray:
    """Each link's own features, and then what it holds of the `count` that it disturbs most.

    For each of those it has log10(1 + SNR) of its path to that receiver at `p_max`, then
    1 / (1 + age) of that link's message, and then the features in the message. Zeros stand for
    a message that never came, and for a link that the network does not have.
    """
    batch = len(of_links)
    rows = np.arange(batch)[:, None]
    snr = obs.gains_out / obs.noise[..., None]
    snr = snr.reshape(batch, -1, obs.links).max(axis=1) * obs.p_max[:, None]
    is_self = obs.index[:, None] == np.arange(obs.links)
    strongest_first = np.argsort(np.where(is_self, 1.0, -snr), axis=1, kind="stable")
    chosen = strongest_first[:, : min(count, obs.links - 1)]

    heard = np.zeros((batch, count, 2 + of_links.shape[1]), np.float32)
    existing = heard[:, : chosen.shape[1]]
    existing[..., 0] = np.log10(1 + snr[rows, chosen])
    existing[..., 1] = 1 / (1 + inbox.age[rows, chosen])
    existing[..., 2:] = np.clip(inbox.values[rows, chosen], -LARGEST_FEATURE, LARGEST_FEATURE)
    return np.concatenate([of_links, heard.reshape(batch, -1)], axis=1)
