"""From `[algorithm]` to a `Method`, with the rule's own parameters checked against its class."""

import math
from typing import Any

from pydantic_core import to_jsonable_python

from ....nodes.base.errors import InputError
from ....nodes.rules.base import RuleOptions
from ....nodes.rules.catalogue import RULES, Method, parameters_of
from ..schema import Algorithm
from ..validation_messages import checked, in_table, located, unknown_key


def _parameters(algorithm: Algorithm) -> dict[str, Any]:
    """All of the rule's parameters, with the defaults filled in. Errors start with the key."""
    with located("method"):
        rule_class = RULES[algorithm.method]
    names = parameters_of(rule_class)
    written = dict(algorithm.model_extra or {})
    clashes = Algorithm.model_fields.keys() & names
    if clashes:
        raise InputError(
            f"method: {algorithm.method!r} has a parameter {min(clashes)!r}, "
            "which [algorithm] already uses"
        )
    unknown = written.keys() - names
    if unknown:
        key = min(unknown)
        raise InputError(f"{key}: {unknown_key(['algorithm', key], names)}")
    if not names:
        return {}
    rule = checked(rule_class, written, "method", algorithm.method)
    return {name: to_jsonable_python(getattr(rule, name)) for name in names}


def named_method(algorithm: Algorithm) -> Method:
    with in_table("algorithm"):
        parameters = _parameters(algorithm)
    options = RuleOptions(
        step=algorithm.step,
        multipliers=algorithm.multipliers,
        multiplier_bound=algorithm.multiplier_bound or math.inf,
        compact=algorithm.compact,
        revision=algorithm.revision,
    )
    return Method(algorithm.method, parameters, options)
