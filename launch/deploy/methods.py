"""The argument `method=`, which may be a name, a class, an instance or a function."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from ...coordinator.log.folder import RunFolder
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.store import Faults, ScenarioLike, Settings, scenario_of
from ...nodes.base.errors import InputError
from ...nodes.base.registry import PLUGIN_PREFIX
from ...nodes.policies.base import Policy
from ...nodes.policies.classes import as_class, source_of
from ...nodes.policies.observation import Observation
from ...nodes.rules.base import Rule
from ...nodes.rules.catalogue import RULES

MethodCode: TypeAlias = type[Rule] | type[Policy] | Policy | Callable[[Observation], Any]
MethodLike: TypeAlias = str | MethodCode


def method_class(method: object) -> type[Rule | Policy]:
    made: object = as_class(method)
    if isinstance(made, type) and issubclass(made, Rule | Policy):
        return made
    raise InputError(
        "a method must be a name, a subclass of Rule or Policy, a Policy, or a function from an "
        f"observation to a power in mW, not {repr(method)[:60]}"
    )


def method_name(method: MethodLike) -> str:
    """The name of a method. Code that has none yet is registered under one that is free.

    A name is never given to other code, since a scenario that has been built may still use it.
    """
    if isinstance(method, str):
        return method
    for name, registered in RULES.registered.items():
        if source_of(registered) is method:
            return name
    new_class = method_class(method)
    name = new_class.__name__
    number = 1
    while RULES.has_plugin(name) or name in RULES.built_in:
        number += 1
        name = f"{new_class.__name__}-{number}"
    RULES.register(name, new_class)
    return name


def scenario_with_method(
    source: ScenarioLike, method: MethodLike | None, settings: Settings, faults: Faults
) -> Scenario:
    """The scenario, with this method in place of its own."""
    return scenario_of(source, settings, faults, None if method is None else method_name(method))


def register_for_run(folder: Path, method: MethodCode) -> None:
    """Give code the name that the method of a stored run has, so that the run can go on."""
    stored = RunFolder(folder).path / "scenario.toml"
    name: str = tomllib.loads(stored.read_text("utf-8"))["algorithm"]["method"]
    if RULES.is_built_in(name):
        raise InputError(f"{folder}: its method is {name!r}, and a run cannot change its method")
    RULES.register(name.removeprefix(PLUGIN_PREFIX), method_class(method))
