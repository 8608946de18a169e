"""The PettingZoo environment, in which each link is an agent."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv  # pyright: ignore[reportMissingTypeStubs]

from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError
from ...nodes.base.numerics import AnyArray
from ...nodes.policies.base import Policy
from .agents import LinkAgent, Predict
from .episodes import Episodes, started
from .features import LARGEST_FEATURE
from .task import EpisodeSeeds, Task


class LinksEnv(ParallelEnv[str, AnyArray, AnyArray]):
    """See `sinrlab.parallel_env`."""

    metadata: ClassVar[dict[str, Any]] = {"name": "sinrlab_links_v0", "render_modes": []}  # pyright: ignore[reportIncompatibleVariableOverride]

    def __init__(self, task: Task) -> None:
        self._task = task
        self._seeds = EpisodeSeeds()
        self._episodes: Episodes | None = None
        self.render_mode = None
        self.possible_agents = [f"link_{link + 1}" for link in range(task.base.size)]
        self.agents = []
        observation_shape = (task.observation_size,)
        self.observation_spaces = {
            agent: Box(-LARGEST_FEATURE, LARGEST_FEATURE, observation_shape)
            for agent in self.possible_agents
        }
        self.action_spaces = {
            agent: Box(0.0, 1.0, (task.base.channels,)) for agent in self.possible_agents
        }
        state_shape = (task.base.size * task.observation_size,)
        self.state_space = Box(-LARGEST_FEATURE, LARGEST_FEATURE, state_shape)

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    @property
    def scenario(self) -> Scenario:
        """The scenario of the present episode, with its network and its seed."""
        return self._task.base if self._episodes is None else self._episodes.scenarios[0]

    def policy(self, predict: Predict) -> Policy:
        """A method that calls `predict(observation)` on each link, for that link's action."""
        task = self._task
        return LinkAgent(predict, task.features, task.message_size, task.neighbours)

    def state(self) -> AnyArray:
        """All agents' observations in a row, for a central critic."""
        return started(self._episodes).observations().ravel()

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, AnyArray], dict[str, dict[str, Any]]]:
        self._episodes = Episodes(self._task, [self._seeds.next(seed)])
        self.agents = list(self.possible_agents)
        observations = dict(zip(self.agents, self._episodes.observations()[0], strict=True))
        return observations, {agent: {} for agent in self.agents}

    def step(
        self, actions: dict[str, AnyArray]
    ) -> tuple[
        dict[str, AnyArray],
        dict[str, float],
        dict[str, bool],
        dict[str, bool],
        dict[str, dict[str, Any]],
    ]:
        episodes = started(self._episodes)
        agents = self.possible_agents
        if self.agents and actions.keys() != set(agents):
            raise InputError(f"give one action for each of {agents[0]} to {agents[-1]}")
        result = episodes.step([np.ravel(actions[agent]) for agent in self.agents])
        rewards = np.broadcast_to(episodes.rewards(result)[0], len(agents)).tolist()
        sinr = result.sinr[0]
        power = result.power_mw[0]
        by_link = zip(
            agents,
            result.rate[0].tolist(),
            sinr.tolist() if sinr.ndim == 1 else sinr,
            power.tolist() if power.ndim == 1 else power,
            strict=True,
        )
        infos = {
            agent: {"rate": rate, "sinr": link_sinr, "power_mw": link_power}
            for agent, rate, link_sinr, link_power in by_link
        }
        if episodes.is_over:
            self.agents = []
        return (
            dict(zip(agents, episodes.observations()[0], strict=True)),
            dict(zip(agents, rewards, strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, episodes.is_over),
            infos,
        )
