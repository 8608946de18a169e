"""Fingerprints of a user's classes, which show whether their code has changed since a run.

Each method of a plug-in is hashed, and so is each constant and helper that it names. A function is
hashed twice. Its compiled code always exists, but differs between versions of Python. Its source
reads the same under any version, but a function that was made at a prompt has none.
"""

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
from ...nodes.policies.base import Policy
from ...nodes.policies.contents import weights_hash
from ...nodes.rules.policy_rule import PolicyRule
from .plugins import used_plugins

_PYTHON = sys.implementation.cache_tag


def _source(function: FunctionType) -> str:
    """The function's source without comments and layout, or "" if it has none."""
    with suppress(OSError, SyntaxError, TypeError):
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
    return ""


def _add_to_hash(hashes: dict[str, str], key: str, text: str) -> None:
    """Chain `text` onto the hash under `key`, since several values may have one name."""
    hashes[key] = short_hash(f"{hashes.get(key)}{text}".encode())


def _weights_of(policy_class: type[Policy], scenario: Scenario) -> str:
    """A policy that has been trained again is other code, though its functions are the same."""
    rule = scenario.rule
    assert isinstance(rule, PolicyRule)
    named = [value for _, value in outside_values(policy_class)]
    return weights_hash([vars(rule.declared), named])


def plugin_fingerprints(scenario: Scenario) -> dict[str, Any]:
    """The fingerprints of the scenario's plug-ins as they are stored; empty if it uses none.

    "compiled" and "source" each map "PLUGIN: PART" to a hash, and the bare "PLUGIN" to "".
    """
    compiled: dict[str, str] = {}
    source: dict[str, str] = {}
    for name, plugin in used_plugins(scenario):
        compiled[name] = source[name] = ""
        for part, value in outside_values(plugin):
            function = function_of(value)
            text = constant_text(value if function is None else function.__code__)
            if text is None:
                continue
            key = f"{name}: {part}"
            _add_to_hash(compiled, key, text)
            _add_to_hash(source, key, text if function is None else _source(function))
        if issubclass(plugin, Policy):
            weights = _weights_of(plugin, scenario)
            compiled[f"{name}: weights"] = source[f"{name}: weights"] = weights
    if not compiled:
        return {}
    return {"python": _PYTHON, "compiled": compiled, "source": source}


def changed_code(stored: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """The parts that differ between two results of `plugin_fingerprints`."""
    kind = "compiled" if stored.get("python") == current.get("python") else "source"
    return differences(stored.get(kind, {}), current.get(kind, {}))


def repeat_notices(scenario: Scenario, force: bool) -> list[Notice]:
    """Check that a scenario from a folder still has the plug-ins that made the folder.

    An edited class draws a warning, since trying a change on a stored network is ordinary work.
    Another class under the same name is refused, unless that is forced.
    """
    stored = scenario.stored_code
    if stored is None or not stored.fingerprints:
        return []
    current = plugin_fingerprints(scenario) | {"python": _PYTHON}
    changed = changed_code(stored.fingerprints, current)
    notices: list[Notice] = []
    for code in scenario.code_in_use:
        prefix = f"{code.name}: "
        parts = [part.removeprefix(prefix) for part in changed if part.startswith(prefix)]
        if code.is_built_in or code.name not in stored.fingerprints["compiled"] or not parts:
            continue
        subject = f"the {code.noun} {code.name!r}"
        origin = stored.origin(code.noun, code.name)
        if origin not in (None, UNKNOWN_PLUGIN, code.origin) and not force:
            raise InputError(
                f"{scenario.source}: {subject} was {origin}, and is now other code "
                f"({code.origin}). Install or register the first, or use the second all the same "
                "with --force"
            )
        text = f"{subject} has changed since {scenario.source} was made ({', '.join(parts)})"
        notices.append(Notice("code_changed", f"{text}, so this is not a repeat"))
    return notices
