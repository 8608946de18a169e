"""From `[algorithm]` to a `Method`, with the rule's own parameters checked against its class."""

import math
from typing import Any

from pydantic_core import to_jsonable_python

from ....nodes.base.errors import InputError
from ....nodes.rules.base import RuleOptions
from ....nodes.rules.catalogue import RULES, Method, parameters_of
from ..schema import Algorithm
from ..validation_messages import checked, located, unknown_key


def _parameters(algorithm: Algorithm) -> dict[str, Any]:
    """Every one, with the defaults filled in. Errors start with the key."""
    with located("method"):
        rule = RULES[algorithm.method]
    own, given = parameters_of(rule), dict(algorithm.model_extra or {})
    for key in sorted(Algorithm.model_fields.keys() & own):
        raise InputError(
            f"method: {algorithm.method!r} has a parameter {key!r}, which [algorithm] already uses"
        )
    for key in sorted(given.keys() - own):
        raise InputError(f"{key}: {unknown_key(['algorithm', key], own)}")
    made = checked(rule, given, "method", algorithm.method) if own else None
    return {key: to_jsonable_python(getattr(made, key)) for key in own}


def named_method(algorithm: Algorithm) -> Method:
    try:
        parameters = _parameters(algorithm)
    except InputError as error:
        raise InputError(f"algorithm.{error}") from None
    bound = algorithm.multiplier_bound or math.inf
    options = RuleOptions(
        algorithm.step, algorithm.multipliers, bound, algorithm.compact, algorithm.revision
    )
    return Method(algorithm.method, parameters, options)
