"""Compare the learned policy with WMMSE, as messages are lost or late, and on unfamiliar networks.

Usage: python study.py [NETWORKS] [FIGURE.png]
"""

import sys
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from policy import Learned

import sinrlab

LOSSES = [0.0, 0.15, 0.3, 0.5, 0.7, 0.9]
DELAYS = [0, 1, 2, 3]
METHODS = {
    "Learned, 5 slots": (Learned, 5),
    "WMMSE, 5 slots": ("wmmse", 5),
    "WMMSE, 100 slots": ("wmmse", 100),
}
networks = int(sys.argv[1]) if sys.argv[1:] else 1000
rng = np.random.default_rng(2024)


def sum_rates(gains: np.ndarray, **options: Any) -> np.ndarray:
    """`[method, network]`, on the same networks."""
    keys = {"rows": "transmitter", "noise": "1 mW", "p_max": "1 mW"} | options
    return np.array(
        [
            sinrlab.allocate(gains, method=method, slots=slots, **keys).sum_rate
            for method, slots in METHODS.values()
        ]
    )


def print_row(name: str, rates: np.ndarray) -> None:
    """The means, and the first method less the last, with its paired 95% interval."""
    difference = rates[0] - rates[-1]
    margin = 1.96 * difference.std(ddof=1) / np.sqrt(networks)
    means = "".join(f"{mean:10.3f}" for mean in rates.mean(axis=1))
    print(f"{name:28}{means}   {difference.mean():+.3f} +- {margin:.3f}")


def device_to_device(links: int) -> np.ndarray:
    """Pairs 10 m apart on a square of 100 m. The SNR at 10 m is 30 dB."""
    tx = rng.uniform(0, 100, (networks, links, 2))
    angle = rng.uniform(0, 2 * np.pi, (networks, links))
    rx = tx + 10 * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    distance = np.linalg.norm(tx[:, :, None] - rx[:, None], axis=-1)
    return 1e3 * (distance.clip(min=1) / 10) ** -3.5


print(f"{'Mean sum rate, bit/s/Hz':28}{'Learned':>10}{'WMMSE':>10}{'WMMSE':>10}   First less last")
print(f"{'after so many slots':28}{5:10}{5:10}{100:10}")
figure = Figure(figsize=(7, 2.8), layout="constrained")
by_loss, by_delay = figure.subplots(1, 2, sharey=True)
for links in (10, 20):
    gains = rng.exponential(size=(networks, links, links))
    lossy = [sum_rates(gains, faults=[f"drop:probability={loss}"]) for loss in LOSSES]
    print_row(f"{links} links", lossy[0])
    print_row(f"{links} links, 30% lost", lossy[LOSSES.index(0.3)])
late = [sum_rates(gains, faults=[f"delay:delay={delay}"]) for delay in DELAYS]
print_row("20 links, 70% lost", lossy[LOSSES.index(0.7)])
print_row("20 links, 2 slots late", late[DELAYS.index(2)])
for axes, levels, rates in ((by_loss, LOSSES, lossy), (by_delay, DELAYS, late)):
    for name, means, style in zip(
        METHODS, np.mean(rates, axis=2).T, ("o-", "s--", "^:"), strict=True
    ):
        axes.plot(levels, means, style, label=name)
by_loss.set(xlabel="Fraction of messages lost", ylabel="Sum rate of 20 links (bit/s/Hz)")
by_delay.set(xlabel="Delay (slots)", xticks=DELAYS)
by_loss.legend(frameon=False)
figure.savefig(sys.argv[2] if sys.argv[2:] else "learned.png", dpi=130)

print("Unlike its training:")
print_row("3 links", sum_rates(rng.exponential(size=(networks, 3, 3))))
print_row("50 links", sum_rates(rng.exponential(size=(networks, 50, 50))))
rayleigh = rng.exponential(size=(networks, 10, 10))
print_row("10 links, 20 dB more SNR", sum_rates(rayleigh, noise="0.01 mW"))
print_row("10 links, 20 dB less SNR", sum_rates(rayleigh, noise="100 mW"))
print_row("10 device-to-device links", sum_rates(device_to_device(10)))
