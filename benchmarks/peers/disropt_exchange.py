"""Under mpirun: every rank exchanges one number with every other, for a number of rounds. Prints rounds a second."""

import sys
import time

import numpy as np
from disropt.communicators import MPICommunicator

communicator, rounds = MPICommunicator(), int(sys.argv[1])
others = [rank for rank in range(communicator.size) if rank != communicator.rank]
price = np.ones(1)
for _ in range(3):
    communicator.neighbors_exchange(price, others, others, False)
communicator.comm.Barrier()
started = time.perf_counter()
for _ in range(rounds):
    communicator.neighbors_exchange(price, others, others, False)
communicator.comm.Barrier()
if communicator.rank == 0:
    print(rounds / (time.perf_counter() - started))
