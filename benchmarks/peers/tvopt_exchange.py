"""Ten agents in one process exchange one noisy number each. Prints rounds per second.

Usage: tvopt_exchange.py ROUNDS.
"""

import sys
import time

import numpy as np
from tvopt import networks

rounds = int(sys.argv[1])
adjacency = np.ones((10, 10)) - np.eye(10)
network = networks.NoisyNetwork(adjacency, 1e-4)
values = np.ones((1, 10))
started = time.perf_counter()
for _ in range(rounds):
    values = network.consensus(values)
print(rounds / (time.perf_counter() - started))
