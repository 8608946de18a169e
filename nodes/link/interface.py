"""What a link does in a slot, and the wrappers through which the world reaches it.

    power  ->  observe  ->  message  ->  exchange  ->  act

A link puts its power on the air, learns its SINR, sends a message, hears the others' messages,
and steps. A `CoreLink` does just that. Everything else that can happen to a link is a wrapper
around it, which changes what passes in or out:

    Absence( faults( Protection( CoreLink ) ) )

A run has only the wrappers that it needs. Each object stands for a group of links at once. Its
values are arrays `[trial, channel, link]`, or floats if the group is one link on one channel.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from ..base.memory import Memory
from ..base.numerics import Array, Condition, Doubles, Value
from ..kernels.base import GradientErrors
from ..policies.observation import Inbox
from ..rules.layout import Rows, StateLayout
from .local_csi import LocalCsi


@dataclass(slots=True)
class Measurement:
    """What the links' receivers measure in a slot. Each wrapper may change it on its way in.

    Attributes:
        sinr: Linear.
        signal: The power received from the link's own transmitter, in mW.
        interference: With the noise, in mW, as the link infers it.
        measured_in: The slot that `interference` is from.
        listening: Where the link is awake and on the air, so that it can measure.
        usable: Where `interference` is good enough to step on.
        gains: Those of `Exchange.gains`, if a fault has changed them before a policy sees them.
    """

    slot: int
    sinr: Value
    signal: Value
    interference: Value
    measured_in: Value
    listening: Condition = True
    usable: Condition = True
    gains: Array | None = None


@dataclass(slots=True)
class Exchange:
    """The messages that reach the links in a round. Each wrapper may change it on its way in.

    Attributes:
        round: Which of the slot's messages these are, from 0.
        values: For each number of the message, and then of the permits, an array by sender:
            `[trial, channel, sender]`, or `[trial, channel, link, sender]` once links have heard
            different things. A silent sender has NaN. On the reversed network there are no
            senders, and each value is the sum that a link measures.
        gains: `[channel, link, sender]`: from each link to each sender's receiver, as the link
            believes them. None on the reversed network.
        sent: What these links sent themselves in the round.
        power: What they transmitted, in mW.
        sinr: The SINR that came with the round, before any fault.
        listening: Where the link is awake.
        complete: Where it has heard enough to step, by the receiver's policy.
        inbox: For a `Policy`: what each link holds of the others' messages.
    """

    slot: int
    round: int
    values: list[Value | Doubles]
    gains: Array | Doubles | None
    sent: list[Value]
    power: Value
    sinr: Value
    listening: Condition = True
    complete: Condition = True
    inbox: Inbox | None = None


class Link(Protocol):
    """A group of links, with or without wrappers."""

    def power(self, slot: int, radio_off: Condition) -> Value:
        """Begin a slot, and return the transmit power in mW."""
        ...

    def observe(self, measurement: Measurement) -> None: ...

    def message(self, slot: int, round_number: int | None) -> list[Value]:
        """The numbers to broadcast in a round. With None, they only fill their rows of a report."""
        ...

    def exchange(self, exchange: Exchange) -> None: ...

    def act(self, slot: int, awake: Condition, errors: GradientErrors | None) -> None:
        """End the slot with a step."""
        ...

    def learn(self, csi: LocalCsi) -> None:
        """Take new gains and limits, and keep the state."""
        ...

    def restart(self, slot: int, links: Condition) -> None:
        """Let these links, `[trial, 1, link]`, start afresh with nothing remembered."""
        ...


class CoreLink(Link, Protocol):
    """The link inside all wrappers: a `RuleLink` or a `PolicyLink`.

    Attributes:
        memory: What must outlast a round, besides the rows.
    """

    layout: StateLayout
    memory: Memory

    @property
    def rows(self) -> Rows:
        """The state, the last gradient and the wanted power, in the order of `layout`."""
        ...

    @property
    def log_power(self) -> Value:
        """y, which is ln of the power in mW that the method wants."""
        ...

    def set_log_power(self, log_power: Value) -> None:
        """Overrule the method. It goes on from this power."""
        ...

    def aim_at(self, limits: Mapping[str, Value]) -> None:
        """Show the method these limits at its receiver in mW, in place of the true ones."""
        ...

    def expected_signal(self) -> Value:
        """In mW, from the direct gain that the link last learned."""
        ...

    def restore(self, table: Array) -> None:
        """Go on from a report, `[row, trial, channel, link]`."""
        ...


class Wrapper:
    """A `Link` that passes everything on to the one inside. A subclass changes what it needs to."""

    def __init__(self, inner: Link) -> None:
        self.inner = inner

    def power(self, slot: int, radio_off: Condition) -> Value:
        return self.inner.power(slot, radio_off)

    def observe(self, measurement: Measurement) -> None:
        self.inner.observe(measurement)

    def message(self, slot: int, round_number: int | None) -> list[Value]:
        return self.inner.message(slot, round_number)

    def exchange(self, exchange: Exchange) -> None:
        self.inner.exchange(exchange)

    def act(self, slot: int, awake: Condition, errors: GradientErrors | None) -> None:
        self.inner.act(slot, awake, errors)

    def learn(self, csi: LocalCsi) -> None:
        self.inner.learn(csi)

    def restart(self, slot: int, links: Condition) -> None:
        self.inner.restart(slot, links)
