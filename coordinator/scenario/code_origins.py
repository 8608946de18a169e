"""Whose code a name stands for: sinrlab's or a user's, now and in a stored run or sweep.

A name such as `wmmse` can change hands, when a release adds it or a user installs a plug-in. In a
scenario that is read from a folder, it keeps the meaning that it had when the folder was written.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, cast

from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.base.registry import (
    BUILT_IN,
    BUILT_IN_PREFIX,
    PLUGIN_PREFIX,
    UNKNOWN_PLUGIN,
    Registry,
)
from ...nodes.faults.catalogue import FAULTS
from ...nodes.plugins.code_in_use import REGISTRIES, CodeInUse
from ...nodes.problem.utilities import UTILITIES
from ...nodes.rules.catalogue import RULES

Origins: TypeAlias = dict[str, dict[str, str]]
"""By noun and then by name: `{"method": {"wmmse": "my_package:Wmmse"}, "fault": {...}}`."""
Rename: TypeAlias = Callable[[Registry[Any], str], str]
"""Gives the new spelling of a name in the registry of methods, faults or utilities."""

ORIGINS_KEY = "code_origins"
"""The key under which `run.json` and `sweep.json` hold their `Origins`."""
NAME_WARNINGS = ("name_shared", "plugin_ignored")
# Releases 0.1.0 and 0.2.0 stored no origins, but in both a built-in name always won.
_METHODS_ADDED_IN_0_2_0 = frozenset(
    ("wmmse", "fp", "adp", "water-filling", "open-loop", "full-power", "random-power")
)
_TABLES_WITH_UTILITIES = ("defaults", "links", "changes", "layout")


@dataclass(frozen=True)
class StoredCode:
    """What a run or sweep folder says of the code that made it."""

    origins: Origins
    fingerprints: dict[str, Any]
    """Of its plug-ins. Empty in a folder of release 0.1.0."""

    def origin(self, noun: str, name: str) -> str | None:
        """Whose code a name gave in the folder, or None if the folder did not use the name."""
        return self.origins.get(noun, {}).get(name)


def _no_origins() -> Origins:
    return {noun: {} for noun in REGISTRIES}


def origins_of(codes: Iterable[CodeInUse]) -> Origins:
    """The origins that a run records."""
    origins = _no_origins()
    for code in codes:
        origins[code.noun][code.name] = code.origin
    return origins


def _with_utilities_renamed(value: Any, rename: Rename) -> Any:
    """A copy of a table or list, with the value of every key `utility` in it renamed."""
    if isinstance(value, list):
        return [_with_utilities_renamed(item, rename) for item in cast(list[Any], value)]
    if not isinstance(value, dict):
        return value
    table = cast(dict[str, Any], value)
    table = {key: _with_utilities_renamed(item, rename) for key, item in table.items()}
    return _with_key_renamed(table, "utility", UTILITIES, rename)


def _with_key_renamed(value: Any, key: str, registry: Registry[Any], rename: Rename) -> Any:
    """A table with the name under `key` renamed. Any other value is returned as it is."""
    if not isinstance(value, dict):
        return value
    table = cast(dict[str, Any], value)
    name = table.get(key)
    return table | {key: rename(registry, name)} if isinstance(name, str) else table


def _renamed(document: Mapping[str, Any], rename: Rename) -> dict[str, Any]:
    """A copy with each rule, fault and utility renamed. What is malformed is left to the schema."""
    renamed = dict(document)
    if "algorithm" in document:
        renamed["algorithm"] = _with_key_renamed(document["algorithm"], "method", RULES, rename)
    if isinstance(document.get("faults"), list):
        faults = document["faults"]
        renamed["faults"] = [_with_key_renamed(fault, "kind", FAULTS, rename) for fault in faults]
    for key in document.keys() & _TABLES_WITH_UTILITIES:
        renamed[key] = _with_utilities_renamed(document[key], rename)
    return renamed


def _names_in_setting(key: str, value: Any) -> Iterator[tuple[str, str]]:
    """The noun and name of each class in a dotted key's value, which may be a table or a list.

    The key tells the noun: a user's utility may have the name of a newer built-in method.
    """
    if isinstance(value, list):
        for item in cast(list[Any], value):
            yield from _names_in_setting(key, item)
    elif isinstance(value, dict):
        for inner_key, item in cast(dict[str, Any], value).items():
            yield from _names_in_setting(f"{key}.{inner_key}", item)
    elif isinstance(value, str):
        # A comparison's plan leaves out "algorithm.", and puts a dot before a top-level key.
        parts = key.removeprefix(".").split(".")
        if key in ("method", "algorithm.method"):
            yield RULES.noun, value
        elif parts[0] == "faults" and parts[-1] == "kind":
            yield FAULTS.noun, value
        elif parts[0] in _TABLES_WITH_UTILITIES and parts[-1] == "utility":
            yield UTILITIES.noun, value


def _names_in(document: Mapping[str, Any], plan: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The noun and name of each class in a scenario and in a sweep's plan."""
    names: list[tuple[str, str]] = []

    def record(registry: Registry[Any], name: str) -> str:
        names.append((registry.noun, name))
        return name

    _renamed(document, record)
    for key, values in plan.get("vary", {}).items():
        names += _names_in_setting(key, values)
    for _, keys in plan.get("compare", {}).get("methods", ()):
        for key, value in keys.items():
            names += _names_in_setting(key, value)
    return names


