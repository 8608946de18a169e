"""Fingerprints of a user's class: hashes that tell two versions of it apart.

A class is more than its source, since its methods read globals, closures and default arguments.
`outside_values` follows such references from the class, and stops at libraries. The functions and
the constants that it finds are then hashed separately.
"""

import dis
import hashlib
import inspect
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeAlias, cast

import numpy as np

NamedValues: TypeAlias = list[tuple[str, Any]]

_DEEPEST_SEARCH = 6
_MOST_VALUES_AT_ONE_DEPTH = 2000
_SPECIAL_METHODS = ("__init__", "__post_init__", "__call__")
_LIBRARIES = sys.stdlib_module_names.union(
    ("sinrlab", "numpy", "scipy", "pandas", "torch", "jax", "matplotlib")
)
_FUNCTION_ATTRIBUTES: dict[Any, str] = {
    staticmethod: "__func__",
    classmethod: "__func__",
    property: "fget",
    partial: "func",
    cached_property: "func",
}


def short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def function_of(thing: Any) -> FunctionType | None:
    """The Python function behind a function, static method, property or partial; else None."""
    attribute = _FUNCTION_ATTRIBUTES.get(cast(Any, type(thing)))
    inner = getattr(thing, attribute) if attribute else thing
    return inner if isinstance(inner, FunctionType) else None


def constant_text(value: Any) -> str | None:
    """Text for a constant that is the same in every process. None for anything else."""
    if value is None or isinstance(value, bool | int | float | complex | str | bytes):
        return repr(value)
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(cast(Any, value))
        return None if array.dtype.hasobject else f"{array.shape} {short_hash(array.tobytes())}"
    if isinstance(value, list | tuple | set | frozenset):
        items = [str(constant_text(item)) for item in cast(list[Any], value)]
        return repr(items if isinstance(value, list | tuple) else sorted(items))
    if isinstance(value, CodeType):
        return repr((value.co_code, value.co_names, constant_text(value.co_consts)))
    return None


def _package_of(module: str | None) -> str:
    return (module or "builtins").partition(".")[0]


def _is_library(module: str | None) -> bool:
    """Whether a module is part of Python, sinrlab or a numerical package, and so not the user's."""
    return _package_of(module) in _LIBRARIES


def _names_loaded(code: CodeType, operations: tuple[str, ...]) -> Iterator[str]:
    """The names that these byte code operations load, also in nested functions."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in operations)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_loaded(constant, operations)


def _values_of_function(function: FunctionType) -> NamedValues:
    """The globals that a function reads, its closure, and the defaults of its arguments."""
    code = function.__code__
    scope = function.__globals__
    named = {key: scope[key] for key in _names_loaded(code, ("LOAD_GLOBAL",)) if key in scope}
    for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is still empty.
            named[key] = cell.cell_contents
    arguments = reversed(code.co_varnames[: code.co_argcount])
    defaults = zip(arguments, reversed(function.__defaults__ or ()), strict=False)
    return [*named.items(), *defaults, *(function.__kwdefaults__ or {}).items()]


def _members_of_class(cls: type) -> NamedValues:
    """The members of a class and of its bases, but for the bases that come from libraries."""
    members: NamedValues = []
    for base in cls.__mro__:
        if _is_library(base.__module__):
            continue
        for key, value in vars(base).items():
            if key in _SPECIAL_METHODS or not key.startswith("__"):
                members.append((key, value))
    return members


def _referred_to(thing: Any, name: str) -> NamedValues:
    """What a user's class, function, dictionary, module or object refers to directly."""
    if isinstance(thing, type):
        return _members_of_class(thing)
    function = function_of(thing)
    if function is not None:
        return [] if _is_library(function.__module__) else _values_of_function(function)
    if isinstance(thing, dict):
        items = cast(dict[Any, Any], thing).items()
        return [(f"{name}[{key!r}]", value) for key, value in items if type(key) in (str, int)]
    module = thing.__name__ if isinstance(thing, ModuleType) else type(thing).__module__
    if _is_library(module) and not isinstance(thing, SimpleNamespace | Namespace):
        return []
    members = getattr(thing, "__dict__", {}).items()
    return [(f"{name}.{key}", value) for key, value in members if not key.startswith("__")]


def _used_by(thing: Any, name: str) -> NamedValues:
    """As `_referred_to`, but of a module only the members that a function spells out.

    The rest of a module depends on what else the process has imported.
    """
    if isinstance(thing, ModuleType):
        return []
    values = _referred_to(thing, name)
    function = function_of(thing)
    if function is None:
        return values
    attributes = set(_names_loaded(function.__code__, ("LOAD_ATTR", "LOAD_METHOD")))
    modules_seen: set[str] = set()
    # The list grows while it is walked, which follows `package.module.member`.
    for key, value in values:
        if isinstance(value, ModuleType) and value.__name__ not in modules_seen:
            modules_seen.add(value.__name__)
            for dotted_name, member in _referred_to(value, key):
                if dotted_name.rpartition(".")[2] in attributes:
                    values.append((dotted_name, member))
    return values


def outside_values(
    plugin: type, follow: Callable[[Any, str], NamedValues] = _referred_to
) -> NamedValues:
    """What the class's code reaches beyond its arguments: members, globals, closures, defaults.

    The search is breadth first. `follow` gives what one named value refers to.
    """
    values: NamedValues = []
    seen: set[int] = set()
    frontier: NamedValues = [(plugin.__name__, plugin)]
    for _ in range(_DEEPEST_SEARCH):
        new = {id(thing): (name, thing) for name, thing in frontier if id(thing) not in seen}
        seen |= new.keys()
        frontier = [pair for name, thing in new.values() for pair in follow(thing, name)]
        del frontier[_MOST_VALUES_AT_ONE_DEPTH:]
        values += frontier
    return values


def _source_text(function: FunctionType) -> str | None:
    """A function's source, or None if it has no file, like the `__init__` of a dataclass."""
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return None


def portable_fingerprint(plugin: object) -> dict[str, str]:
    """Hashes of an installed class, to compare between processes and machines.

    Returns:
        `compiled` and `source`, two hashes of the functions in the class's package, and `values`,
        one of the numbers, arrays and text that it uses. `source` is empty without source files.
    """
    if not isinstance(plugin, type):
        return {}
    packages = {_package_of(base.__module__) for base in plugin.__mro__} - _LIBRARIES
    parts: dict[str, list[str]] = {"compiled": [], "source": [], "values": []}
    for name, value in outside_values(plugin, _used_by):
        function = function_of(value)
        if function is None:
            # Machines keep the same file in different places.
            is_path = isinstance(value, str) and os.path.isabs(value)
            text = None if is_path else constant_text(value)
            if text is not None:
                parts["values"].append(f"{name} {text}")
            continue
        source = _source_text(function)
        if _package_of(function.__module__) in packages:
            parts["compiled"].append(f"{name} {constant_text(function.__code__)}")
            if source is not None:
                parts["source"].append(source)
        elif source is not None and not _is_library(function.__module__):
            parts["values"].append(source)
    hashes = {kind: short_hash(repr(sorted(texts)).encode()) for kind, texts in parts.items()}
    if not parts["source"]:
        hashes["source"] = ""
    return hashes


def same_functions(first: dict[str, str], second: dict[str, str]) -> bool:
    """Whether two portable fingerprints stand for the same functions.

    One hash is enough: an edited comment changes only `source`, and another version of Python
    changes only `compiled`.
    """
    if first["compiled"] == second["compiled"]:
        return True
    return first["source"] != "" and first["source"] == second["source"]
