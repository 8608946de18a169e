"""Small helpers for text: counts in words, and names made safe for terminals and spreadsheets."""

import re

_FORMULA_STARTS = ("=", "+", "-", "@")
_QUANTITY = re.compile(r"[+-]?[0-9.]+(e[+-]?[0-9]+)?( ?(dB[mW]?|[mu]?W|linear))?")


def printable(text: object) -> str:
    """The text with control characters shown as escapes, so that a name cannot steer a terminal."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode() for char in str(text)
    )


def counted(count: int, noun: str) -> str:
    """Such as "1 link" or "2,000 links"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def spreadsheet_safe(text: str) -> str:
    """The text for a CSV cell, with a leading quote if a spreadsheet would run it as a formula.

    Quantities such as -38 dBm need none.
    """
    text = printable(text)
    if text.lstrip().startswith(_FORMULA_STARTS) and not _QUANTITY.fullmatch(text):
        return f"'{text}"
    return text
