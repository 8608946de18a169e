"""The mean least rate of the cell-free uplink, at full power and at the max-min optimum.

It is measured on sinrlab's drops, and by a NumPy program that shares no code and no draws with it.
For speed, the optimum of each drop is found as an eigenvalue. A sweep over the first drops shows
that sinrlab's own solver and figures agree with that.

Usage: cell_free.py [DROPS].
"""

import sys
import tempfile

import numpy as np
from markdown_table import print_heading, print_row

import sinrlab
from sinrlab.coordinator.scenario.redrawn import redrawn

ACCESS_POINTS = 30
USERS = 6
SIDE = 500.0
POWER_MW = 100.0
SNR = POWER_MW / 10**-9.2
SWEPT_DROPS = 50
SCENARIO = {
    "objective": "max-min",
    "channel": {"model": "cell_free"},
    "layout": {"links": USERS, "side": SIDE, "wrap_around": True},
    "defaults": {"noise": "-92 dBm", "p_max": "100 mW"},
    "algorithm": {"method": "full-power"},
}


def by_sweep(drops: int, pilots: int) -> tuple[np.ndarray, np.ndarray]:
    """Each drop's least rate at full power, and at the optimum."""
    with tempfile.TemporaryDirectory() as folder:
        result = sinrlab.sweep(
            SCENARIO,
            settings={"channel.pilots": pilots},
            networks=drops,
            seeds=1,
            slots=1,
            workers=1,
            figures=(),
            out=folder,
        )
        return result.column("last_min_rate"), np.log2(1 + result.column("reference_value"))


def _least_rates(crosstalk: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `by_sweep`, where powers x, as fractions of the budget, give x / (crosstalk @ x + noise).

    `crosstalk` is `[drop, user, user]` and `noise` is `[drop, user, 1]`.
    """
    at_full_power = 1 / (crosstalk.sum(axis=2) + noise[..., 0]).max(axis=1)
    # Whichever user is at its budget, 1 / SINR is a Perron root. The largest one decides.
    roots = [abs(np.linalg.eigvals(crosstalk + noise * user)).max(axis=1) for user in np.eye(USERS)]
    return np.log2(1 + at_full_power), np.log2(1 + 1 / np.max(roots, axis=0))


def by_sinrlab_drops(drops: int, pilots: int) -> tuple[np.ndarray, np.ndarray]:
    """As `by_sweep`, on the same networks."""
    scenario = sinrlab.scenario(SCENARIO, {"channel.pilots": pilots})
    crosstalk = np.empty((drops, USERS, USERS))
    noise = np.empty((drops, USERS, 1))
    for drop in range(drops):
        network = redrawn(scenario, {"layout.seed": drop, "channel.seed": drop}).network
        signal = network.links.direct.T
        crosstalk[drop] = network.coupling[0].T / signal
        noise[drop] = network.links.noise.T / (POWER_MW * signal)
    return _least_rates(crosstalk, noise)


def _draw_gains(drops: int) -> np.ndarray:
    """The large-scale gains `[drop, access point, user]`."""
    rng = np.random.default_rng(0)
    access_points = rng.uniform(0, SIDE, (drops, ACCESS_POINTS, 1, 2))
    apart = abs(access_points - rng.uniform(0, SIDE, (drops, 1, USERS, 2)))
    km = np.linalg.norm(np.minimum(apart, SIDE - apart), axis=-1) / 1000
    far_db = 140.7 + 35 * np.log10(km) + 8 * rng.normal(size=km.shape)
    near_db = 140.7 + 15 * np.log10(0.05) + 20 * np.log10(np.maximum(km, 0.01))
    return 10 ** (-np.where(km > 0.05, far_db, near_db) / 10)


def by_numpy(drops: int, pilots: int) -> tuple[np.ndarray, np.ndarray]:
    """As `by_sweep`."""
    b = _draw_gains(drops)
    pilot_of = np.arange(USERS) % pilots
    shares_pilot = (pilot_of[:, None] == pilot_of).astype(float)
    g = pilots * SNR * b**2 / (pilots * SNR * b @ shares_pilot + 1)
    total = g.sum(axis=1)[..., None]
    contamination = (shares_pilot - np.eye(USERS)) * ((g / b).swapaxes(1, 2) @ b) ** 2
    crosstalk = (g.swapaxes(1, 2) @ b + contamination) / total**2
    return _least_rates(crosstalk, 1 / (SNR * total))


def _with_interval(samples: np.ndarray) -> str:
    return f"{samples.mean():.3f} +- {1.96 * samples.std(ddof=1) / len(samples) ** 0.5:.3f}"


def main() -> None:
    drops = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    print_heading("Pilots", "Program", "Full power", "Max-min optimum")
    for pilots in (20, 3):
        rates = np.array(by_sinrlab_drops(drops, pilots))
        swept = min(drops, SWEPT_DROPS)
        np.testing.assert_allclose(by_sweep(swept, pilots), rates[:, :swept], rtol=1e-6)
        print_row(pilots, "sinrlab", *map(_with_interval, rates))
        print_row(pilots, "NumPy", *map(_with_interval, by_numpy(drops, pilots)))


if __name__ == "__main__":
    main()
