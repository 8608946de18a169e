"""The running averages (16) and (17), by recursion, since the weights of (17) overflow as printed."""

import numpy as np

from ....nodes.base.numerics import Array, Value


class Averages:
    def __init__(self, forgetting: float, first: Array, slot: int = 0) -> None:
        self._forgetting = forgetting
        self._slot = slot
        self.values = first.copy()
        """`[mean or weighted, ...]` over the iterates before the current slot."""
        self._weights = np.ones((2, *[1] * (first.ndim - 1)))

    def add(self, iterate: Value) -> None:
        self._slot += 1
        self._weights[0], self._weights[1] = (
            self._slot,
            (1 - self._forgetting**self._slot) / (1 - self._forgetting),
        )
        self.values += (iterate - self.values) / self._weights
