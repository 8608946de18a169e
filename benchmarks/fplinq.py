"""FPLinQ against a central one in plain NumPy, in the setting of the example `fplinq`.

Usage: python benchmarks/fplinq.py [LAYOUTS]
"""

import sys

import numpy as np

import sinrlab
from sinrlab.nodes.base.numerics import Array, Mask

MBIT_PER_BIT = 5.0
NOISE_MW = 10**-16.9 * 5e6
P_MAX_MW = 1e4
SNR_GAP = 10**0.6


def central_fplinq(gains: Array, iterations: int = 100) -> Mask:
    """Which links are on, `[layout, link]`, by Shen and Yu's updates of z, y and x.

    `gains` is `[layout, transmitter, receiver]`, as the SNR at full power.
    """
    direct = np.einsum("nii->ni", gains)
    cross = gains * (1 - np.eye(gains.shape[1]))
    x = np.ones_like(direct)
    for _ in range(iterations):
        interference = 1 + np.einsum("ni,nij->nj", x, cross)
        z = direct * x / interference
        y = np.sqrt((1 + z) * direct * x) / (interference + direct * x)
        harm = np.einsum("nij,nj->ni", cross, y**2) + direct * y**2
        x = np.minimum(1.0, y**2 * (1 + z) * direct / harm**2)
    return np.sqrt(x) > 0.5


def mbit_per_second(gains: Array, is_on: Mask) -> Array:
    signal = np.einsum("nii->ni", gains) * is_on
    interference = 1 + np.einsum("ni,nij->nj", is_on, gains * (1 - np.eye(gains.shape[1])))
    return MBIT_PER_BIT * np.log2(1 + signal / interference / SNR_GAP).sum(axis=1)


def main(layouts: int) -> None:
    scenarios = [sinrlab.scenario("fplinq", {"layout.seed": seed}) for seed in range(layouts)]
    gains = np.array([scenario.gains for scenario in scenarios])
    snr = gains * P_MAX_MW / NOISE_MW
    defaults = sinrlab.scenario("fplinq").written["defaults"] | {"noise": f"{NOISE_MW} mW"}

    def distributed(*faults: str, heeds_gap: bool = False) -> Mask:
        result = sinrlab.allocate(
            gains,
            rows="transmitter",
            method="fplinq",
            slots=105,
            faults=faults,
            settings={"algorithm.heeds_gap": heeds_gap},
            **defaults,
        )
        return result.power_mw > 1.0

    central = central_fplinq(snr)
    schedules = {
        "fplinq": distributed(),
        "fplinq, 30% of messages lost": distributed("drop:message:probability=0.3"),
        "Central FPLinQ": central,
        "fplinq with heeds_gap": distributed(heeds_gap=True),
        "All links on": np.ones_like(central),
    }
    print("| Schedule | Mbit/s | Links on | Links as in central FPLinQ |\n|---|---|---|---|")
    for name, is_on in schedules.items():
        rate = mbit_per_second(snr, is_on)
        error = rate.std(ddof=1) / np.sqrt(layouts)
        print(
            f"| {name} | {rate.mean():.0f} ± {error:.0f} | {is_on.mean():.1%} "
            f"| {(is_on == central).mean():.1%} |"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
