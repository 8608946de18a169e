"""A user's classes on their way to link processes and workers, and what they would carry along."""

import base64
import pickle
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError
from ...nodes.base.fingerprints import outside_values
from ...nodes.base.notices import Notice
from ...nodes.runtime.host import THIS_PROCESS


def used_plugins(scenario: Scenario) -> list[tuple[str, type]]:
    """The name and the class of each rule, fault and utility in use that is not built in."""
    plugins = [code for code in scenario.code_in_use if not code.is_built_in]
    return [(code.name, code.registry[code.name]) for code in plugins]


def registered_plugins(scenario: Scenario) -> dict[tuple[str, str], type]:
    """Those of them that only this process knows, by noun and name."""
    return {
        (code.noun, code.name): code.registry[code.name]
        for code in scenario.code_in_use
        if code.name in code.registry.registered
    }


def packed_plugins(scenario: Scenario) -> str | None:
    """cloudpickle can carry a class that was defined in a script or a notebook, which no import would find."""
    plugins = registered_plugins(scenario)
    if not plugins:
        return None
    cloudpickle: Any = import_module("cloudpickle")
    for name in {base.__module__ for plugin in plugins.values() for base in plugin.__mro__}:
        # A module loaded straight from its file has a name that another process cannot import.
        package = name.partition(".")[0]
        importable = package == "sinrlab" or any(
            finder.find_spec(package, None) for finder in sys.meta_path
        )
        if name in sys.modules and not importable:
            cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        pickled = cloudpickle.dumps(plugins)
    except Exception as error:
        raise InputError(f"a registered class cannot be sent to other processes: {error}") from None
    return base64.b64encode(pickle.dumps((THIS_PROCESS, sys.path, pickled))).decode()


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
        for name, plugin in used_plugins(scenario)
        for found, value in dict(outside_values(plugin)).items()
        if scenario.size > 1 and _spans_the_network(value, scenario.size)
    ]
