"""Ten agents in one process exchange one noisy number each. Prints rounds a second."""

import sys
import time

import numpy as np
from tvopt import networks

network, rounds = networks.NoisyNetwork(np.ones((10, 10)) - np.eye(10), 1e-4), int(sys.argv[1])
values = np.ones((1, 10))
started = time.perf_counter()
for _ in range(rounds):
    values = network.consensus(values)
print(rounds / (time.perf_counter() - started))
