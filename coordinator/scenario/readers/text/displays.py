"""What MATLAB and Octave show on the screen for a matrix, and SciPy for a sparse one.

    G(:,:,1) =                 a name, and which page of a 3-D array follows
       1.0e-06 *               a common factor
      Columns 1 through 2      a block of the columns of a wide matrix
        1.0000    0.0200
        ...

Every part but the numbers is optional. A sparse matrix has entries such as `(1,2) 0.5` instead.
"""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.notices import Notice
from .....nodes.base.numerics import AnyArray
from .....nodes.system.textfile import tidy
from ...parsing.numerals import REAL, is_number
from ..file_array import FileArray, ReadOptions, Variables, from_entries, unreadable
from ..tables.cells import Line, numbers_in
from ..tables.remarks import with_remarks
from ..variables import choose_variable
from .delimited import parse_matrix

# A quick test for a line like any of the four patterns after it.
_SIGN_OF_A_DISPLAY = re.compile(
    r"=[ \t]*$|\*[ \t,;]*$|^[ \t]*(Column|Common scale|\(\d+, ?\d+\)\s)", re.MULTILINE
)
_NAME = re.compile(r"(?P<name>[A-Za-z_][\w.{}]{0,99}) ?(?:\(:, ?:, ?(?P<page>[0-9, ]{1,30})\))? ?=")
_FACTOR = re.compile(rf"(?:({REAL}) ?\*|Common scale factor is ({REAL}))[,;]*")
_COLUMNS = re.compile(
    r"Columns? (?P<first>[0-9]{1,9})(?: (?:through|and|to) (?P<last>[0-9]{1,9}))?:?"
)
_SPARSE_ENTRY = re.compile(
    r"\((?P<row>[0-9]{1,9}), ?(?P<column>[0-9]{1,9})\) (?:-> )?"
    r"(?P<value>[^\s,]+(?: [+-] \S+[ij])?)"
)
_TOO_LONG_FOR_A_FACTOR = 99
# So SciPy 1.13 prints an entry's indices under NumPy 2.
_NUMPY_INDICES = re.compile(r"\(np\.int\d\d\((\d+)\), np\.int\d\d\((\d+)\)\)")
_SPARSE_SHAPE = re.compile(r"shape \((\d{1,9}), (\d{1,9})\)|rows = (\d{1,9}), cols = (\d{1,9})")
# MATLAB shows an exact zero as "0", and a small number as "0.0000".
_ROUNDED_ZERO = re.compile(r"(?<![\d.])0\.0000+(?![\deEij]| [+-] )")


class _Block(NamedTuple):
    """The lines below one "Columns 1 through 2"."""

    columns: range
    """From 0."""
    lines: list[Line]


@dataclass
class _Section:
    """All that is shown below one "G =". Each line has one cell, its text as it was written."""

    name: str
    page: str | None
    factor: str | None = None
    lines_before_blocks: list[Line] = field(default_factory=list[Line])
    blocks: list[_Block] = field(default_factory=list[_Block])

    @property
    def lines(self) -> list[Line]:
        return self.lines_before_blocks + [line for block in self.blocks for line in block.lines]

    @property
    def has_values(self) -> bool:
        return any(map(_has_values, self.lines))

    @property
    def is_sparse(self) -> bool:
        return any(map(_sparse_entry, self.lines))

    def add(self, line: Line) -> None:
        if self.blocks:
            self.blocks[-1].lines.append(line)
        else:
            self.lines_before_blocks.append(line)


def _single_spaced(text: str) -> str:
    return " ".join(tidy(text).split())


def _sparse_entry(line: Line) -> re.Match[str] | None:
    return _SPARSE_ENTRY.fullmatch(_single_spaced(line.text))


def _has_values(line: Line) -> bool:
    """Whether the line is a sparse entry, or at least half numbers and no assignment."""
    if _sparse_entry(line):
        return True
    words = re.split(r"[\s,;|]+", _single_spaced(line.text))
    return 2 * sum(map(is_number, words)) >= len(words) and "=" not in words


def _next_section(heading: re.Match[str], previous: _Section) -> _Section:
    name, page = heading.group("name", "page")
    # Octave shows the pages of G as "G =" and then "ans(:,:,1) =", "ans(:,:,2) =" and so on.
    if name == "ans" and page and previous.name and (previous.page or not previous.lines):
        name = previous.name
    return _Section(name, page)


def _sections(text: str) -> list[_Section]:
    """The text, split at each name. The first section has no name, and may be empty."""
    sections = [_Section("", None)]
    for number, written in enumerate(text.split("\n"), start=1):
        section = sections[-1]
        line = _single_spaced(written)
        heading = _NAME.fullmatch(line)
        factor = _FACTOR.fullmatch(line) if len(line) < _TOO_LONG_FOR_A_FACTOR else None
        columns = _COLUMNS.fullmatch(line)
        if heading:
            sections.append(_next_section(heading, section))
        elif factor:
            if section.factor or section.has_values:
                raise InputError(
                    f"line {number}: a factor must stand once, above all the numbers of its matrix"
                )
            section.factor = factor[1] or factor[2]
        elif columns:
            first = int(columns["first"])
            last = int(columns["last"] or first)
            section.blocks.append(_Block(range(first - 1, last), []))
        elif line:
            section.add(Line(number, [written]))
    return sections


def _dense_matrix(lines: list[Line], options: ReadOptions) -> FileArray:
    # Empty lines stand in for all others, so that messages give the file's line numbers.
    texts = [""] * (lines[-1].number if lines else 0)
    for line in lines:
        texts[line.number - 1] = line.cells[0]
    return parse_matrix("\n".join(texts), options)


