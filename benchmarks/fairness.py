"""The figures of docs/explanation/proportional-fair.md.

python benchmarks/fairness.py links    # proportional-fair against the best time sharing
python benchmarks/fairness.py cells    # station-pf against round robin
"""

import argparse
import itertools
import tempfile
import warnings

import numpy as np

import sinrlab
from sinrlab.nodes.base.numerics import Array

LINKS = 8
LOSSES = (0.0, 0.3)
_OPTIMUM_STEPS = 3000


def path_loss_gains(random: np.random.Generator, networks: int, side: float) -> Array:
    """Links of 5 to 40 m on a square, with a loss exponent of 3.5 and an SNR of 25 dB at 40 m."""
    tx = random.uniform(0, side, (networks, LINKS, 2)) @ [1, 1j]
    rx = tx + random.uniform(5, 40, tx.shape) * np.exp(2j * np.pi * random.random(tx.shape))
    return 10**2.5 * (np.maximum(abs(tx[:, :, None] - rx[:, None]), 1) / 40) ** -3.5


def geometric_mean(rates: Array, weights: Array) -> Array:
    return np.exp(np.log(rates) @ weights / weights.sum())


def best_geometric_mean(gains: Array, weights: Array) -> Array:
    """By multiplicative updates of the fractions of all patterns, with no code of sinrlab's."""
    patterns = np.array(list(itertools.product([0.0, 1.0], repeat=LINKS)))
    signal = patterns * np.einsum("nii->ni", gains)[:, None]
    rates = np.log2(1 + signal / (1 + patterns @ (gains * (1 - np.eye(LINKS)))))
    fractions = np.full((len(gains), 1, len(patterns)), 1 / len(patterns))
    for _ in range(_OPTIMUM_STEPS):
        worth = (weights / weights.sum() / (fractions @ rates)) @ rates.swapaxes(1, 2)
        fractions = np.maximum(fractions * worth, 1e-30)
    return geometric_mean((fractions @ rates)[:, 0], weights)


def report_links(kinds: dict[str, Array], weights: Array, slots: int) -> None:
    """`kinds` holds gains `[network, transmitter, receiver]` over the noise, by name."""
    gains = np.concatenate(list(kinds.values()))
    scenario = sinrlab.from_arrays(
        gains,
        rows="transmitter",
        index_axis=0,
        objective="proportional-fair",
        noise="1 mW",
        p_max="1 mW",
        weight=weights,
        faults=["drop:message:probability=0.3"],
    )
    with tempfile.TemporaryDirectory() as folder:
        result = sinrlab.sweep(
            scenario,
            {"faults.1.probability": list(LOSSES)},
            networks=len(gains),
            seeds=1,
            slots=slots,
            workers=1,
            figures=(),
            out=f"{folder}/sweep",
        )
        achieved = result.column("mean_rate_geometric").reshape(len(LOSSES), -1)
        solved = result.column("reference_value")[: len(gains)]
    best = best_geometric_mean(gains, weights)
    for name, fractions in zip(kinds, np.split(achieved / best, len(kinds), axis=1), strict=True):
        cells = [f"{of_loss.mean():.1%} ({of_loss.min():.1%})" for of_loss in fractions]
        print(f"| {name} | {' | '.join(cells)} |")
    print(
        f"solve differs from the independent optimum by at most {abs(solved / best - 1).max():.1e}"
    )


def links(networks: int, slots: int) -> None:
    random = np.random.default_rng(2024)

    def rayleigh(snr_db: float) -> Array:
        return random.exponential(10 ** (snr_db / 10), (networks, LINKS, LINKS))

    kinds = {f"Rayleigh, {snr_db} dB": rayleigh(snr_db) for snr_db in (0, 20, 40)}
    kinds["Path loss, 100 m square"] = path_loss_gains(random, networks, 100)
    print("| Networks | No loss | 30% loss |\n|---|---|---|")
    report_links(kinds, np.ones(LINKS), slots)
    report_links({"Rayleigh, 20 dB, weights 1 to 8": rayleigh(20)}, np.arange(1.0, 9), slots)


def round_robin(obs: sinrlab.Observation) -> float:
    users = obs.station_links
    return obs.p_max if users[obs.slot % len(users)] == obs.index else 0.0


def cells() -> None:
    loss = ["drop:message:probability=0.3"]
    cases = {
        "Round robin": {"method": round_robin},
        "`station-pf`": {},
        "30% loss": {"faults": loss},
        "30% loss, `repeats = 1`": {"faults": loss, "settings": {"algorithm.repeats": 1}},
    }
    print("| Scheduler | Geometric mean rate | Sum rate |\n|---|---|---|")
    for name, options in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            run = sinrlab.run("station-pf", engine="inline", out=f"{folder}/run", **options)
            rates = run.mean_rate
        print(f"| {name} | {np.exp(np.log(rates).mean()):.3f} | {rates.sum():.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The figures of proportional fairness.")
    parser.add_argument("study", choices=["links", "cells"])
    parser.add_argument("--networks", type=int, default=20)
    parser.add_argument("--slots", type=int, default=6000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sinrlab.SinrlabWarning)
    if arguments.study == "links":
        links(arguments.networks, arguments.slots)
    else:
        cells()
