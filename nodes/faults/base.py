"""What a fault is, and what it may see of the place where it acts.

A fault is a frozen dataclass whose fields are its scenario keys. Where and when it acts, and with
what probability, is the business of its `Placement`, so every fault can be narrowed in the same
way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from ..base import draws
from ..base.broadcasting import choose
from ..base.memory import Memory
from ..base.numerics import Array, Condition, Value

MESSAGES = ("price", "sinr")
GRADIENTS = ("gradient", "gradient_z", "dual_gradient")
LOST = -np.inf
"""The stamp of a value that did not arrive.

Any other stamp is the slot in which the value was sent.
"""


@dataclass(frozen=True)
class Placement:
    """One entry of a scenario's `[[faults]]`.

    Links and channels count from 0 here; None means all.
    """

    kind: str
    on: str
    parameters: dict[str, Any] = field(default_factory=dict[str, Any])
    probability: float = 1.0
    senders: list[int] | None = None
    receivers: list[int] | None = None
    channels: list[int] | None = None
    first_slot: int = 0
    last_slot: int | None = None
    number: int = 0
    """Its place in the scenario's list, which enters its draws."""
    injected: bool = False
    """Whether it was added to a running cluster.

    The links then know nothing of it until the slot before its first.
    """

    def covers(self, slot: int) -> bool:
        return self.first_slot <= slot and (self.last_slot is None or slot <= self.last_slot)


class Surroundings(Protocol):
    """What links know of the others, `[..., own link, other link]`."""

    @property
    def cross(self) -> Array | None: ...

    @property
    def distance(self) -> Array | None: ...


class FaultScope:
    """What all faults of one group of links share: the links, their gains, and the memory."""

    def __init__(
        self,
        csi: Surroundings,
        channels: int,
        links: list[int],
        network_size: int,
        seeds: list[int],
    ) -> None:
        self.csi = csi
        self.links = np.array(links)
        self.network_size = network_size
        self.seeds = np.array(seeds, dtype=np.uint64)
        self.shape = (len(seeds), channels, len(links))
        self.memory = Memory()

    def remember(self, name: str, shape: tuple[int, ...], initial: float) -> Array:
        """An array that is saved and restored with the link. Change it in place."""
        return self.memory.array(name, shape, initial)


class Site:
    """What a fault's methods are given: its random numbers, its memory and the slot.

    Attributes:
        shape: Of the values: `(seed, channel, link)`, or `(seed, channel, receiver, sender)` for
            prices and gains.
        slot: The present one.
        hit: Where the fault acts in this slot: True, False, or a mask that broadcasts to `shape`.
        arrays: What `remember` has made, by name.
        receiver: The index, from 0, of the link that each value belongs to. It broadcasts to
            `shape`.
        sender: The same of the link that a price comes from.
        channel: The same of the channel.

    Example:
        >>> class Drift(sinrlab.ValueFault):
        ...     def prepare(self, site):
        ...         site.remember("db", 0.0)
        ...     def distort(self, value, site):
        ...         site.arrays["db"] += 0.1 * site.normal()
        ...         return value * 10 ** (site.arrays["db"] / 10)
        >>> sinrlab.register("drift", Drift)
        >>> sinrlab.run("paper", faults=["drift:sinr"], engine="inline", slots=10).status
        'finished'
    """

    message_size = 1
    """How many of the values make one message. It is more than 1 only for a `Policy`."""

    def __init__(
        self,
        scope: FaultScope,
        number: int,
        shape: tuple[int, ...],
        part: int,
        floats: bool,
        shares_draws: bool = False,
        senders: Sequence[int] | None = None,
        parts: int | None = None,
    ) -> None:
        """`part` numbers the values of a message. With `shares_draws` all meet the same fate.

        Only these `senders` are on the last axis, if they are given. A message of several `parts`
        has them in front.
        """
        self.scope = scope
        self.shape = shape if parts is None else (parts, *shape)
        self.slot = 0
        self.hit: Condition = True
        self.arrays: dict[str, Array] = {}
        self.rings: dict[str, list[Value]] = {}
        by_sender = len(shape) == 4
        tail = (1,) if by_sender else ()
        self.receiver = scope.links.reshape(-1, *tail)
        self.sender = self.receiver
        if by_sender:
            self.sender = np.array(senders or range(scope.network_size))
        self.channel = np.arange(shape[1]).reshape(-1, 1, *tail)
        self._prefix = (scope.seeds.reshape(-1, 1, 1, *tail), number, 0 if shares_draws else part)
        self.floats = floats
        self._name = f"fault {number}.{part}"
        self._streams: dict[tuple[int, bool], draws.Stream] = {}

    @property
    def context(self) -> FaultScope:
        """The name that the first release gave `scope`."""
        return self.scope

    def keys(self, stream: int, normal: bool = False) -> draws.Keys:
        return draws.keys_of(
            *self._prefix, 2 * stream + normal, self.channel, self.receiver, self.sender
        )

    def _draw(self, stream: int, normal: bool) -> Value:
        found = self._streams.get((stream, normal))
        if found is None:
            found = draws.Stream(
                self.keys(stream, normal), draws.normal if normal else draws.uniform, self.floats
            )
            self._streams[stream, normal] = found
        return found.at(self.slot)

    def uniform(self, stream: int = 1) -> Value:
        """This slot's draws in (0, 1), one a value.

        Other streams are independent; 0 decides `probability`.
        """
        return self._draw(stream, False)

    def normal(self, stream: int = 1) -> Value:
        """This slot's standard normal draws."""
        return self._draw(stream, True)

    def remember(self, name: str, initial: float, depth: int | None = None) -> None:
        """Make `arrays[name]`, with one entry a value, or `depth` of them. Call it in `prepare`."""
        shape = self.shape if depth is None else (depth, *self.shape)
        self.arrays[name] = self.scope.remember(f"{self._name} {name}", shape, initial)

    def remember_ring(self, name: str, initial: float, depth: int) -> None:
        """Make `rings[name]`, a list of `depth` values whose items are replaced, never changed."""
        self.rings[name] = self.scope.memory.variables(
            f"{self._name} {name}", depth, self.shape, initial
        )


