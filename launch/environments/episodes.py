"""Steps the slots of one or many episodes, with powers that come from outside.

The links are those of a policy, inside the same faults and protection as in a run. Only the object
that would call the policy is replaced, by one that hands over the agents' actions. A step is:

    act         each link takes its action as its next power, and the next slot begins
    observe     the receivers measure
    exchange    the links hear each other's features, and any permits
"""

from collections.abc import Hashable, Sequence

import numpy as np

from ...coordinator.engines.batches import can_be_batched, merge_settings, simulation_key
from ...coordinator.engines.setup import link_settings
from ...coordinator.engines.simulation import Simulation
from ...coordinator.radio.batches import BatchTimeline
from ...coordinator.results.metrics.allocation import Allocation
from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError
from ...nodes.base.numerics import AnyArray, Array
from ...nodes.link.policy_link import PolicyLink
from ...nodes.link.settings import LinkSettings
from ...nodes.policies.base import Policy
from ...nodes.policies.batch import ObservationBatch
from ...nodes.policies.observation import Inbox
from ...nodes.policies.runner import Request
from .features import link_features, with_neighbours
from .task import Agents, SlotResult, Task

_ALL_ROWS = slice(None)


class _Batch:
    """Episodes that share one `Simulation`. It is their links' `Runner` too.

    Attributes:
        observations: `[episode * link, number]`. A link that could not measure keeps its last.
    """

    def __init__(self, task: Task, members: Sequence[tuple[Scenario, LinkSettings]]) -> None:
        timeline = members[0][0].timeline
        settings = members[0][1]
        if len(members) > 1:
            timeline = BatchTimeline([scenario.timeline for scenario, _ in members])
            settings = merge_settings([settings for _, settings in members])
        self._task = task
        self._simulation = Simulation(timeline, settings)
        core = self._simulation.links.core
        assert isinstance(core, PolicyLink)
        self._core = core
        self.policy: Policy = Agents(task.message_size)
        core.runner = self
        self._fractions: Array = np.empty(0)
        rows = len(members) * task.base.size
        self.observations: AnyArray = np.zeros((rows, task.observation_size), np.float32)
        self._measure()

    def run(
        self, request: Request, observations: ObservationBatch, inbox: Inbox | None, rows: AnyArray
    ) -> Array:
        if request.method == "send":
            return link_features(self._task.features, observations.many(rows, request.call))
        return (self._fractions * observations.columns["p_max"][:, None])[rows]

    def forget(self, rows: AnyArray) -> None:
        """Agents keep no memory here, so there is nothing to forget, save or load."""

    def to_bytes(self) -> bytes:
        return b""

    def load(self, saved: bytes) -> None:
        pass

    def step(self, fractions: Array) -> Allocation:
        """Take fractions of `p_max`, `[episode * link, channel]`, and give what was sent."""
        self._fractions = fractions
        self._simulation.act()
        self._measure()
        network = self._simulation.network
        return Allocation(network, network.transmitted(np.asarray(self._simulation.links.power)))

    def _measure(self) -> None:
        self._simulation.observe()
        self._simulation.exchange()
        task = self._task
        call = Request.to_act(task.base.channels).call
        obs = self._core.observations().many(_ALL_ROWS, call)
        seen = link_features(task.features, obs)
        if task.neighbours:
            seen = with_neighbours(seen, obs, self._core.inbox, task.neighbours)
        rows = self._core.rows_taking_part(self._simulation.slot)
        if len(rows) < len(seen):
            measured = seen[rows]
            seen = self.observations.copy()
            seen[rows] = measured
        if np.count_nonzero(np.isnan(seen)):
            link = np.isnan(seen).any(axis=1).argmax() % task.base.size
            raise InputError(f"features gave NaN for link {link + 1} in slot {obs.slot}")
        self.observations = seen


