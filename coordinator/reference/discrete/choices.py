"""The discrete powers that each link may send, and the score of a *pattern*: one for each link."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ....nodes.base.numerics import Array, Mask
from ....nodes.problem.levels import LEVEL_ROUNDING, Levels
from ....nodes.problem.utilities import UtilitySpec
from ...radio.network import Network

Merit: TypeAlias = Callable[[Array, Array], Array]
"""From powers and SINRs `[pattern, channel, link]` to a number `[pattern]` to be maximised."""

# A link without levels, beside links that have them, chooses among these fractions of its ceiling.
_GRID = np.append(0.0, np.logspace(-6, 0, 41))
_GREATEST_VIOLATION = 1e30
_TIE = 1e-12


class Choices:
    """The powers in mW among which each link chooses on each channel.

    Attributes:
        table: `[channel, link, choice]`, rising. A link with few choices repeats its highest.
        is_complete: False if some link has no levels, and is given a grid of powers instead.
    """

    def __init__(self, network: Network) -> None:
        links = network.links
        levels = Levels(links)
        is_continuous = links.transmits & ~levels.is_discrete
        self.is_complete = not is_continuous.any()
        table = levels.allowed
        if not self.is_complete:
            grid = np.maximum(links.ceiling[..., None] * _GRID, links.p_min[..., None])
            table = np.concatenate([table, np.where(is_continuous[..., None], grid, np.nan)], -1)
        # Sorting puts NaN last. Where a link sends nothing, its only choice is 0.
        self.table: Array = np.nan_to_num(np.fmax.accumulate(np.sort(table, axis=-1), axis=-1))

    @property
    def lowest(self) -> Array:
        return self.table[..., 0]

    @property
    def highest(self) -> Array:
        return self.table[..., -1]

    def nearest(self, power: Array) -> Array:
        """The nearest choices to powers `[channel, link]`, whatever the budgets."""
        choice = np.abs(self.table - power[..., None]).argmin(axis=-1)
        return np.take_along_axis(self.table, choice[..., None], axis=-1)[..., 0]


class Pattern(NamedTuple):
    """One choice of powers in mW, `[channel, link]`, with its score.

    Attributes:
        violation: 0 if it meets all constraints. Otherwise it grows with each that it violates.
        merit: The objective's value, with the sign for which higher is better.
    """

    power: Array
    violation: float
    merit: float

    def beats(self, other: "Pattern") -> bool:
        """Less violation comes first, then more merit, and in a tie less power."""
        if self.violation != other.violation:
            return self.violation < other.violation
        if self.merit != other.merit and not _ties(np.array(self.merit), other.merit):
            return self.merit > other.merit
        return bool(self.power.sum() < other.power.sum())


def _ties(merit: Array, best: float) -> Mask:
    return np.isclose(merit, best, rtol=_TIE, atol=0.0)


class Scores(NamedTuple):
    """The fields of `Pattern`, each with a first axis of patterns."""

    power: Array
    violation: Array
    merit: Array

    def best(self) -> Pattern:
        """The pattern that no other `beats`."""
        leaders = np.flatnonzero(self.violation == self.violation.min())
        merit = self.merit[leaders]
        leaders = leaders[_ties(merit, float(merit.max()))]
        index = leaders[self.power[leaders].sum(axis=(1, 2)).argmin()]
        return Pattern(
            self.power[index].copy(), float(self.violation[index]), float(self.merit[index])
        )


def no_merit(power: Array, sinr: Array) -> Array:
    """The `Merit` for a test of feasibility."""
    return np.zeros(len(power))


@np.errstate(all="ignore")
def scores_of(network: Network, merit: Merit, power: Array) -> Scores:
    """Scores powers `[pattern, channel, link]` that come from a `Choices` table."""
    reception = network.reception(power)
    excesses = [values for values, _ in network.constraints(reception, None)]
    if network.channels > 1:
        p_max = network.links.p_max
        excesses.append(power.sum(axis=1, keepdims=True) / np.where(p_max > 0, p_max, 1.0) - 1)
    violation = np.zeros(len(power))
    for excess in excesses:
        # It is kept finite, so that mending one of two hopeless constraints counts as progress.
        counted = np.where(excess > LEVEL_ROUNDING, np.minimum(excess, _GREATEST_VIOLATION), 0.0)
        violation += np.log1p(counted).sum(axis=(1, 2))
    merits = merit(power, reception.sinr)
    return Scores(power, violation, np.where(np.isnan(merits), -np.inf, merits))


def continuous_relaxation(network: Network, choices: Choices) -> Network:
    """The network with all powers from the lowest level to the highest, and no maximum quality."""
    links = network.links.changed(
        power_levels=[()] * network.size,
        p_min=choices.lowest,
        mask=choices.highest,
        sinr_max=np.inf,
        qos_max=np.inf,
        qos_max_utility=[UtilitySpec()] * network.size,
    )
    return replace(network, links=links)
