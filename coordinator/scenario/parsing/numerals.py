"""Numbers as people and programs write them, under either decimal mark."""

import re
from collections.abc import Iterable
from typing import Literal, TypeAlias

from ....nodes.base.errors import InputError

Decimal: TypeAlias = Literal[".", ","]

# Longer than any program writes a number, and short enough for the patterns below to stay quick.
_LONGEST = 400
_PLAIN = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
REAL = rf"[+-]?{_PLAIN}"
PAIR = re.compile(rf"\( *({REAL}) *, *({REAL}) *\)", re.ASCII)
_SPACED_IMAGINARY = re.compile(
    rf"(?<=[\d.])(?: ([+-]) +(?={_PLAIN}[ij]\b)| +([+-])(?={_PLAIN}j\b)|([+-]) +(?={_PLAIN}j\b))"
)
_REAL = re.compile(rf"[+-]?(?:{_PLAIN}|(?i:inf|infinity|nan))", re.ASCII)
_COMPLEX = re.compile(rf"\(?((?:[+-]?{_PLAIN}(?=[+-]))?[+-]?{_PLAIN})[ij]\)?", re.ASCII)
_NUMBER_LIKE = re.compile(
    r"\(?[+-]?[.,]*\d[\d.,]*(?:[eE][+-]?\d+)?(?:[+-][\d.,eE+-]+)?[ij]?\)?", re.ASCII
)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_SPACE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ ']\d{3})+(?:[.,]\d+)?")


def _closed_up(cell: str) -> str:
    """MATLAB puts spaces around the sign of an imaginary part."""
    return re.sub(r" *([+-]) *", r"\1", cell) if cell.endswith(("i", "j", ")")) else cell


def with_complex_closed_up(text: str) -> str:
    """Where blanks separate numbers, those that MATLAB and NumPy put inside a complex one must go."""
    return (
        _SPACED_IMAGINARY.sub(lambda found: found[1] or found[2] or found[3], text)
        if "i" in text or "j" in text
        else text
    )


def with_pairs_as_complex(text: str) -> str:
    """Octave and C++ write a complex number as (re,im)."""
    return PAIR.sub(lambda pair: f"{pair[1]}{'' if pair[2][0] in '+-' else '+'}{pair[2]}j", text)


def is_number(cell: str) -> bool:
    """Whether the cell is meant as a number, whatever the decimal mark."""
    if len(cell) > _LONGEST:
        return False
    return bool(
        _REAL.fullmatch(cell)
        or _SPACE_GROUPED.fullmatch(cell)
        or _NUMBER_LIKE.fullmatch(_closed_up(cell))
    )


def decimal_mark(numbers: Iterable[str], advice: str) -> Decimal:
    """The decimal mark that these numbers use. "1,234" alone could be either, and is refused with `advice`."""
    proof: dict[str, str] = {}
    doubt: dict[str, str] = {}
    grouping_seen = False
    for cell in numbers:
        marks = [mark for mark in ".," if mark in cell]
        if len(marks) == 2:
            proof.setdefault(max(marks, key=cell.rfind), cell)
            grouping_seen = True
        elif marks:
            (doubt if _GROUPED[marks[0]].fullmatch(cell) else proof).setdefault(marks[0], cell)
    if len(proof) == 2:
        raise InputError(f"{proof['.']!r} and {proof[',']!r} use different decimal marks")
    mark: Decimal = "," if "," in proof else "."
    other = doubt.get("." if mark == "," else ",")
    if other and not grouping_seen:
        raise InputError(
            f"in {other!r} the mark may be a decimal mark or a thousands separator; {advice}"
        )
    return mark


def parse_number(cell: str, decimal: Decimal = ".") -> float | complex:
    """Raises ValueError for anything else, also for forms that only Python reads, such as 1_000."""
    if len(cell) > _LONGEST:
        raise ValueError(f"{cell[:20]!r}... is too long for a number")
    text = re.sub("[ ']", "", cell) if _SPACE_GROUPED.fullmatch(cell) else cell
    grouping = "," if decimal == "." else "."
    if grouping in text and _GROUPED[grouping].fullmatch(text.partition(decimal)[0]):
        text = text.replace(grouping, "")
    if grouping not in text:
        text = text.replace(decimal, ".")
        if _REAL.fullmatch(text):
            return float(text)
        if found := _COMPLEX.fullmatch(_closed_up(text)):
            return complex(f"{found[1]}j")
    raise ValueError(f"{cell!r} is not a number" if cell else "the cell is empty")