class Episodes:
    """One episode for each seed, all in the same slot. Arrays are `[episode, link, ...]`.

    Attributes:
        scenarios: Of each episode.
        slot: The present one.
    """

    @np.errstate(all="ignore")
    def __init__(self, task: Task, seeds: Sequence[int]) -> None:
        self._task = task
        self.scenarios = [task.scenario_of_seed(seed) for seed in seeds]
        self.slot = 0
        self._shape = (len(seeds), task.base.size, task.base.channels)
        members = [(one, link_settings(one, [one.spec.seed])) for one in self.scenarios]
        places_by_key: dict[Hashable, list[int]] = {}
        for place, member in enumerate(members):
            may_share = len(members) > 1 and can_be_batched(*member)
            key = simulation_key(*member) if may_share else place
            places_by_key.setdefault(key, []).append(place)
        self._batches = [
            (np.array(places), _Batch(task, [members[place] for place in places]))
            for places in places_by_key.values()
        ]

    @property
    def is_over(self) -> bool:
        return self.slot >= self._task.base.spec.algorithm.slots

    def _joined(self, by_batch: list[AnyArray]) -> AnyArray:
        """One array in the order of the episodes, from one for each batch."""
        if len(by_batch) == 1:
            return by_batch[0]
        order = np.argsort(np.concatenate([places for places, _ in self._batches]))
        return np.concatenate(by_batch)[order]

    def observations(self) -> AnyArray:
        """`[episode, link, number]`. The caller may keep it and change it."""
        shape = (-1, self._task.base.size, self._task.observation_size)
        by_batch = [batch.observations.reshape(shape) for _, batch in self._batches]
        return self._joined(by_batch).copy()

    @np.errstate(all="ignore")
    def step(self, actions: object) -> SlotResult:
        """Take fractions of `p_max`. The result's arrays have the episodes as their first axis."""
        if self.is_over:
            raise InputError("the episode is over; call reset()")
        fractions = self._checked(actions)
        channels = self._task.base.channels
        allocations = [
            batch.step(fractions.take(places, axis=0).reshape(-1, channels))
            for places, batch in self._batches
        ]
        self.slot += 1
        sinr = self._joined([allocation.sinr for allocation in allocations])
        power = self._joined([allocation.power for allocation in allocations])
        return SlotResult(
            self.slot,
            self._joined([allocation.rate for allocation in allocations]),
            sinr[:, 0] if channels == 1 else sinr.swapaxes(1, 2),
            power[:, 0].copy() if channels == 1 else power.swapaxes(1, 2).copy(),
        )

    def _checked(self, actions: object) -> Array:
        _, links, channels = self._shape
        try:
            fractions = np.asarray(actions, dtype=float).reshape(self._shape)
        except (TypeError, ValueError):
            raise InputError(
                f"an action must give {channels} fraction(s) of p_max for each of {links} links"
            ) from None
        if np.count_nonzero(np.isnan(fractions)):
            link = np.argwhere(np.isnan(fractions))[0][1]
            raise InputError(f"the action of link {link + 1} in slot {self.slot} is NaN")
        return fractions

    def rewards(self, result: SlotResult) -> Array:
        """`[episode]` for a reward that is shared, and else `[episode, link]`."""
        reward = self._task.reward
        if isinstance(reward, str):
            return result.rate.sum(axis=-1) if reward == "sum_rate" else result.rate
        of_episodes = zip(result.rate, result.sinr, result.power_mw, strict=True)
        values = np.array([reward(SlotResult(result.slot, *one)) for one in of_episodes], float)
        if values.shape[1:] not in ((), result.rate.shape[1:]) or not np.isfinite(values).all():
            raise InputError(
                f"reward must give a finite number, or one for each link; in slot {result.slot} "
                f"it gave {values[0]}"
            )
        return values


def started(episodes: Episodes | None) -> Episodes:
    """An environment's episodes. Raises InputError if it has not been reset yet."""
    if episodes is None:
        raise InputError("call reset() first")
    return episodes
