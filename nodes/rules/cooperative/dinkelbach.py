"""Distributed power control for the network's energy efficiency.

Each link publishes an interference price, its weighted rate and the power that it consumes. From
these, each forms the network's ratio of rate to consumption, and steps (`efficiency_step.py`).

That reaches a local optimum, and the start decides which. So the first slots try several starts.
After the steps from each start the powers are held for a few slots, so that every link hears the
same totals although messages are lost. Each link remembers its own power at the best ratio. After
the last start all go back to those powers, and from then on they only step.

The first start is the links' first powers. In a *leader* start, only the link that would gain most
alone is on. In the *quiet* start, all are on at a low SNR. In the others, a random half is on.

Rates are in nats and powers in mW. A *row* is one link of a batch. Arrays are `[row, channel]`, or
`[row, 1]` for a whole link.
"""

from dataclasses import dataclass

import numpy as np

from ...base.errors import InputError
from ...base.numerics import Array
from ...policies.base import Policy, PolicyMemory
from ...policies.observation import Inbox, Observation
from .efficiency_step import HUGE, TINY, EfficiencyLink

# The places in a message. The first two are of one channel, and the others of the whole link.
_PRICE, _SURPLUS, _RATE, _CONSUMED, _SHORTFALL = range(5)
_OF_ONE_CHANNEL = 2
# The slots of one start. Each further channel adds a slot to both parts.
_STEPPING_SLOTS = 11
_HOLDING_SLOTS = 4
# The starts are numbered from 0, which has the first powers. Those not named here are random.
_LEADER_STARTS = (1, 3)
_QUIET_START = 2
_QUIET_SNR = 3.0
_CLEARLY_BETTER = 1.002
"""A later start must beat the best by this factor, so that links do not disagree over a tie."""
_SILENT_SLOTS = 50
"""A link from which nothing new has come for this long is taken to have left."""


