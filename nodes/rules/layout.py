"""What a rule declares about its message and its state, in the form that the engines use."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ..base.numerics import Array, Value
from .base import Rule
from .catalogue import published_by
from .policy_rule import PolicyRule

Rows: TypeAlias = Sequence[Value] | Array
"""The numbers of a group of links in the order of a `StateLayout`, one value per row."""


@dataclass(frozen=True)
class MessageSpec:
    """What each link broadcasts in a slot.

    Attributes:
        names: One for each number of a message, on each channel. They are lost or late together.
        follows_sinr: Whether a message needs the SINR of its own slot. If not, it goes out with
            the power, and a slot takes one round of the protocol less.
        rounds: How many messages a link sends in a slot.
        vector_size: The signed numbers in a policy's message. They take the place of the `names`,
            and belong to no channel.
    """

    names: tuple[str, ...]
    follows_sinr: bool = False
    rounds: int = 1
    vector_size: int = 0

    @property
    def size(self) -> int:
        return self.vector_size or len(self.names)

    @property
    def rounds_per_slot(self) -> int:
        """How often a link reports and is answered in a slot."""
        return self.rounds + 1 if self.follows_sinr else self.rounds


class StateLayout:
    """The order of a link's rows: its state, the gradient that led to it, and its power in mW.

    Attributes:
        has_price: Whether the rule sends a price.
        has_messages: Whether it sends anything: a price, or the vectors of a policy.
        message: Its numbers are entries of the state. A rule without messages sends a price of 0.
        variables: The names that have a gradient: the primal variables, then the multipliers.
        state: Those names, then the rule's private ones, then any other that it sends.
        returned: Those of them that `start` and `step` must return.
        per_link: The names that a link has once, not once for each channel.
        applied: The rows of the gradient, as faults have changed it.
        power: The row of the power.
    """

    def __init__(self, rule: Rule) -> None:
        published = published_by(rule)
        self.has_price = bool(published)
        self.message = MessageSpec(published or ("price",), follows_sinr=rule.exchanges == 2)
        if isinstance(rule, PolicyRule) and rule.declared.message_size:
            policy = rule.declared
            size = int(policy.message_size)
            if policy.message_per_channel:
                size *= rule.link.channels
            self.message = MessageSpec(("price",), True, int(policy.rounds), size)
        self.has_messages = self.has_price or self.message.vector_size > 0
        self.primal = tuple(rule.primal)
        self.variables = (*rule.primal, *rule.dual)
        self.state = (*self.variables, *rule.private)
        self.state += tuple(name for name in self.message.names if name not in self.state)
        self.returned = tuple(name for name in self.state if self.has_price or name != "price")
        self.per_link = tuple(rule.per_link)
        self.applied = slice(len(self.state), len(self.state) + len(self.variables))
        self.power = self.applied.stop
