"""A user's classes on their way to link processes and workers, and what they would carry along."""

import base64
import dis
import pickle
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from importlib import import_module
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, cast

import numpy as np

from ...coordinator.scenario.links import named_utilities
from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.runtime.host import REGISTRIES, THIS_PROCESS

_DEEPEST_SEARCH, _MOST_VALUES = 6, 2000
_OWN_HOOKS = ("__init__", "__post_init__", "__call__")
_LIBRARIES = sys.stdlib_module_names | {"sinrlab", "numpy", "scipy", "pandas", "torch", "jax", "matplotlib"}


def used_plugins(scenario: Scenario) -> list[dict[str, type]]:
    """The classes that the scenario uses and that are not built in, for each of `REGISTRIES`."""
    utilities = {spec.name for spec in named_utilities([*scenario.links, *scenario.spec.changes])}
    used = {scenario.method.name}, {fault.kind for fault in scenario.faults}, utilities
    return [
        {name: registry[name] for name in sorted(names) if not registry.is_built_in(name)}
        for registry, names in zip(REGISTRIES, used, strict=True)
    ]


def registered_plugins(scenario: Scenario) -> list[dict[str, type]]:
    """Those of them that only this process knows."""
    return [
        {name: plugin for name, plugin in used.items() if name in registry.registered}
        for registry, used in zip(REGISTRIES, used_plugins(scenario), strict=True)
    ]


def packed_plugins(scenario: Scenario) -> str | None:
    """cloudpickle can carry a class that was defined in a script or a notebook, which no import would find."""
    if not any(plugins := registered_plugins(scenario)):
        return None
    cloudpickle: Any = import_module("cloudpickle")
    for name in {base.__module__ for own in plugins for plugin in own.values() for base in plugin.__mro__}:
        # A module loaded straight from its file has a name that another process cannot import.
        package = name.partition(".")[0]
        importable = package == "sinrlab" or any(finder.find_spec(package, None) for finder in sys.meta_path)
        if name in sys.modules and not importable:
            cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        pickled = cloudpickle.dumps(plugins)
    except Exception as error:
        raise InputError(f"a registered class cannot be sent to other processes: {error}") from None
    return base64.b64encode(pickle.dumps((THIS_PROCESS, sys.path, pickled))).decode()


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def function_of(thing: Any) -> FunctionType | None:
    """Also from inside a static method, a property or a partial."""
    holders: dict[Any, str] = {
        staticmethod: "__func__",
        classmethod: "__func__",
        property: "fget",
        partial: "func",
        cached_property: "func",
    }
    inner = getattr(thing, holders[kind]) if (kind := cast(Any, type(thing))) in holders else thing
    return inner if isinstance(inner, FunctionType) else None


def _named_in(thing: Any, name: str) -> Iterable[tuple[str, Any]]:
    """What a class, function or object of the user's refers to."""
    if isinstance(thing, type):
        own = [base for base in thing.__mro__[:-1] if not _is_library(base.__module__)]
        return [pair for base in own for pair in vars(base).items() if pair[0] in _OWN_HOOKS or pair[0][:2] != "__"]
    if (function := function_of(thing)) is not None:
        if _is_library(function.__module__):
            return []
        code, scope = function.__code__, function.__globals__
        named = {key: scope[key] for key in _global_names(code) if key in scope}
        for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):
                named[key] = cell.cell_contents
        arguments = reversed(code.co_varnames[: code.co_argcount])
        defaults = zip(arguments, reversed(function.__defaults__ or ()), strict=False)
        return [*named.items(), *defaults, *(function.__kwdefaults__ or {}).items()]
    if isinstance(thing, dict):
        return [
            (f"{name}[{key!r}]", value) for key, value in cast(dict[Any, Any], thing).items() if type(key) in (str, int)
        ]
    home = thing.__name__ if isinstance(thing, ModuleType) else type(thing).__module__
    if _is_library(home) and not isinstance(thing, SimpleNamespace | Namespace):
        return []
    return [(f"{name}.{key}", value) for key, value in getattr(thing, "__dict__", {}).items() if key[:2] != "__"]


def _is_library(module: str | None) -> bool:
    """Whether a module belongs to Python, sinrlab or a numerical package, and so holds no value of a user's."""
    return (module or "builtins").partition(".")[0] in _LIBRARIES


def outside_values(plugin: type) -> list[tuple[str, Any]]:
    """By name, what the class's code reaches beyond its arguments: globals, closures, defaults and members."""
    found: list[tuple[str, Any]] = []
    seen: set[int] = set()
    frontier: list[tuple[str, Any]] = [(plugin.__name__, plugin)]
    for _ in range(_DEEPEST_SEARCH):
        new = {id(thing): (name, thing) for name, thing in frontier if id(thing) not in seen}
        seen |= new.keys()
        frontier = [pair for name, thing in new.values() for pair in _named_in(thing, name)]
        del frontier[_MOST_VALUES:]
        found += frontier
    return found


def _spans_the_network(value: Any, size: int) -> bool:
    if isinstance(value, Scenario):
        return True
    shape: Any = getattr(value, "shape", ())
    if isinstance(value, list | tuple):
        with suppress(ValueError, TypeError):
            # A flat tuple of constants may have that length by chance.
            return np.array(value, dtype=float).shape.count(size) >= 2
    return isinstance(shape, tuple) and size in shape


def global_knowledge(scenario: Scenario) -> list[Notice]:
    """A warning for each value with an entry for every link that a user's class names."""
    return [
        Notice(
            "global_knowledge",
            f"{name!r} names {found}, which spans the whole network; every link gets a copy of it, so results that "
            "depend on it are not those of a method with only local state",
        )
        for used in used_plugins(scenario)
        for name, plugin in used.items()
        for found, value in dict(outside_values(plugin)).items()
        if scenario.size > 1 and _spans_the_network(value, scenario.size)
    ]
