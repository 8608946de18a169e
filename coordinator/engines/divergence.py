"""When a run has diverged, and what to tell its user."""

from typing import NamedTuple

import numpy as np

from ...nodes.base.errors import DivergedError
from ...nodes.base.numerics import Array, Mask
from ...nodes.link.report import ReportLayout
from ..radio.network import Network
from ..scenario.model import Scenario

# 434 dB: far from any optimum, and well short of overflow.
_NEPERS = 100.0
_LARGEST = 1e100
_NAMES = {"y": "ln of its power", "z": "ln of its interference bound", "price": "its price"}


class Outlier(NamedTuple):
    link: int
    name: str
    value: float


class StateRange:
    """The range of each entry of the state. NaN is in no range. Tables are `[row, trial, channel, link]`."""

    def __init__(self, network: Network, layout: ReportLayout) -> None:
        self._names = layout.state
        links = network.links
        quietest = np.minimum(links.p_init, links.noise / links.direct)
        loudest = network.interference(links.ceiling + np.zeros_like(quietest))
        self._high = np.full((len(layout.state), *np.broadcast_shapes((1, 1, 1), loudest.shape)), _LARGEST)
        self._low = -self._high
        self._low[[layout.state.index(name) for name in layout.sent]] = 0.0
        for name, least, most in (("y", quietest, links.p_max), ("z", links.noise, loudest)):
            if name in layout.state:
                row = layout.state.index(name)
                self._low[row], self._high[row] = np.log(least) - _NEPERS, np.log(most) + _NEPERS
        self._narrowest = self._low.max(axis=(1, 2, 3)), self._high.min(axis=(1, 2, 3))

    def _inside(self, table: Array) -> Mask:
        state = table[: len(self._names)]
        return (state >= self._low) & (state <= self._high)

    def holds(self, table: Array) -> bool:
        inside = self._inside(table)
        return np.count_nonzero(inside) == inside.size

    def failing(self, table: Array) -> set[int]:
        """The trials that are out of range."""
        rows, (low, high) = table.reshape(len(table), -1), self._narrowest
        if ((rows.min(axis=1) >= low) & (rows.max(axis=1) <= high)).all():
            return set()
        return {*np.flatnonzero(~self._inside(table).all(axis=(0, 2, 3))).tolist()}

    def first_outside(self, table: Array, trial: int = 0) -> Outlier:
        link, row, channel = map(int, np.argwhere(~self._inside(table)[:, trial].transpose(2, 0, 1))[0])
        return Outlier(link, self._names[row], float(table[row, trial, channel, link]))


def divergence_of(scenario: Scenario, outlier: Outlier, slot: int) -> DivergedError:
    (link, name, value), rule = outlier, scenario.rule
    what = f"{_NAMES.get(name, f'its {name}')} reached {value:.3g}" if np.isfinite(value) else "its state overflowed"
    remedies = [f"lower algorithm.step (now {rule.step_size:g})", rule.divergence_remedy]
    remedies += ["weaken the faults, or guard the links with receiver.outlier_db"] * bool(scenario.faults)
    return DivergedError(
        f"diverged at slot {slot}, {scenario.label(link)}: {what}; {', or '.join(filter(None, remedies))}"
    )
