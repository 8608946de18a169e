"""Matrix Market files. SciPy reads them, but takes "0,5" for 0, so the text is checked first.

%%MatrixMarket matrix coordinate real general      the banner
2 2 1                                              rows, columns and, if sparse, entries
1 2 0.5                                            row and column if sparse, and the value
"""

import io
import re
from functools import partial
from importlib import import_module
from typing import NamedTuple

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import AnyArray
from ..file_array import FileArray, LazyArray, from_sparse, quoted

_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|complex)"
    r"\s+(general|symmetric|hermitian|skew-symmetric)"
)
_WHOLE = r"[0-9]{1,15}"
_REAL = r"-?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity|nan)"
_VALUE_PATTERNS = {
    "real": _REAL,
    "double": _REAL,
    "integer": f"-?{_WHOLE}",
    "complex": f"{_REAL} {_REAL}",
}
_LEADING_PLUS = re.compile(r"(?<!e)\+")


class _Banner(NamedTuple):
    """The last three words of the first line."""

    layout: str
    number_type: str
    symmetry: str

    @property
    def is_sparse(self) -> bool:
        return self.layout == "coordinate"


def is_matrix_market(text: str) -> bool:
    return "%matrixmarket" in text[:1000].lower()


def _lines_by_number(text: str) -> dict[int, str]:
    """The lines that are not empty, in lower case and with single blanks."""
    lines = enumerate(text.lower().split("\n"), start=1)
    return {number: " ".join(line.split()) for number, line in lines if line.strip()}


def _parse_banner(line: str) -> _Banner:
    match = _BANNER.fullmatch(line)
    if match is None:
        raise InputError(
            f"{quoted(line)} does not announce a Matrix Market matrix of real or complex values"
        )
    return _Banner(*match.groups())


def _check_syntax(banner: _Banner, lines: dict[int, str]) -> None:
    """Refuse lines that are not the sizes and then the entries."""
    sizes = f"{_WHOLE} {_WHOLE}"
    entry = _VALUE_PATTERNS[banner.number_type]
    if banner.is_sparse:
        sizes = f"{sizes} {_WHOLE}"
        entry = f"{_WHOLE} {_WHOLE} {entry}"
    sizes_pattern = re.compile(sizes)
    entry_pattern = re.compile(entry)
    for index, (number, line) in enumerate(lines.items()):
        pattern = sizes_pattern if index == 0 else entry_pattern
        if not pattern.fullmatch(line):
            raise InputError(
                f"line {number}: {quoted(line)} is not what a Matrix Market file has here"
            )


def _expected_entries(banner: _Banner, sizes: list[int]) -> int:
    if banner.is_sparse:
        return sizes[2]
    rows, columns = sizes
    if banner.symmetry == "general":
        return rows * columns
    below_diagonal = rows * (rows - 1) // 2
    return below_diagonal if banner.symmetry == "skew-symmetric" else below_diagonal + rows


def _checked_shape(banner: _Banner, lines: list[str]) -> tuple[int, int]:
    """The shape in the first line, if the other lines are as many entries as it calls for."""
    entries = len(lines[1:])
    if entries:
        sizes = list(map(int, lines[0].split()))
        rows, columns = sizes[:2]
        fits_symmetry = banner.symmetry == "general" or rows == columns
        if fits_symmetry and entries == _expected_entries(banner, sizes):
            return rows, columns
    raise InputError(f"its {entries:,} entries do not fit the sizes in its heading")


def _load(banner: _Banner, lines: list[str]) -> AnyArray:
    text = "\n".join([f"%%MatrixMarket matrix {' '.join(banner)}", *lines, ""])
    try:
        matrix = import_module("scipy.io").mmread(io.BytesIO(text.encode()))
    except (ValueError, OverflowError) as error:
        raise InputError(f"not a readable Matrix Market file ({error})") from None
    return from_sparse(matrix) if banner.is_sparse else matrix


def parse_matrix_market(text: str) -> FileArray:
    lines = _lines_by_number(text)
    banner = _parse_banner(lines.pop(min(lines)))
    comments: list[str] = []
    data: dict[int, str] = {}
    for number, line in lines.items():
        if not line.startswith("%"):
            data[number] = _LEADING_PLUS.sub("", line)
        elif line.strip("% "):
            comments.append(f"line {number} {quoted(line)}")
    _check_syntax(banner, data)
    data_lines = list(data.values())
    values = LazyArray(_checked_shape(banner, data_lines), partial(_load, banner, data_lines))
    return FileArray(values, "Matrix Market", passed_over=tuple(comments))
