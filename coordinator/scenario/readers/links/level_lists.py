"""A cell that lists a link's `power_levels`, such as "0; 0.5; 1" or "[0 mW, 1 mW]"."""

import re

# One of ; | /, a comma that is not between two digits, or spaces before the next level.
_SEPARATOR = re.compile(r"[;|/]|(?<!\d),|,(?!\d)|\s+(?=[+-]?(?:[\d.]|inf|off))", re.IGNORECASE)
# As in "1 000", which may be one number or two.
_DIGIT_GROUP = re.compile(r"\d 0\d\d")
_ADVICE = 'separate the levels as in "0; 0.5; 1"'


def split_levels(cell: str) -> list[str]:
    """The levels, each with any unit of its own. Raises ValueError if there are two readings.

    A comma between two digits is a decimal mark, unless the cell shows that it cannot be one.
    """
    text = re.sub(r"""[\[\](){}"']""", "", cell).replace("\u2212", "-")
    if _DIGIT_GROUP.search(text):
        raise ValueError(f"a space in {cell!r} may be inside a number; {_ADVICE}")
    levels = [level.strip() for level in _SEPARATOR.split(text) if level.strip()]
    if len(levels) != 1 or "," not in text:
        return levels
    if text.count(",") == 1 and "." not in text:
        raise ValueError(f"{cell!r} may be one level or two; {_ADVICE}")
    return levels[0].split(",")
