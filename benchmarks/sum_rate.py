"""What it takes to certify the sum rate's optimum, and how near the quick search comes to it.

Runs and sweeps use the quick search.

Usage: sum_rate.py [LINKS [NETWORKS]].
"""

import sys
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sinrlab.coordinator.radio.network import Monitors, Network
from sinrlab.coordinator.reference.nonconvex.search import QUICK, THOROUGH, Effort, search
from sinrlab.nodes.problem.params import LinkParams
from sinrlab.nodes.problem.utilities import UtilitySpec

KINDS = (
    "rayleigh",
    "weak",
    "geometric",
    "symmetric",
    "weighted",
    "sinr_min",
    "sinr_max",
    "receivers",
    "budget",
    "mixed",
)


class Results(NamedTuple):
    """What a search found on some networks, and what it cost. Each is `[network]`."""

    certified: np.ndarray
    boxes: np.ndarray
    cpu_seconds: np.ndarray
    utility: np.ndarray


def _draw_gains(kind: str, links: int, rng: np.random.Generator) -> np.ndarray:
    """`[transmitter, receiver]`. Most kinds have Rayleigh fading with weakened cross gains."""
    fading = rng.exponential(size=(links, links))
    eye = np.eye(links)
    if kind == "rayleigh":
        return fading
    if kind == "geometric":
        tx = rng.uniform(0, 3 * links**0.5, (links, 1, 2))
        rx = tx + rng.normal(size=tx.shape)
        return fading * np.linalg.norm(tx - rx.swapaxes(0, 1), axis=2) ** -3.5
    if kind == "symmetric":
        return eye + (1 - eye) * 10 ** rng.uniform(-2, 0)
    return fading * (eye + (1 - eye) * 10 ** rng.uniform(-2.5, -0.5))


def draw_network(kind: str, links: int, snr_db: float, seed: int) -> Network:
    """A network in which every budget is 1, and `snr_db` is that of a gain of 1."""
    rng = np.random.default_rng(seed)
    gains = _draw_gains(kind, links, rng)[None]
    noise = 10 ** (-snr_db / 10)
    utility = [
        UtilitySpec("log" if kind == "mixed" and link % 3 == 0 else "rate") for link in range(links)
    ]
    network = Network.from_gains("sharing", gains, noise=noise, p_max=1.0, utility=utility)
    if kind == "budget":
        # A shared budget is a monitor with unit gains.
        budget = LinkParams.build(np.ones((1, 1)), noise=1e-14, p_max=1.0, interference_max=1.0)
        monitors = Monitors(budget, np.ones((1, links, 1)), np.array([False]))
        return replace(network, monitors=monitors)

    # Every other link gets a constraint that these powers meet.
    power = rng.uniform(0.05, 0.5, (1, links))
    sinr = network.sinr(power)[0]
    is_even = np.arange(links) % 2 == 0
    keys_by_kind = {
        "weighted": {"weight": rng.uniform(0.2, 3, links)},
        "sinr_min": {"sinr_min": np.where(is_even, sinr, 0.0)},
        "sinr_max": {"sinr_max": np.where(is_even, 2 * sinr, np.inf)},
        "receivers": {"interference_max": np.where(is_even, network.interference(power), np.inf)},
    }
    return replace(network, links=network.links.changed(**keys_by_kind.get(kind, {})))


def _search_all(networks: list[Network], effort: Effort) -> Results:
    results = []
    for network in networks:
        began = time.process_time()
        optimum = search(network, effort)
        cpu_seconds = time.process_time() - began
        utility = network.utility(network.sinr(optimum.power))
        results.append((optimum.certified, optimum.boxes, cpu_seconds, utility))
    return Results(*np.array(results).T)


def main(links: int = 8, count: int = 5) -> None:
    print(
        "kind        SNR  certified  max. boxes  max. CPU s | "
        "quick: certified  mean CPU ms  worst shortfall"
    )
    for kind in KINDS:
        for snr_db in (0, 20, 60):
            networks = [draw_network(kind, links, snr_db, seed) for seed in range(count)]
            thorough = _search_all(networks, THOROUGH)
            quick = _search_all(networks, QUICK)
            shortfall = ((thorough.utility - quick.utility) / abs(thorough.utility)).max()
            print(
                f"{kind:<11}{snr_db:>4}{thorough.certified.sum():>11.0f}"
                f"{thorough.boxes.max():>12,.0f}{thorough.cpu_seconds.max():>12.2f} |"
                f"{quick.certified.sum():>17.0f}{1e3 * quick.cpu_seconds.mean():>13.0f}"
                f"{shortfall:>z17.2%}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
