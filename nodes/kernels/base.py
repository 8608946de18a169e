"""The protocol of a kernel, and the translation between rows and a rule's dictionaries."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from ..base.numerics import Value
from ..problem.local import LocalProblem
from ..rules.base import Rule, State
from ..rules.layout import Rows, StateLayout

GradientErrors: TypeAlias = Callable[[list[Value]], list[Value]]
"""From the true gradient to the one that is followed, both in the order of the variables."""


class RuleFactory(Protocol):
    """Builds a rule on the given links."""

    def __call__(self, link: LocalProblem) -> Rule: ...

    def key(self) -> Hashable:
        """Equal for two factories whose rules do the same arithmetic."""
        ...


class Kernel(Protocol):
    """A rule for a group of links. Values are floats or arrays `[trial, channel, link]`.

    Attributes:
        layout: The order of the rows.
    """

    layout: StateLayout

    def learn(self, problem: LocalProblem) -> None:
        """Take the links' new gains and limits."""
        ...

    def aim_at(self, limits: Mapping[str, Value]) -> None:
        """Show the rule these limits at its receiver in mW, in place of the true ones."""
        ...

    def start(self) -> list[Value]:
        """The state before the first slot."""
        ...

    def reprice(self, rows: Rows, interference: Value) -> Value:
        """The price, of a rule whose message follows the SINR."""
        ...

    def step(
        self, rows: Rows, interference: Value, sums: Sequence[Value], errors: GradientErrors | None
    ) -> Rows:
        """The next slot's rows. `sums` has the gain-weighted sum of each number of the message."""
        ...

    def constrained(self, name: str) -> Value:
        """1 where this multiplier belongs to a limit that is set, and else 0."""
        ...


def state_of(layout: StateLayout, rows: Any, sums: Sequence[Any] = ()) -> State:
    """The dictionary that a rule is given, with the sums that come after the price's."""
    state = dict(zip(layout.state, rows, strict=False))
    for name, further_sum in zip(layout.message.names[1:], sums[1:], strict=False):
        state[f"{name}_sum"] = further_sum
    return state


def rows_of(layout: StateLayout, state: State) -> list[Value]:
    """From the dictionary that a rule has returned. Raises KeyError for a name that it lacks."""
    if not layout.has_price:
        state = state | {"price": 0.0}
    return [state[name] for name in layout.state]
