"""Under mpirun, every rank exchanges one number with every other. Prints rounds per second.

Usage: disropt_exchange.py ROUNDS.
"""

import sys
import time

import numpy as np
from disropt.communicators import MPICommunicator

WARM_UP_ROUNDS = 3

rounds = int(sys.argv[1])
communicator = MPICommunicator()
others = [rank for rank in range(communicator.size) if rank != communicator.rank]
price = np.ones(1)
for _ in range(WARM_UP_ROUNDS):
    communicator.neighbors_exchange(price, others, others, False)
communicator.comm.Barrier()
started = time.perf_counter()
for _ in range(rounds):
    communicator.neighbors_exchange(price, others, others, False)
communicator.comm.Barrier()
if communicator.rank == 0:
    print(rounds / (time.perf_counter() - started))
