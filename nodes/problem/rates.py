"""The rate that an SINR gives."""

import numpy as np

from ..base.numerics import Array, Value


def rate_of(sinr: Value, snr_gap: Value = 1.0, sinr_cap: Value = np.inf) -> Array:
    """`log2(1 + min(SINR, sinr_cap) / snr_gap)` in bit/s/Hz, on each channel. All are linear.

    The gap says how far real codes are from Shannon's limit. The cap stands for the highest
    modulation, beyond which more SINR is of no use.
    """
    return np.log1p(np.minimum(sinr, sinr_cap) / snr_gap) / np.log(2)
