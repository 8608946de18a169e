"""How many trials go into one group of arrays, and into one task for a worker."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

from ....coordinator.engines.batches import can_be_batched
from ....coordinator.scenario.model import Scenario
from ....nodes.link.settings import LinkSettings
from .trials import Cell

_MOST_SEEDS_ALONE, _MOST_TRIALS_STACKED, _MOST_TRIALS_A_BATCH = 500, 1000, 4000
_MOST_VALUES = 2_000_000
# With fewer, NumPy's calls cost more than their arithmetic; with more, the arrays leave the cache.
_BEST_POWERS = 6000
_MOST_CHANGING_GAINS = 20_000
# A worker takes about as long to start as this many link-slots take, and one network's set-up as the next.
_WORK_OF_A_START, _WORK_OF_A_NETWORK = 3_000_000, 20_000


class Grouping(NamedTuple):
    """For one point of a grid."""

    most_trials: int
    """In one group of arrays."""
    stacked: bool
    """If not, a group is the seeds of one network, and its size is fixed, since the rows could depend on it."""
    by_seed: bool
    """Whether each seed has a network or a cluster of its own."""
    work: float
    """Of one trial, in link-slots."""

    @classmethod
    def of(cls, scenario: Scenario, links: LinkSettings, engine: str, seeds: int) -> Self:
        powers, by_seed = (
            scenario.size * scenario.channels,
            scenario.spec.dynamics.doppler is not None,
        )
        values = 20 * powers
        if any("gradient" not in fault.on for fault in scenario.faults):
            given = [fault.parameters for fault in scenario.faults]
            depth = sum(2 * (own.get("delay", 0) + own.get("jitter", 0)) for own in given)
            values *= math.ceil(scenario.size * (10 + depth) / 20)
        work = (
            powers * scenario.spec.algorithm.slots * (10 if by_seed else 1)
            + _WORK_OF_A_NETWORK / seeds
        )
        if engine == "cluster" or not can_be_batched(scenario, links):
            by_seed = by_seed or engine == "cluster"
            return cls(
                1 if by_seed else max(1, min(_MOST_SEEDS_ALONE, _MOST_VALUES // values)),
                False,
                by_seed,
                work,
            )
        gains = (
            _MOST_CHANGING_GAINS if scenario.timeline.continuous else _MOST_VALUES
        ) // scenario.network.cross.size
        most = min(_MOST_TRIALS_STACKED, _MOST_VALUES // values, _BEST_POWERS // powers, gains)
        return cls(max(1, most), True, by_seed, work)


def batch_trials(groupings: Iterable[Grouping], trials_each: int, kinds: int, workers: int) -> int:
    """The trials of one task: enough to fill a group of each kind, and so many that all workers get even shares."""
    points = list(groupings)
    trials, work = len(points) * trials_each, sum(own.work for own in points) * trials_each
    most = min(max(own.most_trials for own in points) * kinds, _MOST_TRIALS_A_BATCH)
    workers = max(1, min(workers, int(work / _WORK_OF_A_START)))
    return math.ceil(trials / (workers * math.ceil(trials / (workers * most))))


def in_batches(cells: Iterable[Cell], trials: int) -> Iterator[list[Cell]]:
    """A cell that runs alone is a task of its own."""
    batch, held = list[Cell](), 0
    for cell in cells:
        if not cell.most_stacked:
            yield [cell]
            continue
        batch.append(cell)
        if (held := held + len(cell.seeds)) >= trials:
            yield batch
            batch, held = [], 0
    if batch:
        yield batch
