"""Stores the installed release's interface, runs and sweeps in a new folder.

Usage: python pin.py tests/stored/COMMIT
"""

import contextlib
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import interface
import numpy as np
from climb import Climb

import sinrlab.launch as sinrlab

STORED_SLOTS, LATER_SLOTS = 9, 20
GAINS = np.array([[1.0, 0.02, 0.05], [0.03, 0.8, 0.04], [0.06, 0.01, 0.9]])
DEFAULTS = {"noise": "0.01 mW", "p_max": "1 mW"}
LINKS = {
    "one": [
        {"interference_max": "0.02 mW"},
        {"sinr_max": "4 dB"},
        {"sinr_min": "9 dB", "weight": 0.1},
    ],
    "typical": [{"received_max": "0.3 mW"}, {"interference_max": "0.03 mW"}, {"sinr_min": "6 dB"}],
    "many": [
        {"qos_max": {"utility": "rate", "value": 3.0}},
        {"qos_min": {"utility": "log", "value": 2.6}, "interference_max": ["0.015 mW", "none"]},
        {"interference_total_max": "0.03 mW", "mask": ["0.1 mW", "1 mW"], "p_max": "0.3 mW"},
    ],
}
# Each has a memory, and most act on some links only.
STATEFUL = [
    "delay:price:delay=1,jitter=2,receivers=[1,3]",
    "burst:price:to_bad=0.2,to_good=0.4",
    "delay:sinr:delay=2,links=[2]",
    "stuck:sinr:links=[3],slots=[7,11]",
    "gaussian:gradient:std=0.01,links=[1]",
    "lie:senders=[2],factor=1.1",
    "sleep:links=[3],slots=[8,10]",
]


def network(kind, faults=STATEFUL, **algorithm):
    gains = np.array([GAINS, GAINS.T]) if kind == "many" else GAINS
    document = {
        "channel": {"gains": gains, "rows": "transmitter"},
        "defaults": DEFAULTS,
        "links": LINKS[kind],
    }
    document |= {"channels": 2 if kind == "many" else 1, "algorithm": algorithm}
    return sinrlab.scenario(document, faults=faults)


def runs():
    for engine in ("inline", "cluster"):
        for method in ("gradient", "augmented"):
            for kind in ("one", "many"):
                yield f"{engine}-{method}-{kind}", engine, network(kind, method=method)
        yield (
            f"{engine}-reversed-typical",
            engine,
            network("typical", method="gradient", exchange="reversed"),
        )
        yield f"{engine}-own-rule", engine, network("one", method="climb")
    yield "inline-radio-off", "inline", network("one", ["sleep:links=[3],radio=off,slots=[4]"])


def store_sweeps(folder):
    options = {"seeds": 2, "slots": STORED_SLOTS, "workers": 1, "figures": ()}
    methods = {"algorithm.method": ["gradient", "augmented"]}

    def stop(done, total, text):
        if done:
            raise KeyboardInterrupt

    sinrlab.sweep(network("many"), methods, out=folder / "finished", **options)
    sinrlab.sweep(
        network("one"), out=folder / "cluster", engine="cluster", **options | {"seeds": 1}
    )
    sinrlab.breaking_point(
        network("one"), "faults.5.std", 0, 0.1, out=folder / "breaking", **options
    )
    steep = network("one").changed({"defaults.utility": "alpha", "defaults.alpha": -1})
    for name, source in (("interrupted", network("one")), ("interrupted-alpha", steep)):
        with contextlib.suppress(KeyboardInterrupt):
            sinrlab.sweep(source, methods, out=folder / name, progress=stop, **options)


def anonymise(folder):
    for path in folder.rglob("*.json*"):
        text = path.read_text().replace(f"{folder}/", "")
        path.write_text(re.sub(r'"(host|address|steering)": "[^"]*"', r'"\1": "here"', text))


def main(folder):
    sinrlab.register("climb", Climb)
    later = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, engine, scenario in runs():
            sinrlab.run(scenario, engine=engine, slots=STORED_SLOTS, out=folder / "runs" / name)
            shutil.copytree(folder / "runs" / name, name)
            longer = sinrlab.resume(name, slots=LATER_SLOTS)
            later[name] = {"digest": longer.digest, "y": longer.series()["y"][-1].tolist()}
            later[name] |= {key: longer.summary[key] for key in ("faults", "receiver")}
        store_sweeps(folder / "sweeps")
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
