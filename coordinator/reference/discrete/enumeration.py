"""Tries every combination of the links' levels, in blocks that NumPy scores at once."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.problem.levels import LEVEL_ROUNDING
from ...radio.network import Network
from ..nonconvex.search import Effort
from .choices import Choices, Merit, Pattern, no_merit, scores_of

_POWERS_PER_BLOCK = 2**16
_POWERS_PER_BOX = 300
"""An `Effort` counts boxes of branch and bound. One costs as much as scoring so many powers."""
_MOST_OPTIONS_OF_A_LINK = 2**16


def _options_of_link(table: Array, budget: float) -> Array | None:
    """`[option, channel]`: all that a link can send within its budget. None if there are too many.

    `table` is its choices, `[channel, choice]`.
    """
    options = np.zeros((1, 0))
    for of_channel in table:
        levels = np.unique(of_channel)
        if len(options) * len(levels) > _MOST_OPTIONS_OF_A_LINK:
            return None
        options = np.column_stack([options.repeat(len(levels), 0), np.tile(levels, len(options))])
        options = options[options.sum(axis=1) <= budget * (1 + LEVEL_ROUNDING)]
    return options


def link_options(network: Network, choices: Choices, effort: Effort) -> list[Array] | None:
    """Each link's powers `[option, channel]`, or None if their combinations are too many."""
    if not choices.is_complete:
        return None
    most_patterns = effort.boxes * _POWERS_PER_BOX // network.links.direct.size
    options: list[Array] = []
    for link in range(network.size):
        of_link = _options_of_link(choices.table[:, link], float(network.links.p_max[link]))
        if of_link is None:
            return None
        options.append(of_link)
        if math.prod(map(len, options)) > most_patterns:
            return None
    return options


def pattern_blocks(options: list[Array]) -> Iterator[Array]:
    """Every combination of the links' options, in blocks `[pattern, channel, link]` in mW.

    Within a block the first links go through their options, and the others stay as they are.
    """
    channels = options[0].shape[1]
    most_patterns = _POWERS_PER_BLOCK // (channels * len(options))
    counts = [len(of_link) for of_link in options]
    varied = 1
    while varied < len(options) and math.prod(counts[: varied + 1]) <= most_patterns:
        varied += 1
    first_links = np.empty((math.prod(counts[:varied]), channels, len(options)))
    for link, option in enumerate(np.indices(counts[:varied]).reshape(varied, -1)):
        first_links[..., link] = options[link][option]
    for others in itertools.product(*options[varied:]):
        block = first_links.copy()
        block[..., varied:] = np.reshape(others, (-1, channels)).T
        yield block


def best_of_all(network: Network, merit: Merit, options: list[Array]) -> Pattern:
    """The best pattern, or if none is feasible, the one with the least violation."""
    best: Pattern | None = None
    for block in pattern_blocks(options):
        of_block = scores_of(network, merit, block).best()
        if best is None or of_block.beats(best):
            best = of_block
        if merit is no_merit and not best.violation:
            break
    assert best is not None
    return best
