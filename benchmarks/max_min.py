"""How near the method `max-min` comes to the optimum in 200 slots, with 30% of messages lost.

The optimum comes from a bisection in this file, which shares no code with sinrlab.

Usage: max_min.py [NETWORKS [FILE]]. FILE is a .npy of path gains `[network, receiver,
transmitter]` for budgets of 1 W and a noise of 6.294627e-14 W.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from markdown_table import print_heading, print_row

import sinrlab

SLOTS = 200
LOSS = "drop:message:probability=0.3"
KINDS = ("Rayleigh", "interference-limited", "nearly decoupled", "pairs", "path loss")


class Batch(NamedTuple):
    """Networks that share their noise and budgets, which are `[link]` in mW."""

    signal: np.ndarray
    """`[network, link]`."""
    coupling: np.ndarray
    """`[network, transmitter, receiver]`, with the self-interference on the diagonal."""
    noise: np.ndarray
    p_max: np.ndarray


def _gains_and_noise(
    kind: str, shape: tuple[int, int, int], rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    links = shape[-1]
    is_direct = np.eye(links, dtype=bool)
    if kind == "path loss":
        tx = 60 * links**0.5 * (rng.random(shape[:2]) + 1j * rng.random(shape[:2]))
        rx = tx + rng.uniform(5, 20, shape[:2]) * np.exp(2j * np.pi * rng.random(shape[:2]))
        return np.maximum(abs(tx[:, :, None] - rx[:, None]), 1.0) ** -3.8, 1e-10
    if kind == "pairs":  # Each pair has nearly the same limit, and hardly hears the others.
        in_pair = np.arange(links)[:, None] // 2 == np.arange(links) // 2
        cross = rng.uniform(0.9, 1.1, shape) * np.where(in_pair, 0.1, 1e-8)
        return np.where(is_direct, 1.0, cross), 1e-6
    cross, noise = {"Rayleigh": (1, 0.1), "interference-limited": (1, 1e-8)}.get(kind, (1e-5, 1e-3))
    return rng.exponential(size=shape) * np.where(is_direct, 1.0, cross), noise


def draw(kind: str, links: int, networks: int, with_self: bool, seed: int = 0) -> Batch:
    """Noise and budgets differ by up to 20 dB. Self-interference is 5 to 25 dB below the signal."""
    rng = np.random.default_rng([seed, links, KINDS.index(kind), with_self])
    gains, noise = _gains_and_noise(kind, (networks, links, links), rng)
    signal = np.einsum("nii->ni", gains).copy()
    np.einsum("nii->ni", gains)[...] *= with_self * 10 ** rng.uniform(-2.5, -0.5, signal.shape)
    spread = 10 ** rng.uniform(-1, 1, (2, links))
    return Batch(signal, gains, noise * spread[0], spread[1])


def optimum_db(batch: Batch) -> np.ndarray:
    """`[network]`: the greatest common SINR whose least powers are within the budgets."""
    matrix = batch.coupling.swapaxes(1, 2) / batch.signal[..., None]
    low = np.full(len(matrix), -200.0)
    high = np.full(len(matrix), 200.0)
    for _ in range(40):
        middle = (low + high) / 2
        sinr = 10 ** (middle / 10)[:, None, None]
        alone = sinr * (batch.noise / batch.signal)[..., None]
        power = np.linalg.solve(np.eye(len(batch.noise)) - sinr * matrix, alone)[..., 0]
        is_feasible = ((power > 0) & (power <= batch.p_max)).all(axis=1)
        low = np.where(is_feasible, middle, low)
        high = np.where(is_feasible, high, middle)
    return low


def scenario_of(batch: Batch, **keys: object) -> sinrlab.Scenario:
    return sinrlab.from_arrays(
        batch.coupling,
        signal_gains=batch.signal,
        rows="transmitter",
        index_axis=0,
        noise=batch.noise,
        p_max=batch.p_max,
        power_unit="mW",
        **keys,
    )


def measure(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """`[network]`: the gap in dB after the last slot, and the slot of convergence or NaN."""
    scenario = scenario_of(batch, objective="max-min", faults=[LOSS])
    networks = len(batch.signal)
    result = sinrlab.sweep(
        scenario, networks=networks, seeds=1, slots=SLOTS, optimum=True, workers=1, figures=()
    )
    least_sinr_db = 10 * np.log10(2 ** result.column("last_min_rate") - 1)
    return optimum_db(batch) - least_sinr_db, result.column("settled_at")


def _row(name: str, batches: list[Batch]) -> list[str]:
    gaps, slots = map(np.concatenate, zip(*map(measure, batches), strict=True))
    counts = [len(gaps), np.sum(abs(gaps) <= 0.01), np.isfinite(slots).sum()]
    return [name, *map(str, counts), f"{abs(gaps).max():.4f}", f"{np.nanmedian(slots):.0f}"]


def main() -> None:
    # In a few Rayleigh networks the direct gains happen to be the weakest.
    warnings.simplefilter("ignore", sinrlab.SinrlabWarning)
    networks = int(sys.argv[1]) if len(sys.argv) > 1 else 15
    print_heading("Kind", "Networks", "Within 0.01 dB", "Converged", "Worst dB", "Median slot")
    for kind in KINDS:
        sizes = [(links, with_self) for links in (2, 6, 16, 50) for with_self in (False, True)]
        print_row(*_row(kind, [draw(kind, links, networks, flag) for links, flag in sizes]))
    if len(sys.argv) > 2:
        gains = np.load(sys.argv[2]).swapaxes(1, 2)
        links = gains.shape[1]
        signal, cross = np.einsum("nii->ni", gains), gains * (1 - np.eye(links))
        noise, p_max = np.full(links, 6.294627e-11), np.full(links, 1000.0)
        print_row(*_row("the file", [Batch(signal, cross, noise, p_max)]))


if __name__ == "__main__":
    main()
