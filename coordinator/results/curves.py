"""What a comparison keeps of a trial beyond its row: the sum rate along the way, and each link's rate at the end."""

import numpy as np

from ...nodes.base.numerics import Array
from ..radio.timeline import Span
from .allocation import Allocation

_POINTS = 48


def curve_slots(last: int) -> list[int]:
    """Evenly spaced on a logarithmic axis, from slot 0."""
    return np.unique(np.rint(np.geomspace(1, last + 1, _POINTS)).astype(int) - 1).tolist()


class Curves:
    def __init__(self, trials: int, last: int) -> None:
        self._slots = np.array(curve_slots(last))
        self._sum_rate: Array = np.zeros((len(self._slots), trials))
        self._rates: Array = np.zeros((trials, 0))

    def add(self, span: Span, at: Allocation) -> None:
        inside = (self._slots >= span.first) & (self._slots < span.end)
        self._sum_rate[inside] = at.rate[self._slots[inside] - span.first].sum(axis=-1)
        if inside[-1]:
            self._rates = at.rate[-1]

    def of(self, trial: int) -> dict[str, list[float]]:
        named = {"curve": self._sum_rate[:, trial], "rates": self._rates[trial]}
        return {name: [float(f"{value:.7g}") for value in values] for name, values in named.items()}
