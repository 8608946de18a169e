"""Proportional-fair scheduling in cells: on each channel, a station serves one user a slot.

Each user's link is a process of its own, so one of them must speak for the station. They take
turns at it, slot by slot, and the one whose turn it is is the *scheduler*. In the first round of
a slot, each user bids its achievable rate times its weight from `fair_weights.py`. In the second,
the scheduler grants the next slot to the best bid that it has heard, which may be its own.

A user transmits only with a grant of this very slot. There is one scheduler, and it names one user.
So a lost or late message, or a user that sleeps or restarts, can leave a station idle, but cannot
make it serve two. Each message ends in a check number, and one that fails it counts as lost.

A bid also carries the user's *load*, with which the others take it out of their interference:
its received power in mW in an uplink, and its transmitted power in a downlink.

A *row* is one link of a batch. Values are `[row, channel]`, and those about the station's users
`[row, user, channel]`.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...base.errors import InputError
from ...base.numerics import AnyArray, Array, Mask
from ...policies.base import MOST_ROUNDS, Policy, PolicyMemory
from ...policies.observation import Inbox, Observation
from ...problem.levels import is_in_range
from ...problem.rates import rate_of
from . import fair_weights
from .fair_weights import bounded

_CHECK_TOLERANCE = 1e-12


def _by_channel(values: Array) -> Array:
    """An observation's values, with a channel axis even if there is one channel."""
    return values.reshape(len(values), -1)


def _check_number(value: Array, load: Array, slot: int) -> Array:
    """Its irrational factors keep a scaled, shifted, rounded or replayed message from passing."""
    return math.pi * value + math.e * load + math.sqrt(2) * (slot + 1)


def _message(obs: Observation, value: Array, load: Array) -> Array:
    """`[row, 3 * channel]`. `value` is a bid, or a grant: the number of a link, from 1."""
    return np.concatenate([value, load, _check_number(value, load, obs.slot)], axis=1)


def _from_station(obs: Observation, inbox: Inbox) -> tuple[Array, Array, Mask]:
    """The values and loads of the station's other users, and where they are sound; else zeros."""
    users: AnyArray = obs.station_links
    rows = np.arange(len(users))[:, None]
    value, load, check = np.moveaxis(inbox.values[rows, users].reshape(*users.shape, 3, -1), 2, 0)
    error = np.abs(check / _check_number(value, load, obs.slot) - 1)
    is_sound = (inbox.fresh[rows, users] & (users >= 0))[:, :, None] & (error < _CHECK_TOLERANCE)
    return np.where(is_sound, value, 0.0), np.where(is_sound, load, 0.0), is_sound


def _power_if_served(obs: Observation) -> Array:
    """An even share of the link's budget on each channel, within its mask and on its levels."""
    mask = _by_channel(obs.mask)
    power = np.minimum(mask, obs.p_max[:, None] / mask.shape[1])
    levels = obs.power_levels[:, None]
    fits = is_in_range(levels, 0.0, power[:, :, None])
    highest_within = np.where(fits, levels, 0.0).max(axis=2, initial=0.0)
    return np.where(np.isfinite(levels).any(axis=2), highest_within, power)


