"""Run under release 0.1.0, to store a run and an unfinished sweep of a user's rule named `wmmse`.

Usage: python pin_own_wmmse.py FOLDER
"""

import json
import math
import sys
from pathlib import Path

import sinrlab.launch as sinrlab

GAINS = [[1.0, 0.02, 0.05], [0.03, 0.8, 0.04], [0.06, 0.01, 0.9]]


class Fixed(sinrlab.Rule):
    """Sends 0.25 mW."""

    default_step = 1.0

    def start(self):
        return {"y": self.link.y_init, "price": 0.0}

    def gradient(self, state, interference, price_sum):
        return {"y": 0.0 * state["y"]}

    def step(self, state, gradient, interference, price_sum):
        return {"y": 0.0 * state["y"] + math.log(0.25), "price": state["price"]}


def network(method):
    return {
        "channel": {"gains": GAINS, "rows": "transmitter"},
        "defaults": {"noise": "0.01 mW", "p_max": "1 mW"},
        "links": [{}, {}, {}],
        "algorithm": {"method": method, "slots": 6},
    }


def main(folder):
    sinrlab.register("wmmse", Fixed)
    sinrlab.run(network("wmmse"), engine="inline", optimum=False, out=folder / "run")
    vary = {"algorithm.method": ["augmented", "wmmse"]}
    sweep = folder / "sweep"
    sinrlab.sweep(
        network("augmented"), vary, seeds=1, workers=1, optimum=False, figures=(), out=sweep
    )
    # As if it had been interrupted before its tables were written.
    plan = json.loads((sweep / "sweep.json").read_text())
    (sweep / "sweep.json").write_text(json.dumps(plan | {"finished": False}))
    for table in sweep.glob("*.csv"):
        table.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
