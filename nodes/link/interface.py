"""What a link does in a slot, and the wrappers through which the world reaches it.

    power  ->  observe  ->  message  ->  exchange  ->  act

A link puts its power on the air, learns its SINR, sends a message, hears the others' messages,
and steps. `RuleLink` does just that. Everything else that can happen to a link is a wrapper
around it, which changes what passes in or out:

    Absence( faults( Protection( RuleLink ) ) )

A run has only the wrappers that it needs. Each object stands for a group of links at once. Its
values are arrays `[trial, channel, link]`, or floats if the group is one link on one channel.
"""

from dataclasses import dataclass
from typing import Protocol

from ..base.numerics import Array, Condition, Doubles, Value
from ..kernels.base import GradientErrors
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
    """

    slot: int
    sinr: Value
    signal: Value
    interference: Value
    measured_in: Value
    listening: Condition = True
    usable: Condition = True


@dataclass(slots=True)
class Inbox:
    """The messages that reach the links in a round. Each wrapper may change it on its way in.

    Attributes:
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
    """

    slot: int
    values: list[Value | Doubles]
    gains: Array | Doubles | None
    sent: list[Value]
    power: Value
    sinr: Value
    listening: Condition = True
    complete: Condition = True


class Link(Protocol):
    """A group of links, with or without wrappers."""

    def power(self, slot: int, radio_off: Condition) -> Value:
        """Begin a slot, and return the transmit power in mW."""
        ...

    def observe(self, measurement: Measurement) -> None: ...

    def message(self, slot: int, is_heard: bool) -> list[Value]:
        """The numbers to broadcast. One that is not `is_heard` is only a part of the report."""
        ...

    def exchange(self, inbox: Inbox) -> None: ...

    def act(self, slot: int, awake: Condition, errors: GradientErrors | None) -> None:
        """End the slot with a step."""
        ...

    def learn(self, csi: LocalCsi) -> None:
        """Take new gains and limits, and keep the state."""
        ...

    def restart(self, slot: int, links: Condition) -> None:
        """Let these links, `[trial, 1, link]`, start afresh with nothing remembered."""
        ...


class Wrapper:
    """A `Link` that passes everything on to the one inside. A subclass changes what it needs to."""

    def __init__(self, inner: Link) -> None:
        self.inner = inner

    def power(self, slot: int, radio_off: Condition) -> Value:
        return self.inner.power(slot, radio_off)

    def observe(self, measurement: Measurement) -> None:
        self.inner.observe(measurement)

    def message(self, slot: int, is_heard: bool) -> list[Value]:
        return self.inner.message(slot, is_heard)

    def exchange(self, inbox: Inbox) -> None:
        self.inner.exchange(inbox)

    def act(self, slot: int, awake: Condition, errors: GradientErrors | None) -> None:
        self.inner.act(slot, awake, errors)

    def learn(self, csi: LocalCsi) -> None:
        self.inner.learn(csi)

    def restart(self, slot: int, links: Condition) -> None:
        self.inner.restart(slot, links)
