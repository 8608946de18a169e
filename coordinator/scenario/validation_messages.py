"""One plain message, with its field, out of pydantic's list of errors."""

import json
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, TypeAdapter, ValidationError

from ...nodes.base.errors import InputError
from ...nodes.base.registry import suggestion
from .schema import Algorithm, Channel, ClusterKeys, Document, Link

_Plugin = TypeVar("_Plugin")
_HOMES = {
    "[algorithm]": Algorithm,
    "[channel]": Channel,
    "[defaults] or [[links]]": Link,
    "[cluster]": ClusterKeys,
}


@contextmanager
def located(place: str) -> Generator[None]:
    """Put the file or field in front of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def unknown_key(path: list[str | int], also_known: Sequence[str] = ()) -> str:
    table: type[BaseModel] = Document
    for part in path[:-1]:
        if isinstance(part, str) and part in table.model_fields:
            table = _table_in(table.model_fields[part].annotation) or table
    key = str(path[-1])
    if key in Document.model_fields:
        return "unknown key here; it belongs at the top of the file, before the first table"
    home = next((name for name, other in _HOMES.items() if key in other.model_fields), None)
    advice = suggestion(key, [*table.model_fields, *also_known])
    return (
        f"unknown key here; it belongs in {home}"
        if home and "did you" not in advice
        else f"unknown key; {advice}"
    )


def describe(error: ValidationError) -> str:
    """A mistyped key comes first, since it explains a missing one. Entries of a list count from 1."""
    problems = [
        problem
        for problem in error.errors()
        if not any("literal[" in str(part) for part in problem["loc"])
    ]
    first = min(
        problems or error.errors(), key=lambda problem: problem["type"] != "extra_forbidden"
    )
    path = [part for part in first["loc"] if part != "Quality"]
    field = ".".join(str(part + 1) if isinstance(part, int) else part for part in path)
    if first["type"] == "extra_forbidden":
        text = unknown_key(path)
    elif first["type"] == "missing":
        text = "this key is required"
    elif first["type"] == "value_error":
        text = first["msg"].removeprefix("Value error, ")
    else:
        rule = "Input should be a table" if first["type"] == "model_type" else first["msg"]
        text = f"{rule[0].lower()}{rule[1:]}, not {str(first['input'])[:60]!r}"
    return f"{field}: {text}" if field else text


def checked(kind: type[_Plugin], parameters: dict[str, Any], key: str, name: str) -> _Plugin:
    """A fault or rule from its dataclass's fields; the scenario's `key` calls it `name`. Errors start with a key."""
    try:
        # JSON mode takes a list for a tuple, and is strict in all else.
        return TypeAdapter(kind).validate_json(json.dumps(parameters, allow_nan=False), strict=True)
    except ValidationError as error:
        text = describe(error)
        raise InputError(
            text if error.errors()[0]["loc"] else f"{key}: for {name!r}, {text}"
        ) from None
    except (TypeError, ValueError):
        raise InputError(
            f"{key}: the keys of {name!r} must be finite numbers, text or lists"
        ) from None
