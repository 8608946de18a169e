"""Text from scenarios and other machines, made harmless for terminals and spreadsheets."""

import re


def printable(text: object) -> str:
    """With control characters shown as escapes, so that a name cannot steer a terminal."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode() for char in str(text)
    )


def spreadsheet_safe(text: str) -> str:
    """A leading quote keeps a spreadsheet from running a cell as a formula. Quantities such as -38 dBm need none."""
    text = printable(text)
    is_quantity = re.fullmatch(r"[+-]?[0-9.]+(e[+-]?[0-9]+)?( ?(dB[mW]?|[mu]?W|linear))?", text)
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") and not is_quantity else text
