"""Run under release 0.1.0, this stores a sweep on a MATLAB workspace that holds a struct."""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import scipy.io

import sinrlab.launch as sinrlab

GAINS = np.array([[1.0, 0.02, 0.05], [0.03, 0.8, 0.04], [0.06, 0.01, 0.9]])

if __name__ == "__main__":
    target = Path(__file__).absolute().parents[1] / "stored/e316661/workspace"
    os.chdir(tempfile.mkdtemp())
    # The struct holds a second square matrix, which release 0.2.0 took for a candidate.
    scipy.io.savemat("workspace.mat", {"G": GAINS, "K": 3, "params": {"covariance": np.eye(3)}})
    scenario = {
        "channel": {"gains": "workspace.mat", "rows": "transmitter"},
        "defaults": {"noise": "-20 dBm", "p_max": "0 dBm"},
        "faults": [{"kind": "drop", "on": "price", "probability": 0.3}],
    }
    vary = {"defaults.weight": [1, 2]}
    sinrlab.sweep(scenario, vary, seeds=2, slots=20, workers=1, figures=(), out="sweep")
    shutil.copytree("sweep", target)
