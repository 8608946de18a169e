"""How large a study is: its tasks and workers, and the memory and disk that it needs."""

import json
import math
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ....coordinator.engines.batches import BatchMember, batch_key
from ....coordinator.engines.resources import disk_needs, memory_needs
from ....coordinator.results.metrics.evaluator import Evaluator
from ....coordinator.scenario.model import Scenario
from ....nodes.base.errors import InputError
from ....nodes.link.settings import LinkSettings
from ....nodes.system.capacity import Need, require_disk, require_memory, total
from ...deploy.capacity_check import estimate_text
from ..options import Options
from .batching import Batching, trials_per_task
from .executors import local_workers

MOST_TRIALS = 10_000_000

# The bytes of a trial's row, which is on disk three times, and of a point's estimates.
_ROW_MEMORY = 7000
_ROW_DISK = 4400
_POINT_MEMORY = 80_000
_POINT_DISK = 3000
# Tasks are sized before a Dask scheduler is asked how many workers it has.
_ASSUMED_DASK_WORKERS = 16


def require_room_for_results(points: int, options: Options) -> tuple[Need, Need]:
    """Raises InputError if the results will not fit. Returns the memory and the disk they need.

    It takes only the number of points, so it can be called before they are listed.
    """
    sizes = {"vary": points, "networks": options.networks, "seeds": options.seeds}
    trials = math.prod(sizes.values())
    largest = max(sizes, key=lambda name: sizes[name])
    # Only a comparison keeps its rows in memory, and its rows are twice as large.
    row_memory = 2 * _ROW_MEMORY if options.detailed else 0
    row_disk = 2 * _ROW_DISK if options.detailed else _ROW_DISK
    cause = f"{largest} ({trials:,} trials)"
    memory = Need(trials * row_memory + points * _POINT_MEMORY, cause)
    disk = Need(trials * row_disk + points * _POINT_DISK, cause)
    require_memory(memory)
    require_disk(options.out or Path("logs"), disk)
    if trials > MOST_TRIALS:
        raise InputError(f"{largest}: a sweep is limited to {MOST_TRIALS:,} trials")
    return memory, disk


class Workload:
    """Adds up what the points of a study need."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._points = 0
        self._batchings: dict[str, Batching] = {}
        self._batch_keys: set[Hashable] = set()
        self._memory_of_largest_batch: list[Need] = []
        self._disk_of_cluster_runs = 0.0

    def add_point(
        self, point: Mapping[str, Any], scenario: Scenario, links: LinkSettings, batching: Batching
    ) -> None:
        """Count a point. Raises InputError if one batch of its trials does not fit in memory."""
        options = self._options
        self._points += 1
        self._batchings[json.dumps(point)] = batching
        trials = options.seeds
        if batching.across_networks:
            self._batch_keys.add(batch_key(BatchMember(scenario, links, Evaluator.of(scenario))))
            trials = options.trials_per_point
        trials = min(trials, batching.most_trials)

        on_cluster = options.engine == "cluster"
        needs: list[Need] = []
        for need in memory_needs(scenario, links, "cluster" if on_cluster else "sweep"):
            # The trials of a batch share one copy of a recorded series.
            copies = 1 if need.key == "channel.gains" else trials
            needs.append(need._replace(size=need.size * copies))
        require_memory(*needs)
        self._memory_of_largest_batch = max(self._memory_of_largest_batch, needs, key=total)
        if on_cluster:
            disk_of_run = total(disk_needs(scenario, links))
            self._disk_of_cluster_runs += disk_of_run * options.trials_per_point

    @property
    def most_workers(self) -> int | None:
        """None means one per core. A cluster has processes of its own, so by default one runs."""
        if self._options.workers:
            return self._options.workers
        return 1 if self._options.engine == "cluster" else None

    def trials_per_task(self, batchings: Iterable[Batching]) -> int:
        """How many trials to give a worker at a time, for points that are batched in these ways."""
        options = self._options
        if options.scheduler:
            workers = _ASSUMED_DASK_WORKERS
        else:
            workers = local_workers(MOST_TRIALS, self.most_workers)
        batch_kinds = max(1, len(self._batch_keys))
        return trials_per_task(list(batchings), options.trials_per_point, batch_kinds, workers)

    def task_count(self) -> int:
        """About how many tasks all points make."""
        options = self._options
        separate_tasks = 0
        pooled_trials = 0
        for batching in self._batchings.values():
            if batching.across_networks:
                pooled_trials += options.trials_per_point
            else:
                separate_tasks += options.networks * math.ceil(options.seeds / batching.most_trials)
        task_size = self.trials_per_task(self._batchings.values())
        return separate_tasks + math.ceil(pooled_trials / task_size)

    def require_room(self, input_bytes: int) -> str | None:
        """Raises InputError if the study does not fit. Returns its needs in words, if large."""
        options = self._options
        result_memory, result_disk = require_room_for_results(self._points, options)
        workers = 0 if options.scheduler else local_workers(self.task_count(), self.most_workers)
        memory = [result_memory]
        for need in self._memory_of_largest_batch:
            memory.append(Need(need.size * workers, f"{need.key}, on {workers} workers"))
        disk = [
            result_disk,
            Need(self._disk_of_cluster_runs, "algorithm.slots"),
            Need(input_bytes, "channel.gains"),
        ]
        require_memory(*memory, one_process=False)
        require_disk(options.out or Path("logs"), *disk)
        return estimate_text(total(memory), total(disk))
