"""The paper's running average (16) and exponentially weighted average (17) of the iterates."""

import numpy as np

from ....nodes.base.numerics import Array, Value


class Averages:
    """Updates both averages by recursion, since the weights of (17) overflow as printed.

    Attributes:
        values: `[2, ...]`: the running and the weighted average of the iterates added so far.
    """

    def __init__(self, forgetting: float, first: Array, slot: int = 0) -> None:
        """Start from the averages `first`, `[2, ...]`, which already hold `slot` iterates."""
        self._forgetting = forgetting
        self._slot = slot
        self.values = first.copy()
        # The sum of each average's weights, where the newest iterate has weight 1.
        self._total_weights = np.ones((2,) + (1,) * (first.ndim - 1))
        self._flat_weights = self._total_weights.reshape(-1)

    def add(self, iterate: Value) -> None:
        self._slot += 1
        self._flat_weights[0] = self._slot
        self._flat_weights[1] = (1 - self._forgetting**self._slot) / (1 - self._forgetting)
        self.values += (iterate - self.values) / self._total_weights
