"""What a policy is given: its link's own measurements, and the messages that it has heard."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..base.numerics import AnyArray, Array, Mask


@dataclass(eq=False)
class Observation:
    """All that one link knows in a slot. Powers are in mW, and gains and SINRs are linear.

    With one channel the values are floats. With several, those marked "by channel" are arrays, and
    the channel is their first axis. For a `batched` policy, all but `slot` and `links` have one
    more axis in front, with a row for each link of the batch.

    Attributes:
        slot: The present one, from 0.
        links: How many links the network has.
        index: This link's place among them, from 0.
        power: What the link transmits in this slot, by channel.
        sinr: At its receiver, by channel, after any faults.
        interference: With the noise, by channel, after any faults.
        direct_gain: From its transmitter to its receiver, by channel.
        self_interference: The gain with which its own power adds to `interference`, by channel.
        noise: By channel.
        p_max: Its power budget, for all channels together.
        p_min: The least that it may send, by channel.
        mask: The most that it may send, by channel. It is never above `p_max`.
        weight: Its weight in the objective.
        snr_gap, sinr_cap: By channel. Its rate is `log2(1 + min(sinr, sinr_cap) / snr_gap)`.
        power_levels: The only powers that it can send, rising. Empty if it can send any. In a
            batch, a row with fewer levels than the others ends in NaN.
        mean_rate_min: The least rate that it needs on average over time, in bit/s/Hz, or 0.
        circuit_power: What it consumes besides `power / amplifier_efficiency`.
        amplifier_efficiency: From 0 to 1.
        station: In a cellular network, the link's station, from 0. Otherwise -1.
        station_links: The `index` of each link that its station serves at present, its own among
            them, rising. Empty without cells. In a batch, a shorter row ends in -1.
        is_uplink: Whether the network has cells whose users transmit.
        limits: Its other constraints by their scenario keys, such as `limits["sinr_min"]`. One
            that is not set is inf, or for a minimum 0 or -inf.
        gains_out: `[link]`, by channel: from its transmitter to each link's receiver, as of the
            last training. Its own entry is 0.

    Example:
        >>> def half_power(obs):
        ...     return obs.p_max / 2 if obs.sinr > 1 else obs.p_max
        >>> sinrlab.run("paper", method=half_power, engine="inline", slots=5).slots
        5
    """

    slot: int
    links: int
    index: Any
    power: Any
    sinr: Any
    interference: Any
    direct_gain: Any
    self_interference: Any
    noise: Any
    p_max: Any
    p_min: Any
    mask: Any
    weight: Any
    snr_gap: Any
    sinr_cap: Any
    power_levels: Array
    mean_rate_min: Any
    circuit_power: Any
    amplifier_efficiency: Any
    station: Any
    station_links: AnyArray
    is_uplink: Any
    limits: Mapping[str, Any]
    gains_out: Array
    _gains_in: Array | None = field(repr=False)
    _make_rng: Callable[[], Any] = field(repr=False)

    @property
    def gains_in(self) -> Array:
        """`[link]`, by channel: from each link's transmitter to this receiver. Its own entry is 0.

        A real link cannot measure these alone, so a policy must declare `needs_incoming_gains`.
        """
        if self._gains_in is None:
            raise AttributeError(
                "obs.gains_in is given only to a Policy that sets needs_incoming_gains = True"
            )
        return self._gains_in

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend only on the run's seed, the link, the slot and the call.

        For a `batched` policy it has `random`, `uniform`, `normal` and `integers`, and each puts
        the batch axis in front of the `size` that is asked for.
        """
        return self._make_rng()


@dataclass(eq=False)
class Inbox:
    """The other links' messages in one round of a slot, by sender.

    For a `batched` policy, each array has the batch axis in front.

    Attributes:
        values: `[link, message_size]`: the newest message held from each link in this round of a
            slot. It is zeros for the link itself, and for one that was never heard.
        fresh: `[link]`: whether that message is of this slot.
        age: `[link]`: how many slots old it is. It is inf if there is none.

    Example:
        >>> class Quietest(sinrlab.Policy):
        ...     message_size = 1
        ...     def send(self, obs, memory, inbox):
        ...         return [obs.sinr]
        ...     def act(self, obs, memory, inbox):
        ...         others = inbox.values[inbox.fresh, 0]
        ...         return obs.p_max if (obs.sinr < others).all() else obs.p_max / 10
        >>> sinrlab.run("paper", method=Quietest, engine="inline", slots=5).slots
        5
    """

    values: Array
    fresh: Mask
    age: Array

    def rows(self, which: int | AnyArray) -> "Inbox":
        """Internal: a copy of one row of a batch, or of several."""
        return Inbox(
            np.array(self.values[which]), np.array(self.fresh[which]), np.array(self.age[which])
        )
