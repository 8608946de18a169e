"""Faults of a message on its way, such as loss, delay, a partition or a flipped bit."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.broadcasting import both, choose, negated
from ..base.numerics import Condition, Value
from .base import LOST, DeliveryFault, Site, VectorSite, require

MOST_DELAY = 1000


@dataclass(frozen=True, kw_only=True)
class Drop(DeliveryFault):
    """Loses each message independently."""

    needs_probability: ClassVar[bool] = True


@dataclass(frozen=True, kw_only=True)
class GilbertElliott(DeliveryFault):
    """Loss in bursts: a two-state Markov chain for each value, started from its stationary law."""

    by_trial: ClassVar[tuple[str, ...]] = ("to_bad", "to_good", "loss_good", "loss_bad")
    to_bad: float
    to_good: float
    loss_good: float = 0.0
    loss_bad: float = 1.0

    def __post_init__(self) -> None:
        for name in ("to_bad", "to_good", "loss_good", "loss_bad"):
            require(0 <= getattr(self, name) <= 1, f"{name} must be from 0 to 1")
        require(self.to_bad + self.to_good > 0, "to_bad and to_good cannot both be 0")

    def prepare(self, site: Site) -> None:
        site.remember("chance_of_bad", self.to_bad / (self.to_bad + self.to_good))

    def strikes(self, site: Site) -> Condition:
        chance = site.arrays["chance_of_bad"]
        bad = site.uniform(1) < chance
        chance[...] = np.where(bad, 1.0 - self.to_good, self.to_bad)
        return site.uniform(2) < np.where(bad, self.loss_bad, self.loss_good)


@dataclass(frozen=True, kw_only=True)
class _Late(DeliveryFault):
    """Holds messages for `delay` slots plus 0 to `jitter` more.

    Of two due in one slot, the newer is delivered.
    """

    delay: int
    jitter: int = 0

    def __post_init__(self) -> None:
        require(self.delay >= 0 and self.jitter >= 0, "delay and jitter must not be negative")
        require(
            self.delay + self.jitter <= MOST_DELAY,
            f"delay plus jitter is limited to {MOST_DELAY} slots",
        )

    def longest_delay(self) -> int:
        return self.delay + self.jitter

    def prepare(self, site: Site) -> None:
        site.remember_ring("values", 0.0, self.longest_delay() + 1)
        site.remember_ring("stamps", LOST, self.longest_delay() + 1)

    def _send(self, value: Value, stamp: Value, wait: int, which: Condition, site: Site) -> None:
        """Put messages into the place of the slot in which they are due."""
        if which is False:
            return
        values = site.rings["values"]
        stamps = site.rings["stamps"]
        due = (site.slot + wait) % len(stamps)
        is_newer = both(which, stamp > stamps[due])
        values[due] = choose(is_newer, value, values[due])
        stamps[due] = choose(is_newer, stamp, stamps[due])

    def _arrivals(
        self, value: Value, stamp: Value, on_time: Condition, site: Site
    ) -> tuple[Value, Value]:
        self._send(value, stamp, 0, on_time, site)
        if self.jitter:
            extra_wait = np.floor(site.uniform() * (self.jitter + 1))
            for wait in range(self.jitter + 1):
                is_due = both(site.hit, extra_wait == wait)
                self._send(value, stamp, self.delay + wait, is_due, site)
        else:
            self._send(value, stamp, self.delay, site.hit, site)
        stamps = site.rings["stamps"]
        now = site.slot % len(stamps)
        arrived = site.rings["values"][now], stamps[now]
        stamps[now] = LOST
        return arrived


@dataclass(frozen=True, kw_only=True)
class Delay(_Late):
    """Delivers a message `delay` slots late, and up to `jitter` more."""

    def deliver(self, value: Value, stamp: Value, site: Site) -> tuple[Value, Value]:
        return self._arrivals(value, stamp, negated(site.hit), site)


@dataclass(frozen=True, kw_only=True)
class Duplicate(_Late):
    """The message arrives on time, and a copy of it later."""

    delay: int = 1

    def deliver(self, value: Value, stamp: Value, site: Site) -> tuple[Value, Value]:
        return self._arrivals(value, stamp, True, site)


@dataclass(frozen=True, kw_only=True)
class Partition(DeliveryFault):
    """No price passes between groups. Links count from 1; those not listed form one more group."""

    targets: ClassVar[tuple[str, ...]] = ("price",)
    groups: list[list[int]]

    def __post_init__(self) -> None:
        members = [link for group in self.groups for link in group]
        require(
            bool(members) and len(set(members)) == len(members),
            "groups must list links, each at most once",
        )

    def prepare(self, site: Site) -> None:
        side = np.zeros(site.scope.network_size)
        for number, group in enumerate(self.groups, start=1):
            side[np.array(group, dtype=int) - 1] = number
        site.arrays["side"] = side

    def strikes(self, site: Site) -> Condition:
        return site.arrays["side"][site.receiver] != site.arrays["side"][site.sender]


@dataclass(frozen=True, kw_only=True)
class Range(DeliveryFault):
    """A link hears only those within `distance` metres, or those it reaches with `min_gain_db`."""

    targets: ClassVar[tuple[str, ...]] = ("price",)
    distance: float | None = None
    min_gain_db: float | None = None

    def __post_init__(self) -> None:
        require(
            (self.distance is None) != (self.min_gain_db is None),
            "give either distance or min_gain_db",
        )
        require(self.distance is None or self.distance >= 0, "distance must not be negative")

    def strikes(self, site: Site) -> Condition:
        csi = site.scope.csi
        if self.distance is not None:
            assert csi.distance is not None
            return csi.distance[..., site.sender] > self.distance
        assert csi.cross is not None and self.min_gain_db is not None
        gains = csi.cross[..., site.sender]
        if isinstance(site, VectorSite):
            # A message belongs to no channel, so the best one counts.
            gains = gains.max(axis=-3, keepdims=True)
        return gains < np.power(10.0, self.min_gain_db / 10.0)


@dataclass(frozen=True, kw_only=True)
class BitFlip(DeliveryFault):
    """Flips one bit of the IEEE 754 double, drawn from `bits` (63 is the sign).

    A checksum turns that into a loss.
    """

    needs_probability: ClassVar[bool] = True
    checksum: bool = False
    bits: tuple[int, int] = (0, 63)

    def __post_init__(self) -> None:
        require(
            0 <= self.bits[0] <= self.bits[1] <= 63, "bits must be [lowest, highest], from 0 to 63"
        )

    def deliver(self, value: Value, stamp: Value, site: Site) -> tuple[Value, Value]:
        if self.checksum or site.hit is False:
            return super().deliver(value, stamp, site)
        lowest, highest = self.bits
        bit = np.asarray(lowest + site.uniform() * (highest - lowest + 1)).astype(np.uint64)
        bits = np.full(site.shape, value, dtype=np.float64).view(np.uint64)
        flipped = (bits ^ (np.uint64(1) << bit)).view(np.float64)
        hit = site.hit
        if site.message_size > 1:
            hit = both(hit, site.channel == np.floor(site.uniform(2) * site.message_size))
        return np.where(hit, flipped, value), stamp
