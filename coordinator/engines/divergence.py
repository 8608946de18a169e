"""Detects that a run has diverged, and words the error for its user.

A run has diverged when an entry of some link's state is NaN or far outside any sensible range.
"""

from typing import NamedTuple

import numpy as np

from ...nodes.base.errors import DivergedError
from ...nodes.base.numerics import DB_PER_NEPER, Array, Mask
from ...nodes.faults.base import Placement
from ...nodes.link.report import ReportLayout
from ...nodes.rules.catalogue import RULES
from ...nodes.rules.layout import Rows
from ..radio.network import Network
from ..scenario.checks.fault_effects import Effect, effect_of, fault_names
from ..scenario.checks.remedies import Remedy
from ..scenario.model import Scenario

# 434 dB: far from any optimum, and well short of overflow.
_LOG_MARGIN_NEPERS = 100.0
_LARGEST_VALUE = 1e100
# The variables that are logarithms of mW, and what a message calls them.
_LOG_POWERS = {"y": "power", "z": "estimate of its interference"}


class Outlier(NamedTuple):
    """An entry of a link's state that is out of range.

    Attributes:
        is_invalid_message: Whether it is a published value that is wrong in itself, and not because
            the rest of the state has blown up.
    """

    link: int
    name: str
    value: float
    is_invalid_message: bool


class InvalidMessageError(DivergedError):
    """A user's rule published a value that is negative or not finite. No setting mends that."""


class StateRange:
    """The allowed range of each entry of the links' state. NaN is in no range.

    A table is `[row, trial, channel, link]`, and starts with the rows of `layout.state`.
    """

    def __init__(self, network: Network, layout: ReportLayout) -> None:
        self._names = layout.state
        self._is_published = np.isin(layout.state, layout.sent)
        network = network.for_rules
        links = network.links
        least_power = np.minimum(links.p_init, links.noise / links.direct)
        most_interference = network.interference(links.ceiling + np.zeros_like(least_power))
        row_shape = np.broadcast_shapes((1, 1, 1), most_interference.shape)
        self._high = np.full((len(layout.state), *row_shape), _LARGEST_VALUE)
        self._low = -self._high
        self._low[self._is_published] = 0.0
        self._set_log_range("y", least_power, links.p_max)
        self._set_log_range("z", links.noise, most_interference)
        # By row, the range that is allowed for every trial, channel and link.
        self._common_low = self._low.max(axis=(1, 2, 3)).tolist()
        self._common_high = self._high.min(axis=(1, 2, 3)).tolist()

    def _set_log_range(self, name: str, least_mw: Array, most_mw: Array) -> None:
        """Bound a variable that is the logarithm of a power, if the rule has it."""
        if name in self._names:
            row = self._names.index(name)
            self._low[row] = np.log(least_mw) - _LOG_MARGIN_NEPERS
            self._high[row] = np.log(most_mw) + _LOG_MARGIN_NEPERS

    def _is_inside(self, table: Array) -> Mask:
        state = table[: len(self._names)]
        return (state >= self._low) & (state <= self._high)

    def contains(self, table: Array) -> bool:
        is_inside = self._is_inside(table)
        # On a small array this is cheaper than `all`.
        return np.count_nonzero(is_inside) == is_inside.size

    def surely_contains(self, rows: Rows) -> bool:
        """A quick test of many trials, which is nearly always true if none has diverged."""
        for row, low, high in zip(rows, self._common_low, self._common_high, strict=False):
            values = np.asarray(row)
            if low == -_LARGEST_VALUE:
                is_inside = np.vdot(values, values) <= _LARGEST_VALUE
            else:
                is_inside = values.min() >= low and values.max() <= high
            if not is_inside:
                return False
        return True

    def diverged_trials(self, table: Array) -> set[int]:
        """The trials with an entry out of range."""
        is_trial_inside = self._is_inside(table).all(axis=(0, 2, 3))
        return set(np.flatnonzero(~is_trial_inside).tolist())

    def first_outlier(self, table: Array, trial: int = 0) -> Outlier:
        """The entry to report: any invalid published value, or else the first link's outlier."""
        state = table[: len(self._names), trial]
        is_outside = ~self._is_inside(table)[:, trial]
        is_invalid = state < 0
        # A published value that is not finite is to blame only if the rest of the state is sound.
        if not is_outside[~self._is_published].any():
            is_invalid |= ~np.isfinite(state)
        is_invalid[~self._is_published] = False
        has_invalid = bool(is_invalid.any())
        candidates = is_invalid if has_invalid else is_outside
        link, row, channel = np.argwhere(candidates.transpose(2, 0, 1))[0].tolist()
        return Outlier(link, self._names[row], float(state[row, channel, link]), has_invalid)


def faults_before(scenario: Scenario, slot: int) -> list[Placement]:
    """The faults that can have acted by this slot."""
    return [
        fault for fault in scenario.faults if fault.first_slot <= slot and fault.probability > 0
    ]


def divergence_error(scenario: Scenario, outlier: Outlier, slot: int) -> DivergedError:
    """The error that says what happened. `recovery.py` adds a remedy, which takes further runs."""
    where = f"at slot {slot}, {scenario.label(outlier.link)}"
    if outlier.is_invalid_message and not RULES.is_built_in(scenario.method.name):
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
