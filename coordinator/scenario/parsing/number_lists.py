"""Short forms of lists of links, monitors and channels: `3`, `1-5` and `1-5,8`.

These functions only expand the short forms. The schema then checks their entries.
"""

import json
import re
from typing import Any, cast

from ....nodes.base.errors import InputError
from .size_limits import MOST_LINKS

NUMBER_OR_RANGE = re.compile(r"\s*([0-9]{1,12})\s*(?:-\s*([0-9]{1,12})\s*)?")
LIST_KEYS = ("senders", "receivers", "links", "monitors", "channels", "groups")
"""The keys of a fault that take such a list."""
_ADVICE = "give a number, a range such as 1-5, or a list such as [1-5, 8]"


def _entries(value: Any) -> list[Any]:
    """The entries of a list, of one number, or of text: "1-5,8" gives `["1-5", 8]`."""
    if isinstance(value, list):
        return cast(list[Any], value)
    if not isinstance(value, str):
        return [value]
    # With its ranges in quotes, the text is JSON.
    text = re.sub(r"[0-9]{1,12}\s*-\s*[0-9]+", r'"\g<0>"', value.strip())
    try:
        return json.loads(text if text.startswith("[") else f"[{text}]")
    except (ValueError, RecursionError):
        raise ValueError(f"{_ADVICE}, not {value[:60]!r}") from None


def _parse_range(text: str) -> range:
    match = NUMBER_OR_RANGE.fullmatch(text)
    if match is None:
        raise ValueError(f"{_ADVICE}, not {text[:60]!r}")
    first = int(match[1])
    last = int(match[2] or match[1])
    if not 1 <= first <= last <= MOST_LINKS:
        raise ValueError(f"{text!r} must count upwards, within 1 to {MOST_LINKS}")
    return range(first, last + 1)


def number_list(value: Any) -> list[Any]:
    """Every number of a short form, in the order given. Both ends of a range are included."""
    numbers: list[Any] = []
    for entry in _entries(value):
        if isinstance(entry, str):
            numbers.extend(_parse_range(entry))
        else:
            numbers.append(entry)
    return numbers


def link_groups(value: Any) -> list[list[Any]]:
    """The groups of a partition. Each range or inner list is one group."""
    entries = _entries(value)
    if len(entries) > 1 and any(isinstance(entry, int) for entry in entries):
        examples = "[[1-3, 7]] or [[1-3], [7]]"
        raise ValueError(f"this may be one group or several; bracket each, as in {examples}")
    return [number_list(entry) for entry in entries]


def slot_window(value: Any, kind: Any) -> Any:
    """The `slots` of a fault of this `kind` as a list: "5-9" gives `[5, 9]`.

    Only a crash may give one number. Any other value is left for the schema to check.
    """
    if type(value) is int:
        if kind == "crash":
            return [value]
        # It could mean that slot alone, all from it on, or a duration.
        raise InputError(f"slots: give [first] or first-last; [{value}] means from slot {value} on")
    if isinstance(value, str):
        match = NUMBER_OR_RANGE.fullmatch(value.strip().removeprefix("[").removesuffix("]"))
        if match is not None and match[2] is not None:
            return [int(match[1]), int(match[2])]
    return value