def sweep_origins(
    document: Mapping[str, Any], plan: Mapping[str, Any], stored: StoredCode | None
) -> Origins:
    """The origins that a sweep records.

    A sweep keeps its scenario as it was written, so the `stored` meanings of names carry over.
    """
    origins = _no_origins()
    for noun, name in _names_in(document, plan):
        registry = REGISTRIES[noun]
        was_built_in = stored is not None and stored.origin(noun, name) == BUILT_IN
        origin = registry.origin(registry.without_needless_prefix(name))
        origins[noun][name] = BUILT_IN if was_built_in else origin
    return origins


def _origins_in_old_folder(
    release: str, document: Mapping[str, Any], plan: Mapping[str, Any]
) -> Origins:
    """The origins in a folder that stored none, from the names that its release had built in."""
    origins = _no_origins()
    for noun, name in _names_in(document, plan):
        registry = REGISTRIES[noun]
        added = release != "0.1.0" and registry is RULES and name in _METHODS_ADDED_IN_0_2_0
        if added or name in registry.reserved:
            origins[noun][name] = BUILT_IN
        elif name in registry.built_in:
            origins[noun][name] = UNKNOWN_PLUGIN
    return origins


def stored_code_of(about: Mapping[str, Any], document: Mapping[str, Any]) -> StoredCode:
    """A folder's `StoredCode`, from the content of its `run.json` or `sweep.json` and scenario."""
    fingerprints = about.get("code") or about.get("made_with", {}).get("code", {})
    if ORIGINS_KEY in about:
        return StoredCode(about[ORIGINS_KEY], fingerprints)
    release = about["versions"]["sinrlab"] if "versions" in about else about["sinrlab"]
    return StoredCode(_origins_in_old_folder(release, document, about), fingerprints)


def stored_code_beside(path: Path, document: Mapping[str, Any]) -> StoredCode | None:
    """The `StoredCode` of the run or sweep folder whose scenario is at `path`, if there is one."""
    if path.name != "scenario.toml":
        return None
    for name in ("run.json", "sweep.json"):
        try:
            return stored_code_of(json.loads(path.with_name(name).read_bytes()), document)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            continue
    return None


def with_stored_meanings(
    document: Mapping[str, Any], stored: StoredCode | None, for_reading: bool, notes: list[Notice]
) -> dict[str, Any]:
    """The document with each name spelt so that it gives the code that it gave in the folder.

    A plug-in that is missing here is refused, unless the scenario is only `for_reading`.
    """

    def rename(registry: Registry[Any], name: str) -> str:
        origin = stored.origin(registry.noun, name) if stored else None
        what = f"{registry.noun} {name!r}"
        if origin == BUILT_IN and registry.has_plugin(name):
            notice = Notice(
                "name_shared",
                f"the folder was made with the built-in {what}, so that is used, not your plug-in "
                f"({registry.origin(name)}); write {PLUGIN_PREFIX}{name} for yours",
            )
            if notice not in notes:
                notes.append(notice)
            return BUILT_IN_PREFIX + name
        if origin not in (None, BUILT_IN) and registry.is_built_in(name):
            if for_reading:
                return PLUGIN_PREFIX + name
            where = "" if origin == UNKNOWN_PLUGIN else f" ({origin})"
            raise InputError(
                f"its {what} was a user's plug-in{where}, which is not here; install or register "
                f"it. The built-in {registry.noun} of that name is other code: to use that in a "
                f"new run, write {BUILT_IN_PREFIX}{name}"
            )
        return registry.without_needless_prefix(name)

    return _renamed(document, rename)


def name_notices(codes: Iterable[CodeInUse]) -> list[Notice]:
    """A warning for each name in use that both sinrlab and a plug-in have."""
    notices: list[Notice] = []
    for code in codes:
        registry = code.registry
        what = f"{code.noun} {code.name!r}"
        if code.name in registry.built_in and not code.is_built_in:
            text = (
                f"the {what} is your plug-in ({code.origin}), not the built-in one of that name; "
                f"write {BUILT_IN_PREFIX}{code.name} for that"
            )
            notices.append(Notice("name_shared", text))
        elif code.name in registry.reserved and code.name in registry.entry_points():
            text = (
                f"the installed plug-in {registry.entry_points()[code.name].value} is ignored, "
                f"since the built-in {what} keeps its name; give the entry point another name"
            )
            notices.append(Notice("plugin_ignored", text))
    return notices


def changed_owners(then: StoredCode, now: Origins) -> list[str]:
    """The names that were built in and are now a plug-in's, or the other way round."""
    return [
        f"the owner of the {noun} {name!r}"
        for noun, names in now.items()
        for name, origin in names.items()
        if then.origin(noun, name) is not None
        and (then.origin(noun, name) == BUILT_IN) != (origin == BUILT_IN)
    ]
