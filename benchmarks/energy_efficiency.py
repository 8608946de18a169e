"""The energy efficiency that `dinkelbach` and `solve` reach, as fractions of the best known.

    python benchmarks/energy_efficiency.py matthiesen_optima.npz [--solve NETWORKS]

The file is from Matthiesen et al., "Mixed Monotonic Programming for Fast Global Optimization". It
holds `gains[network, receiver, transmitter]`, and under `efficiency_K` the global optima of
sum rate / (15 sum p + 1) for the first K links, at a noise and a budget of 1.
"""

import argparse
import tempfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from markdown_table import print_heading, print_row

import sinrlab

SLOTS = 200
LOSS = "drop:message:probability=0.3"
DRAWN_NETWORKS = 30
OBJECTIVE = {"objective": "energy-efficiency"}


def published_keys(links: int) -> dict[str, Any]:
    return {
        "noise": "1 mW",
        "p_max": "1 mW",
        "amplifier_efficiency": 1 / 15,
        "circuit_power": f"{1 / links!r} mW",
    }


def against_published(data: Mapping[str, Any], links: int) -> list[str]:
    """The efficiency here is computed from the powers, and not by sinrlab."""
    gains = data["gains"][:, :links, :links]
    keys = published_keys(links) | {"settings": OBJECTIVE, "slots": SLOTS}
    cells: list[str] = []
    for faults in ([], [LOSS]):
        power = sinrlab.allocate(gains, rows="receiver", faults=faults, **keys).power_mw
        signal = np.einsum("nii,ni->ni", gains, power)
        interference = 1 + np.einsum("nij,nj->ni", gains, power) - signal
        efficiency = np.log2(1 + signal / interference).sum(axis=1) / (15 * power.sum(axis=1) + 1)
        fraction = efficiency / data[f"efficiency_{links}"]
        cells += [f"{fraction.mean():.2%}", f"{fraction.min():.1%}"]
    return [f"Published, {links} links", *cells]


def drawn_cases() -> dict[str, dict[str, Any]]:
    """Scenarios by name, each of which draws its networks."""

    def rayleigh(noise: str, efficiency: float) -> dict[str, Any]:
        keys = published_keys(10) | {"noise": noise, "amplifier_efficiency": efficiency}
        return {"channel": {"model": "rayleigh"}, "layout": {"links": 10}, "defaults": keys}

    unequal = rayleigh("0.01 mW", 0.1)
    unequal["layout"]["kinds"] = [
        {"amplifier_efficiency": 0.6, "circuit_power": "0.3 mW"},
        {"amplifier_efficiency": 0.3, "circuit_power": "0.01 mW", "weight": 2.0},
        {},
    ]
    path_loss = {
        "channel": {"model": "itu_p1411"},
        "layout": {"links": 20, "side": 300, "shortest": 2, "longest": 65},
        "defaults": {
            "noise": "-100 dBm",
            "p_max": "20 dBm",
            "circuit_power": "50 mW",
            "amplifier_efficiency": 0.35,
        },
    }
    return {
        "Rayleigh, SNR 20 dB": rayleigh("0.01 mW", 1 / 15),
        "Rayleigh, SNR 30 dB": rayleigh("0.001 mW", 0.4),
        "Rayleigh, unequal links": unequal,
        "Path loss, 20 links": path_loss,
    }


def against_solver(name: str, document: dict[str, Any]) -> list[str]:
    cells: list[str] = []
    for faults in ([], [LOSS]):
        scenario = sinrlab.scenario(document | OBJECTIVE, {"algorithm.slots": SLOTS}, faults)
        with tempfile.TemporaryDirectory() as folder:
            sweep = sinrlab.sweep(
                scenario, networks=DRAWN_NETWORKS, seeds=1, workers=1, figures=(), out=f"{folder}/s"
            )
            fraction = 10 ** (-sweep.column("last_gap_db") / 10)
        cells += [f"{fraction.mean():.2%}", f"{fraction.min():.1%}"]
    return [name, *cells]


def solver_against_published(data: Mapping[str, Any], links: int, networks: int) -> list[str]:
    fractions: list[float] = []
    certified = 0
    for network in range(networks):
        gains = data["gains"][network, :links, :links]
        scenario = sinrlab.from_arrays(gains, rows="receiver", **published_keys(links))
        solution = sinrlab.solve(scenario, "energy-efficiency")
        per_mw = solution.optimum.energy_efficiency / 1000
        fractions.append(per_mw / data[f"efficiency_{links}"][network])
        certified += solution.certified
    return [str(links), f"{min(fractions):.3%}", f"{certified} of {networks}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    parser.add_argument("--solve", type=int, default=50, help="how many networks to solve")
    arguments = parser.parse_args()
    data = np.load(arguments.file)
    print_heading("Networks", "Mean", "Worst", "Mean, 30% loss", "Worst, 30% loss")
    for links in (4, 10):
        print_row(*against_published(data, links))
    for name, document in drawn_cases().items():
        print_row(*against_solver(name, document))
    if arguments.solve:
        print()
        print_heading("Links", "Worst", "Certified")
        for links in (4, 10):
            print_row(*solver_against_published(data, links, arguments.solve))


if __name__ == "__main__":
    main()