@dataclass
class Dinkelbach(Policy):
    """The greatest weighted sum rate per watt that the network consumes.

    A message has room for one price, so many channels take turns, by the slot's number.

    Attributes:
        damping: The fraction of the full step that a link takes, above 0 and at most 1.
        starts: How many are tried. With 1, the links only step from their first powers.
    """

    damping: float = 0.7
    starts: int = 6

    message_size = 5
    batched = True
    needs_continuous_powers = True
    objective = "energy-efficiency"
    defends = ("sinr_min", "sinr_max")

    def __post_init__(self) -> None:
        if not 0 < self.damping <= 1:
            raise InputError(f"damping must be above 0 and at most 1, not {self.damping:g}")
        if self.starts < 1:
            raise InputError(f"starts must be at least 1, not {self.starts}")

    def start(self, obs: Observation) -> PolicyMemory:
        link = EfficiencyLink(obs)
        rows, channels = link.power.shape
        return {
            # The power that the link holds. Less is sent if it is off, or under protection.
            "power": link.power,
            "multipliers": np.zeros((rows, 3, channels)),
            # The start that the power is from, and the best so far.
            "start": np.full((rows, 1), self._schedule(obs.slot, channels)[0]),
            "best_ratio": np.zeros((rows, 1)),
            "best_power": link.power,
            "best_multipliers": np.zeros((rows, 3, channels)),
            # What the link would gain alone on each channel, or 0 if it has led a start there.
            "surplus": np.zeros((rows, channels)),
            "has_led": np.zeros((rows, channels), dtype=bool),
            # Each other link's newest price and surplus on each channel.
            "heard": np.zeros((rows, channels, obs.links, _OF_ONE_CHANNEL)),
            # When each other link's newest message was sent, and when it came.
            "sent_at": np.full((rows, obs.links), -np.inf),
            "came_at": np.full((rows, obs.links), -np.inf),
        }

    def send(self, obs: Observation, memory: PolicyMemory, inbox: Inbox | None) -> Array:
        link = EfficiencyLink(obs)
        channel = [obs.slot % link.channels]
        price = link.price(memory["multipliers"])[:, channel]
        message = [price, memory["surplus"][:, channel], link.rate, link.consumed, link.shortfall]
        return np.minimum(np.hstack(message), HUGE)

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Array:
        link = EfficiencyLink(obs)
        totals = _receive(obs.slot, link.channels, memory, inbox)
        ratio = (link.rate + totals[:, [_RATE]]) / (link.consumed + totals[:, [_CONSUMED]] + TINY)

        start, is_holding = self._schedule(obs.slot, link.channels)
        next_start, _ = self._schedule(obs.slot + 1, link.channels)
        if not is_holding:
            prices = memory["heard"][..., _PRICE]
            memory["power"], memory["multipliers"] = link.step(
                memory["power"], memory["multipliers"], prices, ratio, self.damping
            )
        if not is_holding and start < self.starts:
            _, surplus = link.best_alone(np.maximum(ratio, memory["best_ratio"]))
            memory["surplus"] = np.where(memory["has_led"], 0.0, surplus)
        if next_start > start:
            # Powers that miss a minimum SINR must not win by that.
            _remember_if_best(memory, ratio * np.exp(-link.shortfall - totals[:, [_SHORTFALL]]))
        # A link that slept through the end of a start catches up here.
        if (memory["start"] < next_start).any():
            self._begin(next_start, obs, link, memory)
        return link.sent(memory["power"])

    def _schedule(self, slot: int, channels: int) -> tuple[int, bool]:
        """The start that a slot belongs to, or `starts` after all, and whether powers are held."""
        stepping = _STEPPING_SLOTS + channels - 1
        start, slot_in_start = divmod(slot, stepping + _HOLDING_SLOTS + channels - 1)
        if start >= self.starts or self.starts == 1:
            return self.starts, False
        return start, slot_in_start >= stepping

    def _begin(
        self, start: int, obs: Observation, link: EfficiencyLink, memory: PolicyMemory
    ) -> None:
        """Puts the links that are not yet at this start on its first powers."""
        is_behind = memory["start"] < start
        multipliers = memory["best_multipliers"]
        power_alone, _ = link.best_alone(memory["best_ratio"])
        if start == self.starts:
            wanted = memory["best_power"]
        elif start in _LEADER_STARTS:
            best_of_others = memory["heard"][..., _SURPLUS].max(axis=2)
            leads = is_behind & (memory["surplus"] > 0) & (memory["surplus"] >= best_of_others)
            memory["has_led"] = memory["has_led"] | leads
            wanted = np.where(leads, power_alone, 0.0)
        elif start == _QUIET_START:
            wanted = np.minimum(power_alone, link.power_for(_QUIET_SNR))
        else:
            wanted = np.where(obs.rng.random(link.channels) < 0.5, power_alone, 0.0)
        memory["power"] = np.where(is_behind, link.within_limits(wanted), memory["power"])
        memory["multipliers"] = np.where(is_behind[..., None], multipliers, memory["multipliers"])
        memory["start"] = np.maximum(memory["start"], start)


def _receive(slot: int, channels: int, memory: PolicyMemory, inbox: Inbox) -> Array:
    """Stores what others said of each channel. Returns their messages' sums, `[row, number]`."""
    sent_at = slot - inbox.age
    memory["came_at"] = np.where(sent_at > memory["sent_at"], slot, memory["came_at"])
    memory["sent_at"] = sent_at
    is_present = (slot - memory["came_at"] < _SILENT_SLOTS)[..., None]
    values = np.where(is_present, np.clip(inbox.values, 0.0, HUGE), 0.0)

    channel = np.where(np.isfinite(sent_at), sent_at, 0.0) % channels
    is_of_channel = channel[:, None, :, None] == np.arange(channels)[:, None, None]
    is_replaced = is_of_channel | ~is_present[:, None]
    memory["heard"] = np.where(is_replaced, values[:, None, :, :_OF_ONE_CHANNEL], memory["heard"])
    return values.sum(axis=1)


def _remember_if_best(memory: PolicyMemory, ratio: Array) -> None:
    is_best = ratio > _CLEARLY_BETTER * memory["best_ratio"]
    memory["best_ratio"] = np.where(is_best, ratio, memory["best_ratio"])
    memory["best_power"] = np.where(is_best, memory["power"], memory["best_power"])
    memory["best_multipliers"] = np.where(
        is_best[..., None], memory["multipliers"], memory["best_multipliers"]
    )
