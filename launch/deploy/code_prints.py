"""Fingerprints of a user's classes: their code, and the constants and helpers that it names."""

import ast
import inspect
import sys
import textwrap
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any, cast

import numpy as np

from ...coordinator.log.provenance import differences, short_hash
from ...coordinator.scenario.model import Scenario
from .plugins import function_of, outside_values, used_plugins

_PYTHON = sys.implementation.cache_tag


def _plain(value: Any) -> str | None:
    """The text of a constant, the same in every process; None for anything else."""
    if value is None or isinstance(value, bool | int | float | complex | str | bytes):
        return repr(value)
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(cast(Any, value))
        return None if array.dtype.hasobject else f"{array.shape} {short_hash(array.tobytes())}"
    if isinstance(value, list | tuple | set | frozenset):
        items = [str(_plain(item)) for item in cast(list[Any], value)]
        return repr(items if isinstance(value, list | tuple) else sorted(items))
    if isinstance(value, CodeType):
        return repr((value.co_code, value.co_names, _plain(value.co_consts)))
    return None


def _source(function: FunctionType) -> str:
    """Unlike compiled code, it reads the same under another Python. A function made at a prompt has none."""
    with suppress(OSError, SyntaxError, TypeError):
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
    return ""


def code_prints(scenario: Scenario) -> dict[str, Any]:
    """For the plug-ins that the scenario uses. It is empty if there are none."""
    compiled: dict[str, str] = {}
    source: dict[str, str] = {}
    for name, plugin in (pair for used in used_plugins(scenario) for pair in used.items()):
        compiled[name] = source[name] = ""
        for part, value in outside_values(plugin):
            function = function_of(value)
            if (text := _plain(value) if function is None else _plain(function.__code__)) is not None:
                key = f"{name}: {part}"
                compiled[key] = short_hash(f"{compiled.get(key)}{text}".encode())
                source[key] = short_hash(f"{source.get(key)}{text if function is None else _source(function)}".encode())
    return {"python": _PYTHON, "compiled": compiled, "source": source} if compiled else {}


def changed_code(then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    kind = "compiled" if then.get("python") == now.get("python") else "source"
    return differences(then.get(kind, {}), now.get(kind, {}))
