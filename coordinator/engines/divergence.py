"""When a run has diverged, and what to tell its user."""

from typing import NamedTuple

import numpy as np

from ...nodes.base.errors import DivergedError
from ...nodes.base.numerics import DB_PER_NEPER, Array, Mask
from ...nodes.faults.base import Placement
from ...nodes.link.report import ReportLayout
from ...nodes.rules.catalogue import RULES
from ..radio.network import Network
from ..scenario.checks.fault_effects import Effect, effect_of, fault_names
from ..scenario.checks.remedies import Remedy
from ..scenario.model import Scenario

# 434 dB: far from any optimum, and well short of overflow.
_NEPERS = 100.0
_LARGEST = 1e100
_LOG_POWERS = {"y": "power", "z": "estimate of its interference"}


class Outlier(NamedTuple):
    """An entry of a link's state that is out of range."""

    link: int
    name: str
    value: float
    invalid_message: bool
    """Whether it is a published value that is wrong in itself, and not because the state blew up."""


class InvalidMessageError(DivergedError):
    """A user's rule published a value that is negative or not finite. No setting mends that."""


class StateRange:
    """The range of each entry of the state. NaN is in no range. Tables are `[row, trial, channel, link]`."""

    def __init__(self, network: Network, layout: ReportLayout) -> None:
        self._names = layout.state
        self._published = np.isin(layout.state, layout.sent)
        network = network.for_rules
        links = network.links
        quietest = np.minimum(links.p_init, links.noise / links.direct)
        loudest = network.interference(links.ceiling + np.zeros_like(quietest))
        self._high = np.full(
            (len(layout.state), *np.broadcast_shapes((1, 1, 1), loudest.shape)), _LARGEST
        )
        self._low = -self._high
        self._low[self._published] = 0.0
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
        """The entry to report: an invalid published value if there is one, else the first link's."""
        state = table[: len(self._names), trial]
        outside = ~self._inside(table)[:, trial]
        invalid = state < 0
        if not outside[~self._published].any():
            invalid |= ~np.isfinite(state)
        invalid[~self._published] = False
        reported = invalid if invalid.any() else outside
        link, row, channel = map(int, np.argwhere(reported.transpose(2, 0, 1))[0])
        return Outlier(
            link, self._names[row], float(state[row, channel, link]), bool(invalid.any())
        )


def faults_before(scenario: Scenario, slot: int) -> list[Placement]:
    """The faults that can have acted by this slot."""
    return [
        fault for fault in scenario.faults if fault.first_slot <= slot and fault.probability > 0
    ]


def divergence_of(scenario: Scenario, outlier: Outlier, slot: int) -> DivergedError:
    """What happened. `recovery.py` finds the remedy, which takes further runs."""
    where = f"at slot {slot}, {scenario.label(outlier.link)}"
    if outlier.invalid_message and not RULES.is_built_in(scenario.method.name):
        remedy = "look for a division by zero, or the log or root of a negative number"
        if outlier.value < 0:
            remedy = Remedy.CLIP_PUBLISHED.text()
        return InvalidMessageError(
            f"stopped {where}: the rule {scenario.method.name!r} published "
            f"{outlier.name} = {outlier.value:.3g}. A rule's published values must be finite and "
            f"must not be negative; {remedy}"
        )
    text = f"diverged {where}: {_symptom(outlier)}"
    faults = [
        fault for fault in faults_before(scenario, slot) if effect_of(fault) is not Effect.SLOWDOWN
    ]
    if faults:
        text += f", under {fault_names(faults)}"
    if scenario.rule.divergence_remedy:
        text += f"; {scenario.rule.divergence_remedy}"
    return DivergedError(text)


def _symptom(outlier: Outlier) -> str:
    name = _LOG_POWERS.get(outlier.name, outlier.name)
    if np.isnan(outlier.value):
        return f"its {name} is not a number"
    if np.isinf(outlier.value):
        return f"its {name} overflowed"
    if outlier.name in _LOG_POWERS:
        return f"its {name} reached {DB_PER_NEPER * outlier.value:.4g} dBm"
    return f"its {name} reached {outlier.value:.3g}"
