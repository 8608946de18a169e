"""Trained agents as policies, which build the observations of their environment on each link."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ...nodes.base.numerics import AnyArray
from ...nodes.policies.base import Policy, PolicyMemory
from ...nodes.policies.observation import Inbox, Observation
from .features import LARGEST_FEATURE, Features, link_features, with_neighbours

Predict: TypeAlias = Callable[[AnyArray], Any]
"""From one observation of an environment to its action."""


class _TrainedAgent(Policy):
    """It broadcasts its link's features, if `message_size` is not 0."""

    batched = True

    def __init__(self, predict: Predict, features: Features, message_size: int) -> None:
        self.predict = predict
        self.features = features
        self.message_size = message_size

    def send(self, obs: Observation, memory: PolicyMemory, inbox: Inbox | None) -> AnyArray:
        return link_features(self.features, obs)

    def _actions(self, observations: AnyArray) -> AnyArray:
        """`[batch, number]`. An agent is trained on one observation at a time."""
        actions = [self.predict(observation) for observation in observations]
        # A PyTorch tensor may refuse to become an array.
        actions = [action.detach() if hasattr(action, "detach") else action for action in actions]
        return np.array([np.asarray(action, dtype=float).ravel() for action in actions])


class LinkAgent(_TrainedAgent):
    """An agent of `parallel_env`, of which each link runs a copy."""

    def __init__(
        self, predict: Predict, features: Features, message_size: int, neighbours: int
    ) -> None:
        super().__init__(predict, features, message_size)
        self.neighbours = neighbours

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> AnyArray:
        observations = link_features(self.features, obs)
        if self.neighbours:
            observations = with_neighbours(observations, obs, inbox, self.neighbours)
        return self._actions(observations) * obs.p_max[:, None]


class CentralAgent(_TrainedAgent):
    """The agent of `gym_env`. Each link runs it on all links' features, and takes its own part."""

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> AnyArray:
        batch = len(obs.index)
        rows = np.arange(batch)
        of_all = np.clip(inbox.values, -LARGEST_FEATURE, LARGEST_FEATURE).astype(np.float32)
        of_all[rows, obs.index] = link_features(self.features, obs)
        actions = self._actions(of_all.reshape(batch, -1)).reshape(batch, obs.links, -1)
        return actions[rows, obs.index] * obs.p_max[:, None]
