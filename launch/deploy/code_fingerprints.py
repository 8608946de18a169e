"""Fingerprints of a user's classes: their code, and the constants and helpers that it names."""

import ast
import inspect
import sys
import textwrap
from contextlib import suppress
from types import FunctionType
from typing import Any

from ...coordinator.log.provenance import differences
from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError
from ...nodes.base.fingerprints import constant_text, function_of, outside_values, short_hash
from ...nodes.base.notices import Notice
from ...nodes.base.registry import UNKNOWN_PLUGIN
from .plugins import used_plugins

_PYTHON = sys.implementation.cache_tag


def _source(function: FunctionType) -> str:
    """Unlike compiled code, it reads the same under another Python. A function made at a prompt has none."""
    with suppress(OSError, SyntaxError, TypeError):
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
    return ""


def plugin_fingerprints(scenario: Scenario) -> dict[str, Any]:
    """For the plug-ins that the scenario uses. It is empty if there are none."""
    compiled: dict[str, str] = {}
    source: dict[str, str] = {}
    for name, plugin in used_plugins(scenario):
        compiled[name] = source[name] = ""
        for part, value in outside_values(plugin):
            function = function_of(value)
            text = constant_text(value if function is None else function.__code__)
            if text is not None:
                key = f"{name}: {part}"
                compiled[key] = short_hash(f"{compiled.get(key)}{text}".encode())
                source[key] = short_hash(
                    f"{source.get(key)}{text if function is None else _source(function)}".encode()
                )
    return {"python": _PYTHON, "compiled": compiled, "source": source} if compiled else {}


def changed_code(then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    kind = "compiled" if then.get("python") == now.get("python") else "source"
    return differences(then.get(kind, {}), now.get(kind, {}))


def repeat_notices(scenario: Scenario, force: bool) -> list[Notice]:
    """For a scenario from a folder: whether its plug-ins are still those that made the folder.

    An edited class draws a warning, since trying a change on a stored network is ordinary work.
    Another class under the same name is refused, unless that is forced.
    """
    stored = scenario.stored_code
    if stored is None or not stored.fingerprints:
        return []
    changed = changed_code(stored.fingerprints, plugin_fingerprints(scenario) | {"python": _PYTHON})
    notices: list[Notice] = []
    for code in scenario.code_in_use:
        prefix = f"{code.name}: "
        parts = [part.removeprefix(prefix) for part in changed if part.startswith(prefix)]
        if code.is_built_in or code.name not in stored.fingerprints["compiled"] or not parts:
            continue
        what = f"the {code.noun} {code.name!r}"
        origin = stored.origin(code.noun, code.name)
        if origin not in (None, UNKNOWN_PLUGIN, code.origin) and not force:
            raise InputError(
                f"{scenario.source}: {what} was {origin}, and is now other code ({code.origin}). "
                "Install or register the first, or use the second all the same with --force"
            )
        text = f"{what} has changed since {scenario.source} was made ({', '.join(parts)})"
        notices.append(Notice("code_changed", f"{text}, so this is not a repeat"))
    return notices
