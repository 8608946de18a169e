"""Input errors that name their key, also those that come as a list from pydantic."""

import dataclasses
import json
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from ...nodes.base.errors import InputError
from ...nodes.base.registry import suggestion
from ...nodes.faults.catalogue import FAULTS
from .schema import Algorithm, Channel, ClusterKeys, Document, Link

_Plugin = TypeVar("_Plugin")
_MOST_CHARACTERS_QUOTED = 60
_HOMES = {
    "[algorithm]": Algorithm,
    "[channel]": Channel,
    "[defaults] or [[links]]": Link,
    "[cluster]": ClusterKeys,
}
"""The tables in which to look for a key that was written in the wrong one."""


@contextmanager
def located(place: str) -> Generator[None]:
    """Puts the file or key, and a colon, in front of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def in_table(table: str) -> Generator[None]:
    """Completes the key that an input error starts with: "tx: ..." to "links.3.tx: ..."."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{table}.{error}") from None


def _table_in(annotation: Any) -> type[BaseModel] | None:
    """The table in a type such as `list[Link] | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    for argument in get_args(annotation):
        table = _table_in(argument)
        if table is not None:
            return table
    return None


def _keys_of_faults() -> set[str]:
    """The keys that say how strong a built-in fault is."""
    kinds = [FAULTS[name] for name in FAULTS.names() if FAULTS.is_built_in(name)]
    return {"probability"} | {field.name for kind in kinds for field in dataclasses.fields(kind)}


def unknown_key(path: list[str | int], also_known: Sequence[str] = ()) -> str:
    """The message for an unknown key at the end of `path`: where it belongs, or a similar key."""
    key = str(path[-1])
    if key in Document.model_fields:
        return "unknown key here; it belongs at the top of the file, before the first table"
    table: type[BaseModel] = Document
    for part in path[:-1]:
        if isinstance(part, str) and part in table.model_fields:
            table = _table_in(table.model_fields[part].annotation) or table
    is_elsewhere = any(key in home.model_fields for home in _HOMES.values())
    if table is Document and not is_elsewhere and key in _keys_of_faults():
        return f"unknown key here; it belongs in [[faults]], as in faults.1.{key} for the first"
    advice = suggestion(key, [*table.model_fields, *also_known])
    if "did you" not in advice:
        for name, home in _HOMES.items():
            if key in home.model_fields:
                return f"unknown key here; it belongs in {name}"
    return f"unknown key; {advice}"


def _most_telling(errors: list[ErrorDetails]) -> ErrorDetails:
    # A value that fits no member of a union fails each, and that it is not "none" tells least.
    telling = [error for error in errors if not any("literal[" in str(p) for p in error["loc"])]
    errors = telling or errors
    # A mistyped key explains a missing one.
    unknown_keys = [error for error in errors if error["type"] == "extra_forbidden"]
    return (unknown_keys or errors)[0]


def describe(error: ValidationError) -> str:
    """One message, which starts with its dotted key. Entries of a list count from 1."""
    details = _most_telling(error.errors())
    # pydantic puts the name of a union's member into the path.
    path = [part for part in details["loc"] if part != "Quality"]
    if details["type"] == "extra_forbidden":
        text = unknown_key(path)
    elif details["type"] == "missing":
        text = "this key is required"
    elif details["type"] == "value_error":
        text = details["msg"].removeprefix("Value error, ")
    else:
        demand = "Input should be a table" if details["type"] == "model_type" else details["msg"]
        written = str(details["input"])[:_MOST_CHARACTERS_QUOTED]
        text = f"{demand[0].lower()}{demand[1:]}, not {written!r}"
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in path)
    return f"{key}: {text}" if key else text


def checked(kind: type[_Plugin], parameters: dict[str, Any], key: str, name: str) -> _Plugin:
    """An instance of a fault's or rule's dataclass, with its parameters checked by type.

    The scenario chose the class by `key = name`. An error starts with the parameter that is
    wrong, or else with that key.
    """
    try:
        # JSON mode takes a list for a tuple, and is strict in all else.
        return TypeAdapter(kind).validate_json(json.dumps(parameters, allow_nan=False), strict=True)
    except ValidationError as error:
        text = describe(error)
        names_a_parameter = bool(error.errors()[0]["loc"])
        raise InputError(text if names_a_parameter else f"{key}: for {name!r}, {text}") from None
    except (TypeError, ValueError):
        raise InputError(
            f"{key}: the keys of {name!r} must be finite numbers, text or lists"
        ) from None
