"""The SINR at full power in the centre cell and in the outer ring of 19, with and without wrapping.

Usage: wrap_around.py [DROPS].
"""

import sys

import numpy as np
from markdown_table import print_heading, print_row
from scipy import stats

import sinrlab
from sinrlab.coordinator.scenario.redrawn import redrawn

CELLS = 19
FIRST_OUTER_CELL = 7
POWER_MW = 200.0


def sinrs_db(direction: str, wraps: bool, drops: int) -> np.ndarray:
    """`[drop, cell]`, with one user in each cell."""
    scenario = sinrlab.scenario(
        {
            "channel": {"model": "3gpp_macro", "direction": direction, "shadowing_db": 8.0},
            "layout": {"cells": CELLS, "wrap_around": wraps},
            "defaults": {"noise": "-104 dBm", "p_max": f"{POWER_MW} mW"},
        }
    )
    power = np.full((1, CELLS), POWER_MW)
    sinrs = [
        redrawn(scenario, {"layout.seed": seed, "channel.seed": seed}).network.sinr(power)[0]
        for seed in range(drops)
    ]
    return 10 * np.log10(sinrs)


def main() -> None:
    drops = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    print_heading("Direction", "Wraps", "Centre, dB", "Outer ring, dB", "p")
    for direction in ("uplink", "downlink"):
        for wraps in (False, True):
            sinr_db = sinrs_db(direction, wraps, drops)
            centre = sinr_db[:, 0]
            outer = sinr_db[:, FIRST_OUTER_CELL:].ravel()
            print_row(
                direction,
                "yes" if wraps else "no",
                f"{np.median(centre):.1f}",
                f"{np.median(outer):.1f}",
                f"{stats.ks_2samp(centre, outer).pvalue:.2g}",
            )


if __name__ == "__main__":
    main()
