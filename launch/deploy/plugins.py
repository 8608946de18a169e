"""The plug-ins that a scenario uses: finding them, and packing them for other processes."""

import base64
import pickle
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.readers.file_array import first_few
from ...nodes.base.errors import InputError
from ...nodes.base.fingerprints import outside_values
from ...nodes.base.notices import Notice
from ...nodes.runtime.host import THIS_PROCESS


def used_plugins(scenario: Scenario) -> list[tuple[str, type]]:
    """The name and the class of each rule, fault and utility in use that is not built in."""
    plugins = [code for code in scenario.code_in_use if not code.is_built_in]
    return [(code.name, code.registry[code.name]) for code in plugins]


def registered_plugins(scenario: Scenario) -> dict[tuple[str, str], type]:
    """The plug-ins in use that only this process knows, from `register`, by (noun, name)."""
    return {
        (code.noun, code.name): code.registry[code.name]
        for code in scenario.code_in_use
        if code.name in code.registry.registered
    }


def _is_importable(module_name: str) -> bool:
    """Whether another process can import it. It cannot if it was loaded straight from its file."""
    package = module_name.partition(".")[0]
    return package == "sinrlab" or any(finder.find_spec(package, None) for finder in sys.meta_path)


def packed_plugins(scenario: Scenario) -> str | None:
    """The registered plug-ins as text for a link process or a worker, or None if there are none.

    cloudpickle can carry a class that was defined in a script or a notebook, which no import would
    find.
    """
    plugins = registered_plugins(scenario)
    if not plugins:
        return None
    cloudpickle = import_module("cloudpickle")
    module_names = {base.__module__ for plugin in plugins.values() for base in plugin.__mro__}
    for name in module_names:
        if name in sys.modules and not _is_importable(name):
            cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        pickled = cloudpickle.dumps(plugins)
    except Exception as error:
        raise InputError(f"a registered class cannot be sent to other processes: {error}") from None
    return base64.b64encode(pickle.dumps((THIS_PROCESS, sys.path, pickled))).decode()


def _spans_the_network(value: Any, size: int) -> bool:
    """Whether the value is a scenario, or has an entry for each of `size` links."""
    if isinstance(value, Scenario):
        return True
    shape: object = getattr(value, "shape", ())
    if isinstance(value, list | tuple):
        with suppress(ValueError, TypeError):
            # Only a matrix counts, since a flat tuple of constants may have that length by chance.
            return np.array(value, dtype=float).shape.count(size) >= 2
    return isinstance(shape, tuple) and size in shape


def global_knowledge_notices(scenario: Scenario) -> list[Notice]:
    """A warning for each plug-in that names values with an entry for every link."""
    notices: list[Notice] = []
    for plugin_name, plugin in used_plugins(scenario):
        values = dict(outside_values(plugin))
        names = [name for name in values if _spans_the_network(values[name], scenario.size)]
        if scenario.size > 1 and names:
            text = (
                f"{plugin_name!r} names {first_few(names)}, with an entry for each of the "
                f"{scenario.size:,} links. If that describes the network, the results are not "
                "those of a method with only local state; if it has that size by chance, as a "
                "layer's weights may, ignore this"
            )
            notices.append(Notice("global_knowledge", text))
    return notices
