"""WMMSE on a batch of Rayleigh networks, as a researcher would write it without sinrlab.

It prints the mean sum rate. The noise and every budget are 1.

Usage: plain_wmmse.py NETWORKS LINKS STEPS.
"""

import sys

import numpy as np


def sum_rates(gains: np.ndarray, steps: int) -> np.ndarray:
    """`[network]`, from gains `[network, transmitter, receiver]`."""
    direct = np.einsum("nii->ni", gains)
    amplitude = np.ones(direct.shape)
    for _ in range(steps):
        received = 1 + np.einsum("nij,ni->nj", gains, amplitude**2)
        equaliser = np.sqrt(direct) * amplitude / received
        weight = 1 / (1 - equaliser * np.sqrt(direct) * amplitude)
        weighted_gain = np.einsum("nij,nj->ni", gains, weight * equaliser**2)
        amplitude = np.minimum(weight * equaliser * np.sqrt(direct) / weighted_gain, 1.0)
    received = 1 + np.einsum("nij,ni->nj", gains, amplitude**2)
    return np.log2(received / (received - direct * amplitude**2)).sum(axis=1)


if __name__ == "__main__":
    networks, links, steps = map(int, sys.argv[1:])
    gains = np.random.default_rng(0).exponential(size=(networks, links, links))
    print(sum_rates(gains, steps).mean())
