"""A `Policy` as the rest of sinrlab sees a method: through the declarations of a `Rule`."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, cast

import msgpack

from ..base.errors import InputError
from ..base.numerics import Value
from ..policies.base import Policy, check_declarations
from ..policies.mistakes import explain_construction
from ..problem.local import LocalProblem
from .base import TRANSMIT_LIMITS, Goal, RuleOptions, State, WithoutMultiplierSets


def _construct(policy_class: type[Policy], parameters: Mapping[str, Any]) -> Policy:
    try:
        return policy_class(**parameters)
    except InputError:
        raise
    except Exception as error:
        explain_construction(error, policy_class)


@lru_cache(maxsize=8)
def _declaring_instance(policy_class: type[Policy], packed_parameters: bytes) -> Policy:
    """It is kept, since `__init__` may load a model, and a sweep asks once for each network."""
    policy = _construct(policy_class, msgpack.unpackb(packed_parameters))
    check_declarations(policy)
    return policy


class PolicyRule(WithoutMultiplierSets):
    """It never steps a link: `PolicyLink` does that. It has no price and no gradient.

    Attributes:
        declared: An instance of the policy that is only read, never run.
    """

    # The count of clipped powers; the power in mW, which is held even while the radio is off; and
    # the nepers by which the last step has changed it.
    private = ("clipped", "held_power", "change")
    publishes = ()

    def __init__(
        self,
        link: LocalProblem,
        options: RuleOptions,
        policy_class: type[Policy],
        parameters: Mapping[str, Any],
    ) -> None:
        super().__init__(link, options)
        self._policy_class = policy_class
        self._parameters = parameters
        self.declared = _declaring_instance(policy_class, msgpack.packb(parameters))
        # The scenario checks that it is one of the goals.
        self.objective = cast(Goal | None, self.declared.objective)
        self.defends = (*TRANSMIT_LIMITS, *self.declared.defends)
        self.keeps_to_levels = not self.declared.needs_continuous_powers
        self.maximises_rate = self.declared.maximises_rate
        # Only links whose utility is the rate may switch off.
        if self.maximises_rate and not link.ops.all(link.may_switch_off > 0):
            self.objective = None

    def new_policy(self) -> Policy:
        return _construct(self._policy_class, self._parameters)

    def start(self) -> State:
        return {"y": self.link.y_init, "clipped": 0.0, "held_power": 0.0, "change": 0.0}

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        return {"y": 0.0}

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        return state

    def residual(
        self, state: State, gradient: State, interference: Value, price_sum: Value
    ) -> Value:
        """A policy has no optimality conditions. It has converged when its power stands still."""
        return state["change"]
