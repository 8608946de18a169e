"""`solve` and the default method against SciPy, on networks with self-interference.

The objective is the sum of ln SINR. A gap is the dB that every SINR lacks to SciPy's value.

Usage: self_interference.py [NETWORKS].
"""

import sys
import warnings

import numpy as np
from markdown_table import print_heading, print_row
from max_min import KINDS, Batch, draw, scenario_of
from scipy.optimize import minimize

import sinrlab

SLOTS = 500


def best_utility(batch: Batch, network: int) -> float:
    """By L-BFGS-B on ln power, straight from the formula."""
    signal, coupling = batch.signal[network], batch.coupling[network]

    def loss_and_gradient(y: np.ndarray) -> tuple[float, np.ndarray]:
        power = np.exp(y)
        interference = batch.noise + power @ coupling
        loss = -np.log(signal * power / interference).sum()
        return loss, power * (coupling @ (1 / interference)) - 1

    highest = np.log(batch.p_max)
    bounds = [(None, y) for y in highest]
    options = {"ftol": 1e-15, "gtol": 1e-12}
    return -minimize(loss_and_gradient, highest, jac=True, bounds=bounds, options=options).fun


def gaps_db(batch: Batch) -> np.ndarray:
    """`[2, network]`: those of `solve`, and those of the default method."""
    networks, links = batch.signal.shape
    scenario = scenario_of(batch)
    best = np.array([best_utility(batch, network) for network in range(networks)])
    solved = [
        sinrlab.solve(scenario, settings={"channel.index": network}).optimum.utility
        for network in range(networks)
    ]
    result = sinrlab.sweep(
        scenario, networks=networks, seeds=1, slots=SLOTS, optimum=False, workers=1, figures=()
    )
    return (best - [solved, result.column("last_utility")]) / links * 10 / np.log(10)


def main() -> None:
    # In a few Rayleigh networks the direct gains happen to be the weakest.
    warnings.simplefilter("ignore", sinrlab.SinrlabWarning)
    networks = int(sys.argv[1]) if len(sys.argv) > 1 else 6
    print_heading("Kind", "Networks", "Worst gap of solve, dB", "Of the default method")
    for kind in KINDS:
        gaps = np.hstack([gaps_db(draw(kind, links, networks, True)) for links in (3, 8, 20)])
        print_row(kind, gaps.shape[1], *(f"{worst:.1e}" for worst in abs(gaps).max(axis=1)))


if __name__ == "__main__":
    main()
