"""From `[algorithm]` to a `Method`, with the rule's own parameters checked against its class."""

import math
from collections.abc import Mapping
from typing import Any, cast

from pydantic_core import to_jsonable_python

from ....nodes.base.errors import InputError
from ....nodes.rules.base import RuleOptions
from ....nodes.rules.catalogue import (
    DEFAULT_METHOD,
    METHOD_FOR_OBJECTIVE,
    RULES,
    Method,
    parameters_of,
)
from ..schema import Algorithm
from ..validation_messages import checked, in_table, located, unknown_key

# These keys of `[algorithm]`, like a rule's parameters, suit only the method they were set for.
_METHOD_SPECIFIC_KEYS = ("method", "step", "multipliers", "multiplier_bound", "compact")


def _refuse_path_to_code(method: str) -> None:
    """Explains a method given as "my.py" or "module:function", as other programs take code."""
    if (".py" in method or ":" in method) and method not in RULES.names():
        raise InputError(
            f"unknown method {method!r}; a file or a flag takes only a method's name. Pass your "
            "own code in Python, as in sinrlab.run(scenario, method=my_function), or install it "
            "as a plug-in"
        )


def _parameters(algorithm: Algorithm) -> dict[str, Any]:
    """All of the rule's parameters, with the defaults filled in. Errors start with the key."""
    with located("method"):
        _refuse_path_to_code(algorithm.method)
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


def named_method(algorithm: Algorithm, has_sinr_cap: bool = False) -> Method:
    with in_table("algorithm"):
        parameters = _parameters(algorithm)
    options = RuleOptions(
        step=algorithm.step,
        multipliers=algorithm.multipliers,
        multiplier_bound=algorithm.multiplier_bound or math.inf,
        compact=algorithm.compact,
        revision=algorithm.revision,
        has_sinr_cap=has_sinr_cap,
    )
    return Method(algorithm.method, parameters, options)


def tuning_keys(algorithm: Mapping[str, Any]) -> list[str]:
    """The keys of a written `[algorithm]` that name its method, or suit only that method."""
    return [
        key
        for key in algorithm
        if key in _METHOD_SPECIFIC_KEYS or key not in Algorithm.model_fields
    ]


def with_method(
    document: Mapping[str, Any], method: str, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """The settings, after those that put this method in place of the document's."""
    if settings.get("algorithm.method", method) != method:
        raise InputError("the method is given twice: by itself, and as algorithm.method")
    algorithm: Any = document.get("algorithm", {})
    replacement: dict[str, Any] = {}
    if isinstance(algorithm, Mapping):
        written = cast(Mapping[str, Any], algorithm)
        default = METHOD_FOR_OBJECTIVE.get(
            cast(Any, str(document.get("objective"))), DEFAULT_METHOD
        )
        if written.get("method", default) != method:
            replacement = {f"algorithm.{key}": None for key in tuning_keys(written)}
    return replacement | dict(settings) | {"algorithm.method": method}
