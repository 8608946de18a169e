"""The methods of a comparison: from labels such as `adp[step=0.3]` to scenario settings.

A method's keys are kept in the form of the stored plan. A key without a dot belongs to
`[algorithm]`, and any other is a dotted scenario key. A top-level key starts with a dot.
"""

from collections.abc import Iterator, Mapping
from typing import Any, cast

from ...coordinator.scenario.schema import Document
from ...coordinator.scenario.settings import (
    parse_value,
    plain,
    split_outside_brackets,
    split_setting,
)
from ...nodes.base.errors import InputError
from ...nodes.rules.catalogue import RULES, parameters_of

# These decide the gains, the noise, who is in the network, or the random draws.
_NETWORK_TABLES = ("seed", "channels", "bandwidth", "channel", "layout", "changes")
_NETWORK_FIELDS = (
    "tx",
    "rx",
    "velocity",
    "rx_velocity",
    "noise",
    "self_interference",
    "active",
    "gains",
    "scale",
    "doppler",
    "rice_k",
)
_LISTS_OF_RADIOS = ("links", "monitors")
_TABLES_WITH_NETWORK_FIELDS = (*_LISTS_OF_RADIOS, "defaults", "dynamics")


def _changes_network(key: str) -> bool:
    """Whether this dotted key would give a method other networks or draws than the rest."""
    table, *inside = key.split(".")
    if table in _NETWORK_TABLES:
        return True
    if table not in _TABLES_WITH_NETWORK_FIELDS:
        return False
    if table in _LISTS_OF_RADIOS:
        inside = inside[1:]  # The first part says which link or monitor.
    # With nothing inside, the key replaces a whole table, list or entry.
    return not inside or inside[0] in _NETWORK_FIELDS


def _bracketed_keys(label: str) -> dict[str, Any]:
    """The keys that a label gives, which is `name` or `name[key=value,...]`."""
    name, bracket, inside = label.partition("[")
    if bracket and not inside.endswith("]"):
        raise InputError(f"methods: {label!r} must have the form adp[step=0.3]")
    keys: dict[str, Any] = {"method": name.strip()}
    settings = inside.removesuffix("]")
    if settings:
        for setting in split_outside_brackets(settings, ","):
            key, value = split_setting(setting)
            keys[key] = parse_value(value)
    return keys


def _flattened(keys: Mapping[str, Any], parameters: list[str]) -> Iterator[tuple[str, Any]]:
    """The keys in the form of the stored plan. The rule's `parameters` win over top-level keys."""
    for key, value in keys.items():
        if key in parameters or key not in Document.model_fields:
            name = key.removeprefix("algorithm.")
            # A key deeper inside [algorithm] keeps its prefix, or it would read as another table's.
            stored_key = key if "." in name else name
            yield stored_key, value
        elif isinstance(value, dict):
            table = cast(dict[str, Any], value)
            dotted = {f"{key}.{name}": item for name, item in table.items()}
            yield from _flattened(dotted, parameters)
        else:
            yield f".{key}", value


def method_keys(label: str, further_keys: Mapping[str, Any]) -> dict[str, Any]:
    """One method's keys, from its label and from any that a dictionary gives beside it."""
    for key, value in further_keys.items():
        if value is None and "." in key:
            raise InputError(
                f"methods: {label!r} cannot remove {key}; take it out of the scenario, and give it "
                "to the methods that need it"
            )
    keys = plain(further_keys)
    if "method" not in keys and "algorithm.method" not in keys:
        keys = _bracketed_keys(label) | keys
    name = keys.get("algorithm.method", keys.get("method"))
    parameters = list(parameters_of(RULES[name])) if name in RULES.names() else []
    keys = dict(_flattened(keys, parameters))
    for key in scenario_settings(keys):
        if _changes_network(key):
            raise InputError(
                f"methods: {label!r} sets {key}, but all methods must meet the same networks and "
                "draws; use --set or --vary"
            )
    return keys


def scenario_settings(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A method's keys as `--set` takes them."""
    settings: dict[str, Any] = {}
    for key, value in keys.items():
        dotted_key = key.removeprefix(".") if "." in key else f"algorithm.{key}"
        settings[dotted_key] = value
    return settings


def overlap(key: str, other: str) -> bool:
    """Whether two dotted keys are the same, or one lies inside the other."""
    return f"{key}.".startswith(f"{other}.") or f"{other}.".startswith(f"{key}.")
