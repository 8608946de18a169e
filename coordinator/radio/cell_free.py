"""The uplink of cell-free massive MIMO, as an ordinary network with self-interference.

Every access point has one antenna and serves every user. It estimates each user's channel from a
pilot, and a central unit adds up the signals by maximum-ratio combining. Averaged over the fast
fading, user k's SINR is that of Ngo et al., "Cell-Free Massive MIMO Versus Small Cells" (2017):

    signal[k] p[k] / (sum over all j of coupling[j, k] p[j] + noise)

The sum includes j = k, since the central unit knows only the mean of the combined channel.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...nodes.base.numerics import Array
from .propagation import ChannelModel, distances, station_shadowing

_NEAR_LOSS_PER_DECADE_DB = 20.0


class EffectiveGains(NamedTuple):
    """The linear gains after combining, scaled so that the noise is that of one access point."""

    signal: Array
    """`[user]`."""
    coupling: Array
    """`[interfering user, user]`, with the self-interference on its diagonal."""


def large_scale_gains(spec: ChannelModel, users: Array, access_points: Array) -> Array:
    """The linear gains `[user, access point]` of the three-slope loss, from positions in metres.

    The loss is flat up to `min_distance`, and that of free space up to the breakpoint. Past that it
    has the model's own slope, and shadowing.
    """
    distance = np.maximum(distances(users, access_points, spec.torus), spec.min_distance or 0.0)
    far_part = np.maximum(distance, spec.breakpoint_distance)
    loss_db = spec.loss_at_1km_db + spec.loss_per_decade_db * np.log10(far_part / 1000)
    loss_db += _NEAR_LOSS_PER_DECADE_DB * np.log10(distance / far_part)
    shadowing = station_shadowing(spec, len(users), len(access_points))[0]
    return 10 ** (-loss_db / 10) * np.where(distance > spec.breakpoint_distance, shadowing, 1.0)


def combined(paths: Array, pilot_of: NDArray[np.intp], pilot_snr: Array) -> EffectiveGains:
    """The gains after channel estimation and maximum-ratio combining.

    Args:
        paths: The large-scale gains `[user, access point]`.
        pilot_of: Each user's pilot. Different pilots are orthogonal.
        pilot_snr: For each user, the pilot's length times its power over the noise.
    """
    heard = pilot_snr[:, None] * paths
    heard_on_pilot = np.zeros((pilot_of.max() + 1, paths.shape[1]))
    np.add.at(heard_on_pilot, pilot_of, heard)
    # At each access point, the fraction of a channel's variance that its estimate captures.
    captured = heard / (heard_on_pilot[pilot_of] + 1.0)
    estimate_variance = captured * paths
    signal = estimate_variance.sum(axis=1)

    # Unlike a matrix product, einsum rounds alike whatever the number of threads.
    coupling: Array = np.einsum("jm,km->jk", paths, estimate_variance)
    # Pilot contamination: the estimate of user k also points at each user j on its pilot. The term
    # is the square of overlap[j, k] at equal pilot powers, and this product at any.
    overlap: Array = np.einsum("jm,km->jk", paths, captured)
    shares_pilot = pilot_of[:, None] == pilot_of
    np.fill_diagonal(shares_pilot, False)
    coupling += np.where(shares_pilot, overlap * overlap.T, 0.0)
    # A user that no access point hears has no combiner, and so receives nothing.
    np.divide(coupling, signal, out=coupling, where=signal > 0)
    return EffectiveGains(signal, coupling)
