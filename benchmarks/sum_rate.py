"""What it takes to certify the sum rate's optimum, and how near the quick search of runs and sweeps comes to it.

python benchmarks/sum_rate.py [LINKS [NETWORKS]]
"""

import sys
import time
from dataclasses import replace

import numpy as np

from sinrlab.coordinator.radio.network import Monitors, Network
from sinrlab.coordinator.reference.nonconvex.search import QUICK, THOROUGH, search
from sinrlab.nodes.problem.params import LinkParams
from sinrlab.nodes.problem.utilities import UtilitySpec

KINDS = (
    "rayleigh",
    "weak",
    "geometric",
    "symmetric",
    "weighted",
    "floors",
    "caps",
    "receivers",
    "budget",
    "mixed",
)


def network(kind: str, links: int, snr_db: float, seed: int) -> Network:
    """Every budget is 1, and `snr_db` is that of a gain of 1."""
    random = np.random.default_rng(seed)
    gains, eye, noise = random.exponential(size=(links, links)), np.eye(links), 10 ** (-snr_db / 10)
    if kind == "geometric":
        tx = random.uniform(0, 3 * links**0.5, (links, 1, 2))
        gains *= (
            np.linalg.norm(tx - (tx + random.normal(size=tx.shape)).swapaxes(0, 1), axis=2) ** -3.5
        )
    elif kind == "symmetric":
        gains = eye + (1 - eye) * 10 ** random.uniform(-2, 0)
    elif kind != "rayleigh":
        gains *= eye + (1 - eye) * 10 ** random.uniform(-2.5, -0.5)
    utility = [
        UtilitySpec("log" if kind == "mixed" and link % 3 == 0 else "rate") for link in range(links)
    ]
    plain = Network.from_gains("sharing", gains[None], noise=noise, p_max=1.0, utility=utility)
    power, some = random.uniform(0.05, 0.5, (1, links)), np.arange(links) % 2 == 0
    if kind == "budget":
        budget = LinkParams.build(np.ones((1, 1)), noise=1e-14, p_max=1.0, interference_max=1.0)
        return replace(plain, monitors=Monitors(budget, np.ones((1, links, 1)), np.array([False])))
    keys = {
        "weighted": {"weight": random.uniform(0.2, 3, links)},
        "floors": {"sinr_min": np.where(some, plain.sinr(power)[0], 0.0)},
        "caps": {"sinr_max": np.where(some, 2 * plain.sinr(power)[0], np.inf)},
        "receivers": {"interference_max": np.where(some, plain.interference(power), np.inf)},
    }
    return replace(plain, links=plain.links.changed(**keys.get(kind, {})))


def main(links: int = 8, count: int = 5) -> None:
    print(
        "kind        SNR  certified  most boxes  most CPU s | quick: certified  mean CPU ms  worst shortfall"
    )
    for kind in KINDS:
        for snr_db in (0, 20, 60):
            rows = []
            for own in (network(kind, links, snr_db, seed) for seed in range(count)):
                row = []
                for effort in (THOROUGH, QUICK):
                    began = time.process_time()
                    found = search(own, "utility", effort)
                    row += [found.certified, found.boxes, time.process_time() - began]
                    row.append(own.utility(own.sinr(found.power)))
                rows.append(row)
            sure, boxes, seconds, best, quick_sure, _, quick_seconds, quick = np.array(rows).T
            shortfall = ((best - quick) / abs(best)).max()
            print(
                f"{kind:<11}{snr_db:>4}{sure.sum():>11.0f}{boxes.max():>12,.0f}{seconds.max():>12.2f} |"
                f"{quick_sure.sum():>17.0f}{1e3 * quick_seconds.mean():>13.0f}{shortfall:>z17.2%}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
