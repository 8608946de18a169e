"""The Gymnasium environments, in which one agent sets the powers of all links."""

from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError
from ...nodes.base.numerics import AnyArray, Array
from ...nodes.policies.base import Policy
from .agents import CentralAgent, Predict
from .episodes import Episodes, started
from .features import LARGEST_FEATURE
from .task import EpisodeSeeds, SlotResult, Task


def _spaces(task: Task) -> tuple[Box, Box]:
    """The spaces of the observations and of the actions. Both go link by link."""
    links = task.base.size
    observations = Box(-LARGEST_FEATURE, LARGEST_FEATURE, (links * task.observation_size,))
    return observations, Box(0.0, 1.0, (links * task.base.channels,))


def _shared_rewards(episodes: Episodes, result: SlotResult) -> Array:
    """`[episode]`. The one agent earns what all links earn."""
    rewards = episodes.rewards(result)
    return rewards if rewards.ndim == 1 else rewards.sum(axis=1)


class NetworkEnv(Env[AnyArray, AnyArray]):
    """See `sinrlab.gym_env`."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._seeds = EpisodeSeeds()
        self._episodes: Episodes | None = None
        self.observation_space, self.action_space = _spaces(task)

    @property
    def scenario(self) -> Scenario:
        """The scenario of the present episode, with its network and its seed."""
        return self._task.base if self._episodes is None else self._episodes.scenarios[0]

    def policy(self, predict: Predict) -> Policy:
        """A method in which the links exchange their features, and each calls `predict` on all."""
        return CentralAgent(predict, self._task.features, self._task.feature_count)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[AnyArray, dict[str, Any]]:
        super().reset(seed=seed)
        self._episodes = Episodes(self._task, [self._seeds.next(seed)])
        return self._episodes.observations().ravel(), {}

    def step(self, action: AnyArray) -> tuple[AnyArray, float, bool, bool, dict[str, Any]]:
        episodes = started(self._episodes)
        result = episodes.step(action)
        reward = float(_shared_rewards(episodes, result)[0])
        info = {"rate": result.rate[0], "sinr": result.sinr[0], "power_mw": result.power_mw[0]}
        return episodes.observations().ravel(), reward, False, episodes.is_over, info


class NetworksEnv(VectorEnv[AnyArray, AnyArray, AnyArray]):
    """See `sinrlab.vector_env`."""

    def __init__(self, task: Task, count: int) -> None:
        if count < 1:
            raise InputError("count must be at least 1")
        self._task = task
        self._seeds = [EpisodeSeeds() for _ in range(count)]
        self._episodes: Episodes | None = None
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.num_envs = count
        self.single_observation_space, self.single_action_space = _spaces(task)
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)

    def policy(self, predict: Predict) -> Policy:
        """As that of `gym_env`. `predict` gets the observation of one network."""
        return CentralAgent(predict, self._task.features, self._task.feature_count)

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[AnyArray, dict[str, Any]]:
        given_seeds: list[int | None] = [None] * self.num_envs
        if isinstance(seed, list):
            given_seeds = list(seed)
        elif seed is not None or self._episodes is None:
            super().reset(seed=seed)
            given_seeds = [(seed or 0) + place for place in range(self.num_envs)]
        seeds = [source.next(one) for source, one in zip(self._seeds, given_seeds, strict=True)]
        self._episodes = Episodes(self._task, seeds)
        return self._episodes.observations().reshape(self.num_envs, -1), {}

    def step(
        self, actions: AnyArray
    ) -> tuple[AnyArray, AnyArray, AnyArray, AnyArray, dict[str, Any]]:
        episodes = started(self._episodes)
        terminated = np.zeros(self.num_envs, dtype=bool)
        if episodes.is_over:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), terminated, terminated.copy(), info
        result = episodes.step(actions)
        info = {"rate": result.rate, "sinr": result.sinr, "power_mw": result.power_mw}
        # Gymnasium's wrappers read from "_KEY" which networks have a value.
        info |= {f"_{key}": ~terminated for key in info}
        return (
            episodes.observations().reshape(self.num_envs, -1),
            _shared_rewards(episodes, result),
            terminated,
            np.full(self.num_envs, episodes.is_over),
            info,
        )
