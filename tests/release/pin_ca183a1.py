"""Stores what release 0.2.0 added.

Usage, under that release: python pin_ca183a1.py tests/stored/ca183a1
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import interface
import numpy as np
from climb import Climb
from pin import DEFAULTS, GAINS, LATER_SLOTS, STORED_SLOTS, anonymise, network

import sinrlab.launch as sinrlab

MONITORED = {
    "channel": {"gains": GAINS, "rows": "transmitter"},
    "defaults": DEFAULTS,
    "links": [{"interference_max": "0.02 mW"}, {}, {"sinr_min": "3 dB"}],
    "monitors": [{"gains": [0.02, 0.05, 0.01], "interference_max": "0.02 mW"}],
    "algorithm": {"protect": True},
}
RAYLEIGH = {
    "channel": {"model": "rayleigh"},
    "layout": {"links": 3},
    "defaults": {"noise": "0.1 mW", "p_max": "1 mW", "utility": "rate"},
}
UPLINK = {
    "channel": {
        "model": "3gpp_macro",
        "direction": "uplink",
        "shadowing_db": 8.0,
        "serving": "strongest",
    },
    "layout": {"cells": 2, "users_per_cell": 2},
    "defaults": {"noise": "-104 dBm", "p_max": "23 dBm"},
    "dynamics": {"doppler": 0.01},
}
LOSS = ["drop:price:probability=0.3"]
LATE_AND_NOISY = ["delay:price:delay=1,jitter=2", "gaussian:sinr:std=0.5,mode=db"]


def scenarios():
    yield "protected", sinrlab.scenario(MONITORED, faults=LOSS)
    yield "outage", sinrlab.scenario(MONITORED, {"algorithm.protect_outage": 0.01}, LATE_AND_NOISY)
    yield "protected-many", network("many", LOSS, protect=True)
    yield "downlink", sinrlab.scenario("downlink", {"layout.cells": 2}, LOSS)
    yield "uplink-fading", sinrlab.scenario(UPLINK)
    yield "augmented-one", network("one")
    yield "augmented-many", network("many")
    yield "own-rule", network("one", method="climb")
    for method in ("wmmse", "adp"):
        yield method, sinrlab.scenario(RAYLEIGH, {"algorithm.method": method}, LOSS)


def injected_run(folder):
    with sinrlab.start(MONITORED, slots=STORED_SLOTS, paused=True, out=folder) as live:
        live.step(1)
        live.inject("delay:price:delay=2")
        live.step(3)
        live.switch_off(2)
        live.wait()


def store_runs(folder):
    injected_run(folder / "cluster-injected")
    for name, scenario in scenarios():
        for engine in ("inline", "cluster"):
            sinrlab.run(
                scenario, engine=engine, slots=STORED_SLOTS, out=folder / f"{engine}-{name}"
            )
    later = {}
    for stored in sorted(folder.iterdir()):
        shutil.copytree(stored, stored.name)
        longer = sinrlab.resume(stored.name, slots=LATER_SLOTS)
        later[stored.name] = {"digest": longer.digest, "y": longer.series()["y"][-1].tolist()}
        later[stored.name] |= {key: longer.summary[key] for key in ("faults", "receiver")}
    return later


def store_comparisons(folder):
    """A finished one, and the same cut short. Its networks share their fading and fault draws."""

    def stop(done, total, text):
        if done:
            raise KeyboardInterrupt

    options = {"networks": 3, "slots": STORED_SLOTS, "workers": 1, "figures": (), "optimum": False}
    options |= {
        "faults": ["burst:price:to_bad=0.2,to_good=0.3"],
        "settings": {"dynamics.doppler": 0.01},
    }
    options |= {"powers": {"half": np.full((3, 3), 0.5)}, "power_unit": "share"}
    sinrlab.compare(RAYLEIGH, ["wmmse", "augmented"], out=folder / "comparison", **options)
    with contextlib.suppress(KeyboardInterrupt):
        sinrlab.compare(
            RAYLEIGH, ["wmmse", "augmented"], out=folder / "interrupted", progress=stop, **options
        )
    # It is large, and is drawn again from the rows.
    (folder / "comparison" / "comparison.html").unlink()


def main(folder):
    sinrlab.register("climb", Climb)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        later = store_runs(folder / "runs")
        store_comparisons(folder / "sweeps")
        described = {
            "signatures": interface.signatures(),
            "flags": interface.flags(),
            "outputs": interface.outputs(),
        }
    anonymise(folder)
    for name, content in (("interface", described), ("later", later)):
        (folder / f"{name}.json").write_text(json.dumps(content) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
