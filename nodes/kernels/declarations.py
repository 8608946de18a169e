"""Refusals of a user's rule that can be made from its class alone, before it has run."""

from ..base.errors import InputError
from ..problem.local import LocalProblem
from ..rules.base import Rule
from .base import RuleFactory
from .mistakes import POLICY_ADVICE, SCALAR_CODE_SIGNS, line_of_class, line_of_error, mistake

_WHAT_IT_GIVES = {
    "start": 'the first state, such as {"y": self.link.y_init, "price": 0.0}',
    "gradient": "the slope that `step` follows, for each name in `primal` and `dual`",
    "step": "the next state",
}


def checked_rule(make_rule: RuleFactory, problem: LocalProblem) -> Rule:
    """The rule on the arrays of all links, from which its declarations are read."""
    try:
        rule = make_rule(problem)
    except (ValueError, TypeError) as error:
        if not any(sign in str(error) for sign in SCALAR_CODE_SIGNS):
            raise
        raise InputError(
            f"the rule (at {line_of_error(error)}): in `__init__` each value of the link can be an "
            "array, so `if`, `max` and `math` cannot take it. Do this in `start`, use "
            f"self.ops.where, self.ops.maximum, self.ops.exp and the like, or {POLICY_ADVICE}"
        ) from error
    if rule.exchanges not in (1, 2):
        cause = (
            f"`exchanges` is {rule.exchanges!r}, but it must be 1, or 2 if the price needs the "
            f"slot's SINR. For more rounds of messages in a slot, {POLICY_ADVICE}"
        )
        raise mistake(rule, line_of_class(rule), cause)
    for method, result in _WHAT_IT_GIVES.items():
        if getattr(type(rule), method) is getattr(Rule, method):
            cause = (
                f"it has no method `{method}`, which must give {result}. Compute that with "
                f"self.ops; or {POLICY_ADVICE}, which needs no gradient"
            )
            raise mistake(rule, line_of_class(rule), cause)
    return rule
