"""The price sum of the paper's (14): `sum_j h[i,j] price_j`, what one more mW costs link i."""

import math
from operator import mul

import numpy as np

from ..base.numerics import Array, Doubles, Value, matmul_by_channel, view_as_array

_MOST_TERMS_WITHOUT_NUMPY = 200


def price_sum(gains: Array | Doubles, prices: Value | Doubles) -> Value:
    """Each link's sum of the senders' prices, weighted by its gains to them, in 1/mW.

    The ways of adding below round differently, and the digests of stored runs depend on each.

    Args:
        gains: `[..., channel, link, sender]`, from each link to each sender's receiver. For one
            link on one channel, a flat buffer of doubles, and the sum is then a float.
        prices: `[..., channel, sender]`, or `[trial, channel, link or 1, sender]` where each link
            has heard its own.
    """
    if isinstance(gains, memoryview):
        flat_prices = prices if isinstance(prices, memoryview) else np.asarray(prices).ravel().data
        if len(gains) > _MOST_TERMS_WITHOUT_NUMPY:
            return float(view_as_array(gains).dot(view_as_array(flat_prices)))
        try:
            return math.fsum(map(mul, gains, flat_prices))
        except OverflowError:
            return math.inf
    prices = np.asarray(prices)
    if prices.ndim == 4:
        return np.vecdot(gains, prices)
    if gains.shape[-2] == 1:
        return np.vecdot(gains, prices[..., None, :])
    return matmul_by_channel(prices, gains.swapaxes(-1, -2))