class VectorSite(Site):
    """For a policy's messages of one round. Their numbers lie along the channel axis.

    A fault acts on a message whole or not at all. Only the errors of a `ValueFault` are drawn anew
    for each number.
    """

    def __init__(
        self, scope: FaultScope, number: int, shape: tuple[int, ...], part: int, delivers: bool
    ) -> None:
        super().__init__(scope, number, shape, part, floats=False)
        self.message_size = shape[1]
        self._delivers = delivers

    def keys(self, stream: int, normal: bool = False) -> draws.Keys:
        if stream > 0 and not self._delivers:
            return super().keys(stream, normal)
        return draws.keys_of(*self._prefix, 2 * stream + normal, 0, self.receiver, self.sender)


@dataclass(frozen=True)
class Fault:
    """The base of all faults.

    `__post_init__` raises ValueError for parameters that make no sense.
    """

    targets: ClassVar[tuple[str, ...]] = ()
    needs_probability: ClassVar[bool] = False
    by_trial: ClassVar[tuple[str, ...]] = ()
    """The parameters of a built-in fault that may have one value for each trial of a sweep."""

    def prepare(self, site: Site) -> None:
        """Set up any memory, before the first slot."""

    def longest_delay(self) -> int:
        """In slots, for a fault that holds messages back."""
        return 0

    def strikes(self, site: Site) -> Condition:
        """Where the fault acts in this slot, before its placement narrows that."""
        return True


@dataclass(frozen=True)
class ValueFault(Fault):
    """The base of a fault that changes a number. The fields of a frozen dataclass become its keys.

    A value is a price in 1/mW, a linear SINR or gain, or a gradient. It is an array of
    `site.shape`, or one float. Narrowing to links and slots, `probability` and counting are done
    for you.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Laplace(sinrlab.ValueFault):
        ...     scale: float
        ...     def distort(self, value, site):
        ...         return value + self.scale * np.log(site.uniform(1) / site.uniform(2))
        >>> sinrlab.register("laplace", Laplace)
        >>> faults = ["laplace:gradient:scale=0.02"]
        >>> sinrlab.run("paper", faults=faults, engine="inline", slots=10).status
        'finished'
    """

    targets: ClassVar[tuple[str, ...]] = (*MESSAGES, *GRADIENTS, "cross_gain")

    def distort(self, value: Value, site: Site) -> Value:
        """The changed values, as a new array or float. Only those where the fault acts are kept."""
        raise NotImplementedError


@dataclass(frozen=True)
class DeliveryFault(Fault):
    """The base of a fault that changes whether and when a price or an SINR arrives.

    Override `strikes` to say which messages are lost, or `deliver` to do more. Arrays have the
    shape `site.shape`. A stamp is the slot in which a value was sent, and -inf for none.

    Example:
        >>> class EveryOther(sinrlab.DeliveryFault):
        ...     def strikes(self, site):
        ...         return site.slot % 2 == 1
        >>> sinrlab.register("every_other", EveryOther)
        >>> run = sinrlab.run("paper", faults=["every_other"], engine="inline", slots=10)
        >>> run.summary["faults"][0]["count"]
        450
    """

    targets: ClassVar[tuple[str, ...]] = MESSAGES

    def deliver(self, value: Value, stamp: Value, site: Site) -> tuple[Value, Value]:
        """What arrives in this slot, and its stamps.

        It is called in every slot, since messages may be in flight.
        """
        return value, choose(site.hit, LOST, stamp)


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)
