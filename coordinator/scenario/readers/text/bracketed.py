"""Matrices in brackets, as NumPy and PyTorch print them and as `mat2str` and scripts write them."""

import re
from typing import Any

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import Value
from ...parsing.numerals import REAL, is_number, parse_number, with_complex_closed_up
from ..file_array import FileArray, ReadOptions, Variables, quoted
from ..tables.cells import Line
from ..tables.headings import with_remarks
from ..tables.nested_lists import numeric_array
from ..variables import MOST_DEPTH, choose

_OPENING = re.compile(
    rf"[ \t]*(?:>>>? ?|Out\[\d+\]: ?)?(?:(?P<name>[A-Za-z_][\w.]{{0,99}}) *=\s{{0,20}})?"
    rf"(?:(?P<factor>{REAL}) *\.?\* *)?"
    r"(?:(?:\w{1,20}\.)?(?i:array|asarray|matrix|tensor|double|single)\(\s{0,20})?(?P<quote>['\"]?)(?=\[)"
)
_CLOSING = re.compile(
    r"(?:(?:,\s{0,99}(?:dtype|shape|device|requires_grad|grad_fn) ?= ?(?:\([\d, ]*\)|[\w.:'\"<>]+)){0,5}\))?"
    rf"(?: *\.?\* *(?P<factor>{REAL}))? *[;,]? *"
)
_COMMENT = re.compile(r"[%#].*")
_TOKEN = re.compile(r"[\[\];\n]|[^\s,;\[\]]+")
_NUMPY_SCALAR = re.compile(r"np\.(?:float|int|complex)\d+\(([^()]{1,99})\)")


def _end_of_brackets(text: str, start: int) -> int | None:
    depth = 0
    for bracket in re.compile(r"[\[\]]").finditer(text, start):
        depth += 1 if bracket[0] == "[" else -1
        if not 0 < depth <= MOST_DEPTH:
            return None if depth else bracket.end()
    return None


def _parse(literal: str) -> Value:
    if re.search(r"\.\.\.(?! *\n)|^ *\.\.\.,? *$", literal, re.MULTILINE):
        raise InputError(
            'it was printed with "..." in place of some values; save the array, or print it in full'
        )
    if re.search(r",\s*,|\[\s*,", literal):
        raise InputError("a value is missing between two commas")
    literal = with_complex_closed_up(re.sub(r"\.\.\. *\n", " ", _NUMPY_SCALAR.sub(r"\1", literal)))
    # Within one pair of brackets a line end starts a row, as in MATLAB. Within nested ones it is NumPy wrapping a row.
    breaks = (";", "\n") if literal.count("[") == 1 else (";",)
    open_rows: list[list[list[Any]]] = [[[]]]
    for token in _TOKEN.findall(literal):
        if token == "[":
            open_rows.append([[]])
        elif token == "]":
            rows = [row for row in open_rows.pop() if row]
            open_rows[-1][-1].append(rows[0] if len(rows) == 1 else rows)
        elif token in breaks:
            open_rows[-1].append([])
        elif token != "\n":
            open_rows[-1][-1].append(None if token in ("None", "NA") else parse_number(token))
    if literal.count("[") > 1 and re.search(r"\][ ,]*\[", literal) and ";" in literal:
        raise InputError("it joins blocks in brackets; write the matrix out")
    if (array := numeric_array(open_rows[0][0][0])) is None:
        raise InputError("its brackets are nested too deeply")
    return array


def _literal(text: str, opening: re.Match[str], end: int) -> Value:
    array = _parse(text[opening.end() : end])
    end += text.startswith(opening["quote"], end) * len(opening["quote"])
    closing = _CLOSING.match(text, end)
    assert closing is not None
    if rest := text[closing.end() : closing.end() + 99].partition("\n")[0]:
        raise InputError(
            f"{quoted(rest)} after the brackets may change the matrix; write the result out"
        )
    with np.errstate(all="ignore"):
        return array * float(opening["factor"] or 1) * float(closing["factor"] or 1)


def _holds_numbers(literal: str) -> bool:
    """Not so the brackets of a title, or of R's labels such as "[1,]"."""
    words = re.findall(r"[^\s,;\[\]]+", _NUMPY_SCALAR.sub(r"\1", literal[:2000]))
    numbers = sum(is_number(own) or own in ("None", "NA") for own in words)
    return numbers * 2 > len(words) > (not literal.startswith("[["))


def parse_literals(text: str, options: ReadOptions) -> FileArray | None:
    """None if the text's numbers are not in brackets."""
    if "[" not in text:
        return None
    remarks = [
        Line(at, [own[0]])
        for at, row in enumerate(text.split("\n"), 1)
        if (own := _COMMENT.search(row))
    ]
    text = _COMMENT.sub("", text) + "\n"
    spans: list[tuple[int, re.Match[str], int]] = []
    outside: list[Line] = []
    at, line = 0, 1
    while at < len(text):
        opening = _OPENING.match(text, at)
        end = opening and _end_of_brackets(text, opening.end())
        if opening and not end and _holds_numbers(text[opening.end() : opening.end() + 200]):
            raise InputError(f"line {line}: its brackets are not closed, or are nested too deeply")
        if opening and end and _holds_numbers(text[opening.end() : end]):
            spans.append((line, opening, end))
        else:
            end = text.index("\n", at)
            outside.append(Line(line, text[at:end].split()))
        end = text.index("\n", end) + 1
        at, line = end, line + text.count("\n", at, end)
    numbers_outside = [
        row for row in outside if sum(map(is_number, re.split(r"[\s,;|]+", row.text))) > 1
    ]
    if not spans or (
        len(numbers_outside) > 1 and all("\n" not in text[own.end() : end] for _, own, end in spans)
    ):
        return None
    return with_remarks(
        _chosen(text, spans, outside, options), [*remarks, *(row for row in outside if row.cells)]
    )


def _chosen(
    text: str,
    spans: list[tuple[int, re.Match[str], int]],
    outside: list[Line],
    options: ReadOptions,
) -> FileArray:
    arrays: dict[str, list[Value]] = {}
    for line, opening, end in spans:
        try:
            arrays.setdefault(opening["name"] or "", []).append(_literal(text, opening, end))
        except ValueError as error:
            raise InputError(f"line {line}: {error}") from None
    for row in outside:
        assigned = re.match(r"([\w.]+) ?(?:[(\[].*[)\]])? ?[-+*/]?=", row.text[:200])
        if (assigned and assigned[1] in arrays) or (row.cells and all(map(is_number, row.cells))):
            raise InputError(f"{row} may change the matrix in brackets; write the result out")
    # Rows or networks that were printed one after another make one array.
    found: Variables = {
        name: FileArray(own[0] if len(own) == 1 else numeric_array(own))
        for name, own in arrays.items()
    }
    return choose(found, options, "pasted output", [name for name in found if "." not in name])
