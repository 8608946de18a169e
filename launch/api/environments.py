"""The functions that make environments for reinforcement learning."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from ...coordinator.scenario.store import Faults, ScenarioLike, Settings
from ...nodes.base.errors import InputError
from ..environments.features import Features
from ..environments.task import Reward, Task

if TYPE_CHECKING:
    from ..environments.central import NetworkEnv, NetworksEnv
    from ..environments.parallel import LinksEnv


def _require(package: str) -> None:
    if find_spec(package) is None:
        raise InputError('environments need the rl extra: pip install ".[rl]" in the checkout')


def parallel_env(
    source: ScenarioLike,
    *,
    reward: Reward = "sum_rate",
    slots: int | None = None,
    settings: Settings = None,
    faults: Faults = (),
    neighbours: int = 0,
    features: Features | None = None,
    new_networks: bool = True,
) -> "LinksEnv":
    """A PettingZoo parallel environment, with the agents `"link_1"`, `"link_2"` and so on.

    A step is one slot, with the scenario's fading, faults and protection. An action is a fraction
    of `p_max` for each channel. `infos[agent]` has the true `rate`, `sinr` and `power_mw`.
    `env.policy(predict)` turns a trained agent into a `method` for `run`, and `env.scenario` is
    the scenario of the present episode.

    Args:
        source: A `Scenario`, a TOML file, a run folder, an example's name, or a dictionary of a
            file's keys. Its method is not used.
        reward: `"sum_rate"`, `"own_rate"`, or a function from a `SlotResult` to one number for all
            agents, or one for each.
        slots: The steps of an episode. By default the scenario's slots.
        settings: As for `scenario`.
        faults: As for `scenario`.
        neighbours: Each link broadcasts its features, and sees those of so many links: the ones
            that it disturbs most. Faults on messages act on these.
        features: A function from a batched `Observation` to an array `[batch, number]`, in place
            of the usual numbers that an agent sees of its link.
        new_networks: Whether each episode has a network of its own, if the scenario is random or
            has a file of many. `reset(seed=n)` then gives network n of a sweep.

    Example:
        >>> env = sinrlab.parallel_env("downlink", slots=10)
        >>> observations, infos = env.reset(seed=0)
        >>> observations, rewards, _, _, infos = env.step({agent: [0.1] for agent in env.agents})
        >>> sorted(infos["link_1"])
        ['power_mw', 'rate', 'sinr']
    """
    _require("pettingzoo")
    from ..environments.parallel import LinksEnv

    task = Task(source, reward, slots, settings, faults, features, new_networks, neighbours)
    return LinksEnv(task)


def gym_env(
    source: ScenarioLike,
    *,
    reward: Reward = "sum_rate",
    slots: int | None = None,
    settings: Settings = None,
    faults: Faults = (),
    features: Features | None = None,
    new_networks: bool = True,
) -> "NetworkEnv":
    """A Gymnasium environment, with one agent for all links.

    An observation has the features of each link in turn, and an action their fractions of `p_max`.
    A reward for each link is summed. The arguments are those of `parallel_env`.

    Example:
        >>> env = sinrlab.gym_env("application-2", slots=10)
        >>> observation, info = env.reset()
        >>> observation.shape, env.action_space.shape
        ((60,), (10,))
    """
    _require("gymnasium")
    from ..environments.central import NetworkEnv

    return NetworkEnv(Task(source, reward, slots, settings, faults, features, new_networks))


def vector_env(
    source: ScenarioLike,
    count: int,
    *,
    reward: Reward = "sum_rate",
    slots: int | None = None,
    settings: Settings = None,
    faults: Faults = (),
    features: Features | None = None,
    new_networks: bool = True,
) -> "NetworksEnv":
    """A Gymnasium vector environment: `count` of `gym_env`, stepped as one set of arrays.

    `reset(seed=n)` gives them the seeds n, n + 1 and so on. The step after an episode's last
    resets them all.

    Example:
        >>> envs = sinrlab.vector_env("downlink", 4, slots=10)
        >>> observations, info = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[1].shape
        (4,)
    """
    _require("gymnasium")
    from ..environments.central import NetworksEnv

    task = Task(source, reward, slots, settings, faults, features, new_networks)
    return NetworksEnv(task, count)