def _required_entry(line: Line) -> re.Match[str]:
    entry = _sparse_entry(line)
    if entry:
        return entry
    if _single_spaced(line.text) == ": :":
        raise InputError(f"line {line.number}: SciPy left entries out here; use its save_npz")
    raise InputError(f"{line} is not an entry of the sparse matrix above it")


def _is_from_scipy(line: Line) -> bool:
    """SciPy shows "(0, 1)", a tab and the value; MATLAB "(1,2) 0.5"; Octave "(1, 2) -> 0.5"."""
    entry = _single_spaced(line.text)
    return ", " in entry and "\t" in line.cells[0] and "->" not in entry


def _sparse_matrix(lines: list[Line]) -> FileArray:
    start = next(index for index, line in enumerate(lines) if _sparse_entry(line))
    remarks = lines[:start]
    rows: list[int] = []
    columns: list[int] = []
    value_cells: list[Line] = []
    for line in lines[start:]:
        entry = _required_entry(line)
        rows.append(int(entry["row"]))
        columns.append(int(entry["column"]))
        value_cells.append(Line(line.number, [entry["value"]]))
    indices = np.array([rows, columns])
    counts_from_one = indices.min() > 0 and not _is_from_scipy(lines[start])
    if counts_from_one:
        indices -= 1
    stated = _SPARSE_SHAPE.search(" ".join(line.text for line in remarks))
    sizes = filter(None, stated.groups()) if stated else indices.max(axis=1) + 1
    values, _ = numbers_in(value_cells, ReadOptions())
    matrix = from_entries(tuple(map(int, sizes)), tuple(indices), values[:, 0])
    return with_remarks(FileArray(matrix), remarks)


def _joined_blocks(section: _Section, options: ReadOptions) -> FileArray:
    parts: list[AnyArray] = []
    passed_over: list[str] = []
    width = 0
    for block in section.blocks:
        part = _dense_matrix(block.lines, replace(options, labels="none"))
        has_next_columns = block.columns == range(width, width + part.shape[1])
        has_all_rows = not parts or len(parts[0]) == part.shape[0]
        if not (has_next_columns and has_all_rows):
            raise InputError(f"its block of columns from {width + 1} on is missing or incomplete")
        parts.append(part.read_all())
        passed_over += part.passed_over
        width += part.shape[1]
    for line in section.lines_before_blocks:
        if _has_values(line):
            raise InputError(f"{line} stands outside the blocks of columns")
    array = FileArray(np.hstack(parts), passed_over=tuple(passed_over))
    return with_remarks(array, section.lines_before_blocks)


def _rounded_zero_notes(section: _Section) -> tuple[Notice, ...]:
    for line in section.lines:
        if _ROUNDED_ZERO.search(_single_spaced(line.text)):
            text = (
                f"line {line.number} shows a gain as 0.0000, which is read as 0; "
                "save the matrix to keep its digits"
            )
            return (Notice("rounded_to_zero", text),)
    return ()


def _matrix(section: _Section, options: ReadOptions) -> FileArray:
    """The numbers of one section, times its factor."""
    if section.blocks:
        array = _joined_blocks(section, options)
    elif section.is_sparse:
        array = _sparse_matrix(section.lines)
    else:
        array = _dense_matrix(section.lines, options)
    if section.factor is None:
        return array
    with np.errstate(all="ignore"):
        values = array.read_all() * float(section.factor)
    return replace(array, values=values, notes=array.notes + _rounded_zero_notes(section))


def _variable(sections: list[_Section], options: ReadOptions) -> FileArray:
    """The sections of one name as one matrix, or as `[row, column, page]`."""
    name = sections[0].name
    arrays = [_matrix(section, options) for section in sections]
    pages = [section.page for section in sections]
    if pages == [None]:
        return arrays[0]
    if pages != [str(number) for number in range(1, len(pages) + 1)]:
        raise InputError(
            f"{name} is shown more than once, or not as the pages 1, 2, ... of one array"
        )
    if len({array.shape for array in arrays}) > 1:
        raise InputError(f"the pages of {name} differ in shape")
    notes = [note for array in arrays for note in array.notes]
    return FileArray(
        np.stack([array.read_all() for array in arrays], axis=-1),
        passed_over=tuple(item for array in arrays for item in array.passed_over),
        notes=tuple(notes[:1]),
        column_major=True,
    )


def _is_plain_table(sections: list[_Section]) -> bool:
    """Whether the text has no name, factor, block of columns or sparse entry after all."""
    first = sections[0]
    return len(sections) == 1 and not (first.factor or first.blocks or first.is_sparse)


def parse_display(text: str, options: ReadOptions) -> FileArray | None:
    """The gains in a display, or None if the text shows no sign of being one."""
    text = _NUMPY_INDICES.sub(r"(\1, \2)", text)
    if not _SIGN_OF_A_DISPLAY.search(text):
        return None
    sections = _sections(text)
    if _is_plain_table(sections):
        return None

    by_name: dict[str, list[_Section]] = {}
    remarks: list[Line] = []
    for section in sections:
        if section.has_values:
            by_name.setdefault(section.name, []).append(section)
        elif section.factor:
            raise InputError(f"the factor {section.factor} has no numbers below it")
        else:
            remarks += section.lines
    variables: Variables = {}
    for name, pages in by_name.items():
        try:
            variables[name] = _variable(pages, replace(options, variable=None))
        except InputError as error:
            variables[name] = unreadable(str(error))

    top_level = [name for name in variables if name.isidentifier()]
    array = choose_variable(variables, options, "pasted output", top_level)
    chosen_pages = by_name.get(array.variable or "", [])
    factors = dict.fromkeys(page.factor for page in chosen_pages if page.factor)
    if factors:
        array = replace(array, form=f"{array.form} times {', '.join(factors)}")
    return with_remarks(array, remarks)
