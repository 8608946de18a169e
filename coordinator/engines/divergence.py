"""When a run has diverged, and what to tell its user."""

from collections.abc import Callable
from typing import Self

import numpy as np

from ...nodes.base.errors import DivergedError
from ...nodes.base.numerics import Array
from ...nodes.link.report import ReportLayout
from ...nodes.rules.base import Rule, State
from ..radio.network import Network
from ..scenario.model import Scenario

# 434 dB: far from any optimum, and well short of overflow.
_NEPERS = 100.0
_LARGEST = 1e100
_NAMES = {"y": "ln of its power", "z": "ln of its interference bound", "price": "its price"}


class StateRange:
    """The range of each entry of the state, `[row, channel, link]`. NaN is in no range."""

    def __init__(self, network: Network, rule: Rule, faulty: bool, label: Callable[[int], str]) -> None:
        layout = ReportLayout(rule)
        self._label = label
        remedies = [f"lower algorithm.step (now {rule.step_size:g})", rule.divergence_remedy]
        remedies += ["weaken the faults, or guard the links with receiver.outlier_db"] * faulty
        self._advice = ", or ".join(filter(None, remedies))
        self._names = layout.state
        links = network.links
        self.rows = len(layout.state)
        self.high = np.full((self.rows, *links.direct.shape), _LARGEST)
        self.low = -self.high
        self.low[[layout.state.index(name) for name in layout.sent]] = 0.0
        quietest = np.minimum(links.p_init, links.noise / links.direct)
        loudest = network.interference(links.ceiling)
        for name, least, most in (("y", quietest, links.p_max), ("z", links.noise, loudest)):
            if name in layout.state:
                row = layout.state.index(name)
                self.low[row], self.high[row] = np.log(least) - _NEPERS, np.log(most) + _NEPERS
        self._strictest = [(float(low.max()), float(high.min())) for low, high in zip(self.low, self.high, strict=True)]

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(scenario.network, scenario.rule, bool(scenario.faults), scenario.label)

    def surely_holds(self, state: State) -> bool:
        """A quick test of a batch of seeds, against the narrowest range of any link."""
        ranges = zip(self._names, self._strictest, strict=True)
        return all(low <= state[name].min() and state[name].max() <= high for name, (low, high) in ranges)

    def failing(self, table: Array) -> list[int]:
        """The seeds of `table[row, seed, channel, link]` that are out of range."""
        state = table[: self.rows].swapaxes(0, 1)
        return np.flatnonzero(~((state >= self.low) & (state <= self.high)).all(axis=(1, 2, 3))).tolist()

    def holds(self, table: Array) -> bool:
        state = table[: self.rows]
        return bool(((state >= self.low) & (state <= self.high)).all())

    def error(self, table: Array, slot: int) -> DivergedError:
        state = table[: self.rows]
        outside = ~((state >= self.low) & (state <= self.high))
        link, row, channel = map(int, np.argwhere(outside.transpose(2, 0, 1))[0])
        name, value = self._names[row], state[row, channel, link]
        what = (
            f"{_NAMES.get(name, f'its {name}')} reached {value:.3g}" if np.isfinite(value) else "its state overflowed"
        )
        return DivergedError(f"diverged at slot {slot}, {self._label(link)}: {what}; {self._advice}")