@dataclass
class StationPf(Policy):
    """Each station serves the user with the best ratio of achievable rate to mean rate.

    Attributes:
        window: The slots over which a user averages its rate.
        repeats: Further rounds in which the users repeat the grant, so that fewer slots are idle
            when messages are lost.
    """

    window: int = 500
    repeats: int = 0

    message_size = 3
    message_per_channel = True
    batched = True
    needs_cells = True
    silent_unless_told = True
    objective = "proportional-fair"
    defends = ("mean_rate_min", "station_p_max")

    def __post_init__(self) -> None:
        fair_weights.check_window(self.window)
        if not 0 <= self.repeats <= MOST_ROUNDS - 2:
            raise InputError(f"repeats: it must be from 0 to {MOST_ROUNDS - 2}, not {self.repeats}")
        self.rounds = 2 + self.repeats

    def start(self, obs: Observation) -> PolicyMemory:
        noise = _by_channel(obs.noise)
        return fair_weights.first_memory(obs) | {
            "round": np.zeros(len(noise)),
            "from_outside": noise.copy(),
            "bid": np.zeros(noise.shape),
            "grant": np.zeros(noise.shape),
        }

    def send(self, obs: Observation, memory: PolicyMemory, inbox: Inbox | None) -> Array:
        if inbox is None:
            memory["round"][:] = 0
            memory["bid"] = self._bid(obs, memory)
            memory["grant"][:] = 0.0
            # A station's users share a receiver in an uplink, and a transmitter in a downlink.
            gain = np.where(obs.is_uplink[:, None], _by_channel(obs.direct_gain), 1.0)
            return _message(obs, memory["bid"], bounded(gain * _by_channel(obs.power)))
        memory["round"] += 1
        if memory["round"][0] == 1:
            bids, loads, is_sound = _from_station(obs, inbox)
            self._measure_outside(obs, memory, loads, is_sound)
            memory["grant"] = self._grant(obs, memory["bid"], bids)
        else:
            self._hear_grant(obs, memory, inbox)
        return _message(obs, memory["grant"], np.zeros_like(memory["grant"]))

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Array:
        self._hear_grant(obs, memory, inbox)
        is_served = memory["grant"] == obs.index[:, None] + 1
        return np.where(is_served, _power_if_served(obs), 0.0).reshape(obs.power.shape)

    def _bid(self, obs: Observation, memory: PolicyMemory) -> Array:
        snr_gap = _by_channel(obs.snr_gap)
        sinr_cap = _by_channel(obs.sinr_cap)
        rate = rate_of(_by_channel(obs.sinr), snr_gap, sinr_cap).sum(axis=1)
        weight = fair_weights.updated_weight(obs, memory, rate, self.window)
        power = _power_if_served(obs)
        interference = memory["from_outside"] + _by_channel(obs.self_interference) * power
        sinr = _by_channel(obs.direct_gain) * power / interference
        return bounded(weight[:, None] * rate_of(sinr, snr_gap, sinr_cap))

    def _measure_outside(
        self, obs: Observation, memory: PolicyMemory, loads: Array, is_sound: Mask
    ) -> None:
        """Keep the noise and the interference from other cells, if the station's part is known."""
        power = _by_channel(obs.power)
        gain = np.where(obs.is_uplink[:, None], 1.0, _by_channel(obs.direct_gain))
        from_station = gain * loads.max(axis=1) + _by_channel(obs.self_interference) * power
        other_users = (obs.station_links >= 0).sum(axis=1, keepdims=True) - 1
        is_known = (power > 0) | loads.any(axis=1) | (is_sound.sum(axis=1) == other_users)
        outside = np.fmax(_by_channel(obs.interference) - from_station, _by_channel(obs.noise))
        memory["from_outside"] = np.where(is_known, outside, memory["from_outside"])

    def _grant(self, obs: Observation, own_bid: Array, bids: Array) -> Array:
        """The scheduler's choice. It is 0 at all other users, and where nobody can be served."""
        users: AnyArray = obs.station_links
        rows = np.arange(len(users))
        count = np.maximum((users >= 0).sum(axis=1), 1)
        is_scheduler = users[rows, obs.slot % count] == obs.index
        bids = np.where((users == obs.index[:, None])[:, :, None], own_bid[:, None], bids)
        best_user = np.take_along_axis(users, bids.argmax(axis=1), axis=1)
        return np.where(is_scheduler[:, None] & (bids.max(axis=1) > 0), best_user + 1.0, 0.0)

    def _hear_grant(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> None:
        grants, _, _ = _from_station(obs, inbox)
        memory["grant"] = np.maximum(memory["grant"], grants.max(axis=1))
