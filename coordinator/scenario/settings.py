"""Changes to a scenario from outside its file: dotted keys, and the short form of a fault."""

import copy
import json
import re
import tomllib
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...nodes.base.errors import InputError
from .parsing.number_lists import LIST_KEYS, NUMBER_OR_RANGE
from .readers.links.link_table import links_in
from .readers.pandas_objects import gain_table, is_frame, is_pandas, table_lines, values_of
from .readers.tables.cells import sheet_of
from .validation_messages import located

_KEYS_OF_GAINS = ("gains", "signal_gains")
_MOST_DEPTH = 32
_MOST_INTEGER_BITS = 1023
"""A larger integer is no finite float."""
_MOST_INDEX_DIGITS = 9
_KEY_OF_200_PARTS = re.compile(
    r"""(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){200}"""
)
_FLOAT_THAT_TOML_REFUSES = re.compile(r"[+-]?(\.\d+|\d+\.)([eE][+-]?\d+)?", re.ASCII)
"""One with no digit before or after its point, such as `.5` or `2.`."""


def parse_toml(text: str) -> dict[str, Any]:
    """The content of TOML text.

    Raises:
        TOMLDecodeError: If the text is not TOML.
        InputError: If it is TOML that Python cannot hold.
    """
    # The parser's time and memory grow with the square of a key's depth.
    if _KEY_OF_200_PARTS.search(text):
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
    if _FLOAT_THAT_TOML_REFUSES.fullmatch(text):
        return float(text)
    try:
        parsed = parse_toml(f"value = {text}")
    except tomllib.TOMLDecodeError:
        return text
    return parsed["value"] if len(parsed) == 1 else text


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """Splits text at each of the `separators` that is outside brackets, braces and quotes."""
    parts = [""]
    depth = 0
    open_quote = None
    for character in text:
        if open_quote is not None:
            if character == open_quote:
                open_quote = None
        elif character in "\"'":
            open_quote = character
        elif character in "[{":
            depth += 1
        elif character in "]}":
            depth -= 1
        if character in separators and depth == 0 and open_quote is None:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def split_setting(text: str) -> tuple[str, str]:
    """The key and the unparsed value of `KEY=VALUE`."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r} must have the form KEY=VALUE")
    return key.strip(), value


def _with_lists_rejoined(parts: list[str]) -> list[str]:
    """Rejoins settings such as `senders=1-3,8`, which were split at their own commas."""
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
    """A pandas object as the arrays or tables that this key of a scenario takes."""
    if key == "gains":
        return gain_table(value)
    if is_frame(value) and key in ("links", "kinds"):
        with located(key):
            return links_in(sheet_of(table_lines(value), named_rows=True), ".")[0]
    if is_frame(value) and key in ("faults", "changes"):
        return [dict(zip(value.columns, row, strict=True)) for row in values_of(value, None)]
    return values_of(value)


def without_tensor(value: Any) -> Any:
    """A PyTorch tensor as a NumPy array, even one with a gradient or on a GPU. Others stay."""
    is_tensor = hasattr(value, "detach") and hasattr(value, "requires_grad")
    return value.detach().cpu().numpy() if is_tensor else value


def plain(value: Any, key: str = "", depth: int = 0) -> Any:
    """A deep copy, in TOML's types, of the value of a `key` that is `depth` levels down.

    An entry of None in a table is left out. An array of gains is not copied.
    """
    if depth > _MOST_DEPTH:
        raise InputError(
            f"{key[:40] or 'a value'}: it is nested past the limit of {_MOST_DEPTH} levels"
        )
    value = without_tensor(value)
    if is_pandas(value):
        value = _from_pandas(value, key)
    if key in _KEYS_OF_GAINS and isinstance(value, np.ma.MaskedArray):
        masked = cast(Any, value)
        return np.where(np.ma.getmaskarray(masked), np.nan, masked.data)
    if key in _KEYS_OF_GAINS and isinstance(value, np.ndarray | list):
        return cast(Any, value)
    if isinstance(value, Mapping):
        items = cast(Mapping[str, Any], value).items()
        return {name: plain(item, str(name), depth + 1) for name, item in items if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return cast(Any, value).tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item, "", depth + 1) for item in cast(list[Any], value)]
    if isinstance(value, int) and value.bit_length() > _MOST_INTEGER_BITS:
        raise InputError(f"{key or 'a list'}: an integer is too large for any key")
    return str(value) if isinstance(value, Path) else copy.copy(value)


def _subscript(container: Any, part: str, key: str) -> str | int:
    """What one part of a dotted `key` subscripts a table or list with."""
    if isinstance(container, dict):
        return part
    if not isinstance(container, list):
        raise InputError(f"{key}: {part!r} is inside a value that is not a table")
    count = len(cast(list[Any], container))
    if not (part.isdecimal() and len(part) <= _MOST_INDEX_DIGITS and 1 <= int(part) <= count):
        raise InputError(
            f"{key}: {part!r} must be the number of an entry; there are {count}, counted from 1"
        )
    return int(part) - 1


def apply_setting(document: dict[str, Any], key: str, value: Any) -> None:
    """Sets a dotted key in place. Entries of a list count from 1, and None removes the key."""
    parts = key.split(".")
    if len(parts) > _MOST_DEPTH:
        raise InputError(f"{key[:40]}...: the key is nested past the limit of {_MOST_DEPTH} levels")
    container: Any = document
    for part, next_part in pairwise(parts):
        subscript = _subscript(container, part, key)
        if isinstance(subscript, str) and subscript not in container:
            container[subscript] = [] if next_part.isdecimal() else {}
        container = container[subscript]
    subscript = _subscript(container, parts[-1], key)
    if value is not None:
        container[subscript] = plain(value, parts[-1], len(parts))
    elif isinstance(subscript, int) or subscript in container:
        del container[subscript]


def _toml_text(value: Any) -> str:
    """A value as inline TOML."""
    if isinstance(value, list):
        items = [_toml_text(item) for item in cast(list[Any], value)]
        return "[" + ", ".join(items) + "]"
    if isinstance(value, dict):
        table = cast(dict[str, Any], value)
        entries = [f"{key} = {_toml_text(item)}" for key, item in table.items()]
        return "{" + ", ".join(entries) + "}"
    return json.dumps(value, ensure_ascii=False)


def value_text(value: Any) -> str:
    """A value as `--set` takes it: as TOML, except that text alone has no quotes."""
    return value if isinstance(value, str) else _toml_text(value)


def setting_text(key: str, value: Any) -> str:
    """`KEY=VALUE` that `--set` reads back exactly. So text such as "12" gets quotes."""
    needs_no_quotes = isinstance(value, str) and value.isprintable() and parse_value(value) == value
    return f"{key}={value if needs_no_quotes else _toml_text(value)}"
