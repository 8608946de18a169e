"""Numbers as people and programs write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from typing import Literal, TypeAlias

from ....nodes.base.errors import InputError

DecimalMark: TypeAlias = Literal[".", ","]

# Longer than any program writes a number, and short enough for the patterns below to stay quick.
_MOST_CHARACTERS = 400
_UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
REAL = rf"[+-]?{_UNSIGNED}"
"""The pattern of a finite real number with a decimal point, as `-1.5e-3`."""
COMPLEX_PAIR = re.compile(rf"\( *({REAL}) *, *({REAL}) *\)", re.ASCII)
"""A complex number as Octave and C++ write it: `(3,-4)`."""
# The sign of an imaginary part with the blanks around it, as in "3 + 4i", "3. +4.j" or "3.+ 4.j".
_SPACED_IMAGINARY_SIGN = re.compile(
    rf"(?<=[\d.])(?: ([+-]) +(?={_UNSIGNED}[ij]\b)"
    rf"| +([+-])(?={_UNSIGNED}j\b)"
    rf"|([+-]) +(?={_UNSIGNED}j\b))"
)
_REAL_OR_NOT_FINITE = re.compile(rf"[+-]?(?:{_UNSIGNED}|(?i:inf|infinity|nan))", re.ASCII)
# As "4i", "3+4i" or "(3+4j)".
_COMPLEX = re.compile(rf"\(?((?:[+-]?{_UNSIGNED}(?=[+-]))?[+-]?{_UNSIGNED})[ij]\)?", re.ASCII)
# A real or complex number with points and commas anywhere among its digits.
_NUMBER_LIKE = re.compile(
    r"\(?[+-]?[.,]*\d[\d.,]*(?:[eE][+-]?\d+)?(?:[+-][\d.,eE+-]+)?[ij]?\)?", re.ASCII
)
# A whole number with this mark between its thousands, as "1,234,567".
_GROUPED_BY = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
# As "1 234,5" or "1'234.5".
_GROUPED_BY_BLANKS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ ']\d{3})+(?:[.,]\d+)?")


def _without_blanks_around_signs(cell: str) -> str:
    """MATLAB's "3 + 4i" gives "3+4i". A cell that does not end like a complex number is kept."""
    return re.sub(r" *([+-]) *", r"\1", cell) if cell.endswith(("i", "j", ")")) else cell


def without_blanks_in_complex(text: str) -> str:
    """Text that can be split at its blanks: "1 + 2i 3 - 4i" gives "1+2i 3-4i"."""
    if "i" not in text and "j" not in text:
        return text
    return _SPACED_IMAGINARY_SIGN.sub(lambda sign: sign[1] or sign[2] or sign[3], text)


def with_pairs_as_complex(text: str) -> str:
    """The text with each pair such as "(3,4)" written as "3+4j"."""

    def as_complex(pair: re.Match[str]) -> str:
        real, imaginary = pair.groups()
        sign = "" if imaginary[0] in "+-" else "+"
        return f"{real}{sign}{imaginary}j"

    return COMPLEX_PAIR.sub(as_complex, text)


def is_number(cell: str) -> bool:
    """Whether the cell is meant as a number, whatever the decimal mark."""
    if len(cell) > _MOST_CHARACTERS:
        return False
    return bool(
        _REAL_OR_NOT_FINITE.fullmatch(cell)
        or _GROUPED_BY_BLANKS.fullmatch(cell)
        or _NUMBER_LIKE.fullmatch(_without_blanks_around_signs(cell))
    )


def _thousands_separator(decimal: DecimalMark) -> str:
    return "," if decimal == "." else "."


def decimal_mark(numbers: Iterable[str], advice: str) -> DecimalMark:
    """The decimal mark that these numbers use.

    "0,5" and "1.234,5" prove a comma. "1,234" alone proves nothing, and is refused with `advice`.
    """
    # For each mark, the first number that has it as its decimal mark, and the first that may.
    proofs: dict[str, str] = {}
    ambiguous: dict[str, str] = {}
    groups_thousands = False
    for cell in numbers:
        marks = [mark for mark in ".," if mark in cell]
        if len(marks) == 2:
            last_mark = max(marks, key=cell.rfind)
            proofs.setdefault(last_mark, cell)
            groups_thousands = True
        elif marks and _GROUPED_BY[marks[0]].fullmatch(cell):
            ambiguous.setdefault(marks[0], cell)
        elif marks:
            proofs.setdefault(marks[0], cell)
    if len(proofs) == 2:
        raise InputError(f"{proofs['.']!r} and {proofs[',']!r} use different decimal marks")
    decimal: DecimalMark = "," if "," in proofs else "."
    unclear = ambiguous.get(_thousands_separator(decimal))
    if unclear and not groups_thousands:
        raise InputError(
            f"in {unclear!r} the mark may be a decimal mark or a thousands separator; {advice}"
        )
    return decimal


def parse_number(cell: str, decimal: DecimalMark = ".") -> float | complex:
    """The number in a cell. Anything else raises ValueError, even 1_000, which Python reads."""
    if len(cell) > _MOST_CHARACTERS:
        raise ValueError(f"{cell[:20]!r}... is too long for a number")
    text = re.sub("[ ']", "", cell) if _GROUPED_BY_BLANKS.fullmatch(cell) else cell
    separator = _thousands_separator(decimal)
    if separator in text and _GROUPED_BY[separator].fullmatch(text.partition(decimal)[0]):
        text = text.replace(separator, "")
    if separator not in text:
        text = text.replace(decimal, ".")
        if _REAL_OR_NOT_FINITE.fullmatch(text):
            return float(text)
        match = _COMPLEX.fullmatch(_without_blanks_around_signs(text))
        if match:
            return complex(f"{match[1]}j")
    raise ValueError(f"{cell!r} is not a number" if cell else "the cell is empty")
