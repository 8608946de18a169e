"""How many trials advance together as one batch of arrays, and how many go into one task.

Work is counted in link-slots: one link on one channel for one slot.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

from ....coordinator.engines.batches import can_be_batched
from ....coordinator.scenario.model import Scenario
from ....nodes.link.settings import LinkSettings
from ....nodes.rules.layout import StateLayout
from .trials import SeedGroup

_MOST_TRIALS_PER_TASK = 4000
# What one batch may hold.
_MOST_TRIALS_OF_ONE_NETWORK = 500
_MOST_TRIALS_ACROSS_NETWORKS = 1000
_MOST_VALUES = 2_000_000
_MOST_CHANGING_GAINS = 20_000
# With fewer powers, NumPy's calls cost more than their arithmetic. With more, the arrays leave the
# cache.
_BEST_POWERS = 10_000

_VALUES_PER_POWER = 20
_VALUES_PER_MESSAGE = 10
_WORK_TO_START_A_WORKER = 3_000_000
_WORK_TO_SET_UP_A_NETWORK = 20_000
_SLOWDOWN_BY_FADING = 10


class Batching(NamedTuple):
    """How the trials at one point of a grid are batched.

    Attributes:
        most_trials: In one batch.
        across_networks: Whether a batch may mix networks and points. If not, it holds seeds of one
            network, and its size is fixed, since the rounding of its rows could depend on it.
        per_seed: Whether each seed has its own fading or its own cluster, and so its own scenario.
        work: Of one trial, in link-slots.
    """

    most_trials: int
    across_networks: bool
    per_seed: bool
    work: float

    @classmethod
    def of(cls, scenario: Scenario, links: LinkSettings, engine: str, seeds: int) -> Self:
        powers = scenario.size * scenario.channels
        fades = scenario.spec.dynamics.doppler is not None
        on_cluster = engine == "cluster"
        per_seed = fades or on_cluster
        work_per_slot = powers * _SLOWDOWN_BY_FADING if fades else powers
        work = work_per_slot * scenario.spec.algorithm.slots + _WORK_TO_SET_UP_A_NETWORK / seeds
        fit_in_memory = _MOST_VALUES // _values_per_trial(scenario)

        across_networks = not on_cluster and can_be_batched(scenario, links)
        if across_networks:
            most_gains = _MOST_CHANGING_GAINS if scenario.timeline.continuous else _MOST_VALUES
            most_trials = min(
                _MOST_TRIALS_ACROSS_NETWORKS,
                fit_in_memory,
                _BEST_POWERS // powers,
                most_gains // scenario.network.cross.size,
            )
        elif per_seed:
            most_trials = 1
        else:
            most_trials = min(_MOST_TRIALS_OF_ONE_NETWORK, fit_in_memory)
        return cls(max(1, most_trials), across_networks, per_seed, work)

    def seeds_per_group(self, task_size: int) -> int:
        """The most seeds in one `SeedGroup`, where a task holds about `task_size` trials."""
        if self.per_seed:
            return 1
        return min(self.most_trials, task_size) if self.across_networks else self.most_trials


def _values_per_trial(scenario: Scenario) -> int:
    """Roughly how many numbers the state of one trial holds."""
    values = _VALUES_PER_POWER * scenario.size * scenario.channels
    if not scenario.method.is_policy and all("gradient" in fault.on for fault in scenario.faults):
        return values
    # Other faults may need state for each pair of links, and a value and a stamp for each slot
    # by which a message is delayed.
    per_message = _VALUES_PER_MESSAGE
    for fault in scenario.faults:
        per_message += 2 * (fault.parameters.get("delay", 0) + fault.parameters.get("jitter", 0))
    for_prices = values * math.ceil(scenario.size * per_message / _VALUES_PER_POWER)
    message = StateLayout(scenario.rule).message
    for_vectors = message.vector_size * message.rounds * scenario.size**2 * per_message
    return max(for_prices, for_vectors)


def trials_per_task(
    points: Sequence[Batching], trials_per_point: int, batch_kinds: int, workers: int
) -> int:
    """The size of a task: at most a full batch of each kind, and alike for all workers.

    Trials are of one kind if they can share a batch.
    """
    trials = len(points) * trials_per_point
    work = sum(point.work for point in points) * trials_per_point
    full_batches = max(point.most_trials for point in points) * batch_kinds
    largest_task = min(full_batches, _MOST_TRIALS_PER_TASK)
    worth_starting = int(work / _WORK_TO_START_A_WORKER)
    workers = max(1, min(workers, worth_starting))
    tasks_per_worker = math.ceil(trials / (workers * largest_task))
    return math.ceil(trials / (workers * tasks_per_worker))


def in_tasks(groups: Iterable[SeedGroup], task_size: int) -> Iterator[list[SeedGroup]]:
    """Gather groups into tasks of `task_size` trials or more. One that runs alone is a task."""
    task: list[SeedGroup] = []
    trials = 0
    for group in groups:
        if group.most_batched is None:
            yield [group]
            continue
        task.append(group)
        trials += len(group.seeds)
        if trials >= task_size:
            yield task
            task = []
            trials = 0
    if task:
        yield task
