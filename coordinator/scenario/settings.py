"""Changes to a scenario from outside its file: dotted keys, and the short form of a fault."""

import copy
import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...nodes.base.errors import InputError
from .parsing.number_lists import LIST_KEYS, NUMBER_OR_RANGE
from .readers.links.link_table import links_in
from .readers.pandas_objects import gain_table, is_frame, is_pandas, table_lines, values_of
from .readers.tables.cells import sheet_of
from .validation_messages import located

_MOST_DEPTH = 32
_MOST_BITS = 1023


def parse_toml(text: str) -> dict[str, Any]:
    """Raises `TOMLDecodeError` for what is not TOML, and `InputError` for TOML that Python cannot hold."""
    # The parser's time and memory grow with the square of a key's depth.
    if re.search(
        r"""(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){200}""",
        text,
    ):
        raise InputError(f"a key is nested past the limit of {_MOST_DEPTH} levels")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError:
        raise InputError(f"a value is nested past the limit of {_MOST_DEPTH} levels") from None
    except ValueError:
        raise InputError("an integer is too large for any key") from None


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that quotes are optional."""
    text = text.strip()
    if re.fullmatch(r"[+-]?(\.\d+|\d+\.)([eE][+-]?\d+)?", text, re.ASCII):
        return float(text)
    try:
        parsed = parse_toml(f"value = {text}")
    except tomllib.TOMLDecodeError:
        return text
    return parsed["value"] if len(parsed) == 1 else text


def split_outside_brackets(text: str, separators: str) -> list[str]:
    parts, depth, quote = [""], 0, ""
    for character in text:
        if character in "\"'" and quote in ("", character):
            quote = "" if quote else character
        elif not quote:
            depth += (character in "[{") - (character in "]}")
        if character in separators and depth == 0 and not quote:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def split_setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r} must have the form KEY=VALUE")
    return key.strip(), value


def _with_lists_rejoined(parts: list[str]) -> list[str]:
    """`senders=1-3,8` is one setting, although commas also separate settings."""
    joined: list[str] = []
    for part in parts:
        follows_list = joined and joined[-1].partition("=")[0].strip() in LIST_KEYS
        if follows_list and NUMBER_OR_RANGE.fullmatch(part):
            joined[-1] += f",{part}"
        else:
            joined.append(part)
    return joined


def parse_fault(text: str) -> dict[str, Any]:
    """`KIND[:TARGET][:KEY=VALUE,...]` as a `[[faults]]` entry."""
    kind, *rest = split_outside_brackets(text, ":,")
    entry: dict[str, Any] = {"kind": kind.strip()}
    if rest and "=" not in rest[0]:
        entry["on"] = rest.pop(0).strip()
    for part in _with_lists_rejoined(rest):
        try:
            key, value = split_setting(part)
        except InputError:
            raise InputError(
                f"fault {text!r} must have the form drop:price:probability=0.3,senders=[1,2]"
            ) from None
        if key in entry:
            raise InputError(f"fault {text!r} gives {key} twice")
        entry[key] = parse_value(value)
    return entry


def _from_pandas(value: Any, key: str) -> Any:
    if key == "gains":
        return gain_table(value)
    if is_frame(value) and key in ("links", "kinds"):
        with located(key):
            return links_in(sheet_of(table_lines(value), named_rows=True), ".")[0]
    if is_frame(value) and key in ("faults", "changes"):
        return [dict(zip(value.columns, row, strict=True)) for row in values_of(value, None)]
    return values_of(value)


def plain(value: Any, key: str = "", depth: int = 0) -> Any:
    """A deep copy in TOML's types, with None meaning "leave out". An array of gains is kept as it is."""
    if depth > _MOST_DEPTH:
        raise InputError(
            f"{key[:40] or 'a value'}: it is nested past the limit of {_MOST_DEPTH} levels"
        )
    if is_pandas(value):
        value = _from_pandas(value, key)
    if key == "gains" and isinstance(value, np.ma.MaskedArray):
        masked = cast(Any, value)
        return np.where(np.ma.getmaskarray(masked), np.nan, masked.data)
    if key == "gains" and isinstance(value, np.ndarray | list):
        return cast(Any, value)
    if isinstance(value, Mapping):
        items = cast(Mapping[str, Any], value).items()
        return {name: plain(item, str(name), depth + 1) for name, item in items if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return cast(Any, value).tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item, "", depth + 1) for item in cast(list[Any], value)]
    if isinstance(value, int) and value.bit_length() > _MOST_BITS:
        raise InputError(f"{key or 'a list'}: an integer is too large for any key")
    return str(value) if isinstance(value, Path) else copy.copy(value)


def apply_setting(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in place; entries of a list count from 1, and None removes the key."""
    node: Any = document
    *parents, last = key.split(".")
    if len(parents) >= _MOST_DEPTH:
        raise InputError(f"{key[:40]}...: the key is nested past the limit of {_MOST_DEPTH} levels")

    def place(container: Any, part: str) -> Any:
        if isinstance(container, dict):
            return part
        if not isinstance(container, list):
            raise InputError(f"{key}: {part!r} is inside a value that is not a table")
        count = len(cast(list[Any], container))
        if not (part.isdecimal() and len(part) < 10 and 1 <= int(part) <= count):
            raise InputError(
                f"{key}: {part!r} must be the number of an entry; there are {count}, counted from 1"
            )
        return int(part) - 1

    for part, following in zip(parents, key.split(".")[1:], strict=True):
        where = place(node, part)
        if isinstance(where, str) and where not in node:
            node[where] = [] if following.isdecimal() else {}
        node = node[where]
    where = place(node, last)
    if value is not None:
        node[where] = plain(value, last, len(parents) + 1)
    elif isinstance(where, int) or where in node:
        del node[where]


def value_text(value: Any) -> str:
    """A value as `--set` takes it."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        items = cast(list[Any], value)
        texts = [
            json.dumps(item, ensure_ascii=False) if isinstance(item, str) else value_text(item)
            for item in items
        ]
        return f"[{', '.join(texts)}]"
    if isinstance(value, dict):
        table = cast(dict[str, Any], value)
        return (
            f"{{{', '.join(f'{key} = {value_text([item])[1:-1]}' for key, item in table.items())}}}"
        )
    return json.dumps(value)


def setting_text(key: str, value: Any) -> str:
    """As `--set` reads it back. Text that would be taken for something else, such as "12", gets quotes."""
    plain_text = isinstance(value, str) and value.isprintable() and parse_value(value) == value
    return f"{key}={value if plain_text else value_text([value])[1:-1]}"
