"""Adds this machine's digests of a release's stored runs.

Usage, under that release: python digests.py tests/stored/COMMIT

A digest hashes every bit, so it repeats only where the maths library rounds alike. Each set of
digests is therefore stored under a fingerprint of that rounding.
"""

import hashlib
import json
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from climb import Climb
from pin import GAINS, LATER_SLOTS

import sinrlab.launch as sinrlab


def fingerprint():
    values = np.random.default_rng(0).uniform(0.01, 9, (400, 3))
    results = [np.exp(values), np.log(values), np.cos(values), np.log1p(values), values**-1.5]
    results += [values @ GAINS, values[:, None, :] @ GAINS, np.vecdot(values, values[::-1])]
    results.append(np.array([[math.exp(x), math.log(x)] for x in values.flat]))
    return hashlib.sha256(b"".join(result.tobytes() for result in results)).hexdigest()[:16]


def repeat(folder, out=None):
    engine = folder.name.partition("-")[0]
    return sinrlab.run(folder, engine=engine, slots=LATER_SLOTS, optimum=False, out=out)


def main(release):
    sinrlab.register("climb", Climb)
    path = release / "digests.json"
    known = json.loads(path.read_text()) if path.exists() else {}
    with tempfile.TemporaryDirectory() as scratch:
        folders = sorted((release / "runs").iterdir())
        known[fingerprint()] = {folder.name: repeat(folder, scratch).digest for folder in folders}
    path.write_text(json.dumps(known, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
