"""What agents see and earn, and the scenario of each episode."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...coordinator.engines.setup import link_settings
from ...coordinator.engines.simulation import Simulation
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.redrawn import redrawn
from ...coordinator.scenario.store import Faults, ScenarioLike, Settings, scenario_of
from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array
from ...nodes.faults.base import GRADIENTS
from ...nodes.link.policy_link import PolicyLink
from ...nodes.policies.base import Policy, PolicyMemory
from ...nodes.policies.observation import Inbox, Observation
from ..deploy.methods import scenario_with_method
from ..present import notebook
from ..sweeps.seeds import network_keys
from .features import Features, default_features, link_features

# Without a seed, an episode's is drawn below this.
_SEEDS = 2**31


class SlotResult(NamedTuple):
    """What truly happened in a slot of an environment. A reward function is given this.

    Attributes:
        slot: Its number, from 1.
        rate: `[link]`, in bit/s/Hz.
        sinr: Linear, `[link]`, or `[link, channel]` if there are several.
        power_mw: What was transmitted, after clipping and protection, in the shape of `sinr`.

    Example:
        >>> def rate_less_power(result):
        ...     return result.rate - 0.1 * result.power_mw
        >>> sinrlab.parallel_env("downlink", reward=rate_less_power).possible_agents[0]
        'link_1'
    """

    slot: int
    rate: Array
    sinr: Array
    power_mw: Array


Reward: TypeAlias = str | Callable[[SlotResult], Any]


@dataclass
class Agents(Policy):
    """It stands for the agents of an environment, whose actions come from outside."""

    message_size: int = 0

    def send(self, obs: Observation, memory: PolicyMemory, inbox: Inbox | None) -> Any:
        return self.act(obs, memory, inbox)

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox | None) -> Any:
        raise InputError("it has no agent; run this scenario with method=env.policy(predict)")


def _feature_count(scenario: Scenario, features: Features) -> int:
    """How many numbers `features` gives for a link, found by a call on a network without faults."""
    plain = scenario_with_method(scenario, Agents, {"faults": [], "algorithm.exchange": None}, ())
    with np.errstate(all="ignore"):
        simulation = Simulation(plain.timeline, link_settings(plain, [0]))
        simulation.observe()
        core = simulation.links.core
        assert isinstance(core, PolicyLink)
        return link_features(features, core.observations().many(slice(None), 0)).shape[1]


def _with_agents(scenario: Scenario, message_size: int) -> tuple[Scenario, list[Notice]]:
    """The scenario with agents for its method, and without the faults that cannot reach them."""
    has_messages = message_size > 0 or scenario.spec.algorithm.protect
    usable_faults: list[dict[str, Any]] = []
    notices: list[Notice] = []
    for entry, fault in zip(scenario.spec.faults, scenario.faults, strict=True):
        keys = entry.model_dump(exclude_none=True, exclude={"injected"})
        if fault.on in GRADIENTS:
            reason = "agents have no gradient"
        elif fault.on == "price" and not has_messages:
            reason = "these agents send no messages; those of parallel_env(neighbours=3) do"
        else:
            usable_faults.append(keys)
            continue
        text = f"faults.{fault.number + 1} ({fault.kind} on {fault.on}) is left out: {reason}"
        notices.append(Notice("ignored_setting", text))
    settings: dict[str, Any] = {"faults": usable_faults, "algorithm.message_size": message_size}
    if scenario.spec.algorithm.exchange == "reversed":
        settings["algorithm.exchange"] = None
        notices.append(Notice("ignored_setting", "algorithm.exchange: agents always broadcast"))
    if message_size and scenario.spec.receiver.outlier_db is not None:
        settings["receiver.outlier_db"] = None
        notices.append(Notice("ignored_setting", "receiver.outlier_db: features have no dB"))
    return scenario_with_method(scenario, Agents, settings, ()), notices


class Task:
    """All that an environment is made from. The arguments are those of `parallel_env`.

    Attributes:
        base: The scenario of seed 0.
        feature_count: The length of what `features` gives for one link.
    """

    def __init__(
        self,
        source: ScenarioLike,
        reward: Reward,
        slots: int | None,
        settings: Settings,
        faults: Faults,
        features: Features | None,
        new_networks: bool,
        neighbours: int = 0,
    ) -> None:
        if not callable(reward) and reward not in ("sum_rate", "own_rate"):
            raise InputError(f'reward must be "sum_rate", "own_rate" or a function, not {reward!r}')
        if neighbours < 0:
            raise InputError("neighbours must not be negative")
        all_settings = dict(settings or {})
        if slots is not None:
            all_settings["algorithm.slots"] = slots
        scenario = scenario_of(source, all_settings, faults)
        self.reward = reward
        self.neighbours = neighbours
        self.features = features or default_features
        self.feature_count = _feature_count(scenario, self.features)
        self.message_size = self.feature_count if neighbours else 0
        self.base, notices = _with_agents(scenario, self.message_size)
        self._network_keys = network_keys(self.base.spec) if new_networks else {}
        notebook.issue_warnings(notices)

    @property
    def observation_size(self) -> int:
        """How many numbers one link sees: its features, and what it has of each neighbour."""
        return self.feature_count + self.neighbours * (2 + self.feature_count)

    def scenario_of_seed(self, seed: int) -> Scenario:
        """Its network is number `seed` of a sweep. A file of networks is gone through in a ring."""
        draws = {key: first + seed for key, first in self._network_keys.items()}
        read = self.base.read.gains
        if "channel.index" in draws and read is not None and read.index_axis is not None:
            draws["channel.index"] %= read.shape[read.index_axis]
        return redrawn(self.base, draws | {"seed": self.base.spec.seed + seed})


class EpisodeSeeds:
    """The first episode has seed 0. After a seed is given, those that follow are drawn from it."""

    def __init__(self) -> None:
        self._rng: np.random.Generator | None = None

    def next(self, seed: int | None) -> int:
        if seed is None and self._rng is not None:
            return int(self._rng.integers(_SEEDS))
        seed = int(seed or 0)
        if seed < 0:
            raise InputError(f"the seed must not be negative, but it is {seed}")
        self._rng = np.random.default_rng(seed)
        return seed
