"""Matrix Market files. SciPy reads them, but takes "0,5" for 0, so the text is checked first."""

import io
import re
from importlib import import_module
from typing import Any

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import Value
from ..file_array import Deferred, FileArray, from_sparse, quoted

_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|complex)"
    r"\s+(general|symmetric|hermitian|skew-symmetric)"
)
_WHOLE = r"[0-9]{1,15}"
_REAL = r"-?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity|nan)"


def is_matrix_market(text: str) -> bool:
    return "%matrixmarket" in text[:1000].lower()


def parse_matrix_market(text: str) -> FileArray:
    numbered = [
        (number, " ".join(line.split()))
        for number, line in enumerate(text.lower().split("\n"), start=1)
    ]
    (_, first), *lines = [(number, line) for number, line in numbered if line]
    if not (banner := _BANNER.fullmatch(first)):
        raise InputError(
            f"{quoted(first)} does not announce a Matrix Market matrix of real or complex values"
        )
    comments = [
        f"line {number} {quoted(line)}"
        for number, line in lines
        if line[0] == "%" and line.strip("% ")
    ]
    lines = [(number, re.sub(r"(?<!e)\+", "", line)) for number, line in lines if line[0] != "%"]
    sparse = banner[1] == "coordinate"
    value = {"integer": f"-?{_WHOLE}", "complex": f"{_REAL} {_REAL}"}.get(banner[2], _REAL)
    sizes, entry = (
        re.compile(" ".join([_WHOLE] * (2 + sparse))),
        re.compile(f"{_WHOLE} {_WHOLE} " * sparse + value),
    )
    for place, (number, line) in enumerate(lines):
        if not (entry if place else sizes).fullmatch(line):
            raise InputError(
                f"line {number}: {quoted(line)} is not what a Matrix Market file has here"
            )
    rows, columns, *listed = map(int, lines[0][1].split()) if lines else (0, 0)
    triangle = rows * (rows + (-1 if banner[3] == "skew-symmetric" else 1)) // 2
    expected = listed[0] if listed else rows * columns if banner[3] == "general" else triangle
    if not expected or expected != len(lines) - 1 or (banner[3] != "general" and rows != columns):
        raise InputError(f"its {len(lines[1:]):,} entries do not fit the sizes in its heading")

    def load() -> Value:
        scipy_io: Any = import_module("scipy.io")
        clean = [
            f"%%MatrixMarket matrix {' '.join(banner.groups())}",
            *(line for _, line in lines),
            "",
        ]
        try:
            matrix = scipy_io.mmread(io.BytesIO("\n".join(clean).encode()))
        except (ValueError, OverflowError) as error:
            raise InputError(f"not a readable Matrix Market file ({error})") from None
        return from_sparse(matrix) if sparse else matrix

    return FileArray(Deferred((rows, columns), load), "Matrix Market", passed_over=tuple(comments))
