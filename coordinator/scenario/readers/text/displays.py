"""What MATLAB and Octave show for a matrix: a name, a common factor, blocks of columns, pages, or sparse entries."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.notices import Notice
from .....nodes.base.numerics import Value
from .....nodes.system.textfile import tidy
from ...parsing.numerals import REAL, is_number
from ..file_array import FileArray, ReadOptions, Variables, scattered, unreadable
from ..tables.cells import Line, numbers_in
from ..tables.headings import with_remarks
from ..variables import choose
from .delimited import parse_matrix

_NAME = re.compile(r"([A-Za-z_][\w.{}]{0,99}) ?(?:\(:, ?:, ?([0-9, ]{1,30})\))? ?=")
_FACTOR = re.compile(rf"(?:({REAL}) ?\*|Common scale factor is ({REAL}))[,;]*")
_COLUMNS = re.compile(r"Columns? ([0-9]{1,9})(?: (?:through|and|to) ([0-9]{1,9}))?:?")
_ENTRY = re.compile(r"\(([0-9]{1,9}), ?([0-9]{1,9})\) (?:-> )?([^\s,]+(?: [+-] \S+[ij])?)")
# So SciPy 1.13 prints an entry's place under NumPy 2.
_NUMPY_INDICES = re.compile(r"\(np\.int\d\d\((\d+)\), np\.int\d\d\((\d+)\)\)")
_SPARSE_SHAPE = re.compile(r"shape \((\d{1,9}), (\d{1,9})\)|rows = (\d{1,9}), cols = (\d{1,9})")
_ROUNDED_ZERO = re.compile(r"(?<![\d.])0\.0000+(?![\deEij]| [+-] )")


@dataclass
class _Shown:
    """The lines below one "G =", by their numbers in the file."""

    name: str
    page: str | None
    factor: str | None = None
    blocks: list[tuple[range | None, list[Line]]] = field(default_factory=lambda: [(None, [])])

    @property
    def lines(self) -> list[Line]:
        return [line for _, lines in self.blocks for line in lines]


def _has_values(line: Line) -> bool:
    words = re.split(r"[\s,;|]+", _shown_as(line))
    return bool(_ENTRY.fullmatch(_shown_as(line))) or (
        sum(map(is_number, words)) * 2 >= len(words) and "=" not in words
    )


def _sections(text: str) -> list[_Shown]:
    sections = [_Shown("", None)]
    for number, written in enumerate(text.split("\n"), start=1):
        line, shown = " ".join(tidy(written).split()), sections[-1]
        if named := _NAME.fullmatch(line):
            # Octave shows the pages of G as "G =" and then "ans(:,:,1) =".
            is_page_of_last = (
                named[1] == "ans" and named[2] and shown.name and (shown.page or not shown.lines)
            )
            sections.append(_Shown(shown.name if is_page_of_last else named[1], named[2]))
        elif len(line) < 99 and (factor := _FACTOR.fullmatch(line)):
            if shown.factor or any(map(_has_values, shown.lines)):
                raise InputError(
                    f"line {number}: a factor must stand once, above all the numbers of its matrix"
                )
            shown.factor = factor[1] or factor[2]
        elif columns := _COLUMNS.fullmatch(line):
            shown.blocks.append((range(int(columns[1]) - 1, int(columns[2] or columns[1])), []))
        elif line:
            shown.blocks[-1][1].append(Line(number, [written]))
    return sections


def _table(lines: list[Line], options: ReadOptions) -> FileArray:
    written = {line.line: line.cells[0] for line in lines}
    return parse_matrix(
        "\n".join(written.get(number, "") for number in range(1, max(written, default=0) + 1)),
        options,
    )


def _entries(lines: list[Line]) -> FileArray:
    start = next(at for at, line in enumerate(lines) if _ENTRY.fullmatch(_shown_as(line)))
    entries: list[re.Match[str]] = []
    for line in lines[start:]:
        if not (entry := _ENTRY.fullmatch(_shown_as(line))):
            if _shown_as(line) == ": :":
                raise InputError(f"line {line.line}: SciPy left entries out here; use its save_npz")
            raise InputError(f"{line} is not an entry of the sparse matrix above it")
        entries.append(entry)
    places = np.array([[int(entry[axis]) for entry in entries] for axis in (1, 2)])
    # SciPy prints "(0, 1) 0.5". MATLAB prints "(1,2) 0.5" and Octave "(1, 2) -> 0.5".
    is_scipys = (
        ", " in entries[0][0] and "\t" in lines[start].cells[0] and "->" not in entries[0][0]
    )
    if places.min() > 0 and not is_scipys:
        places -= 1
    cells = [
        Line(line.line, [entry[3]]) for line, entry in zip(lines[start:], entries, strict=True)
    ]
    stated = _SPARSE_SHAPE.search(" ".join(line.text for line in lines[:start]))
    shape = tuple(map(int, filter(None, stated.groups()) if stated else places.max(axis=1) + 1))
    values = scattered(shape, tuple(places), numbers_in(cells, ReadOptions())[0][:, 0])
    return with_remarks(FileArray(values), lines[:start])


def _joined(shown: _Shown, options: ReadOptions) -> FileArray:
    parts: list[Value] = []
    passed: list[str] = []
    for columns, lines in shown.blocks[1:]:
        block = _table(lines, replace(options, labels="none"))
        done = sum(part.shape[1] for part in parts)
        if columns != range(done, done + block.shape[1]) or (
            parts and len(parts[0]) != block.shape[0]
        ):
            raise InputError(f"its block of columns from {done + 1} on is missing or incomplete")
        parts.append(block.values)
        passed += block.passed_over
    if stray := [line for line in shown.blocks[0][1] if _has_values(line)]:
        raise InputError(f"{stray[0]} stands outside the blocks of columns")
    return with_remarks(FileArray(np.hstack(parts), passed_over=tuple(passed)), shown.blocks[0][1])


def _matrix(shown: _Shown, options: ReadOptions) -> FileArray:
    if len(shown.blocks) > 1:
        array = _joined(shown, options)
    elif any(_ENTRY.fullmatch(_shown_as(line)) for line in shown.lines):
        array = _entries(shown.lines)
    else:
        array = _table(shown.lines, options)
    if shown.factor is None:
        return array
    if rounded := [line for line in shown.lines if _ROUNDED_ZERO.search(_shown_as(line))]:
        text = f"line {rounded[0].line} shows a gain as 0.0000, which is read as 0; save the matrix to keep its digits"
        array = replace(array, notes=(*array.notes, Notice("rounded_to_zero", text)))
    with np.errstate(all="ignore"):
        return replace(array, values=array.values * float(shown.factor))


def _variable(pages: list[_Shown], options: ReadOptions) -> FileArray:
    arrays = [_matrix(page, options) for page in pages]
    if len(pages) == 1 and pages[0].page is None:
        return arrays[0]
    if [page.page for page in pages] != [str(number + 1) for number in range(len(pages))]:
        raise InputError(
            f"{pages[0].name} is shown more than once, or not as the pages 1, 2, ... of one array"
        )
    if len({array.shape for array in arrays}) > 1:
        raise InputError(f"the pages of {pages[0].name} differ in shape")
    return FileArray(
        np.stack([array.values for array in arrays], axis=-1),
        passed_over=tuple(own for array in arrays for own in array.passed_over),
        notes=tuple(note for array in arrays for note in array.notes)[:1],
        column_major=True,
    )


def parse_display(text: str, options: ReadOptions) -> FileArray | None:
    """None if the text shows no sign of being such a display."""
    text = _NUMPY_INDICES.sub(r"(\1, \2)", text)
    if not re.search(
        r"=[ \t]*$|\*[ \t,;]*$|^[ \t]*(Column|Common scale|\(\d+, ?\d+\)\s)", text, re.MULTILINE
    ):
        return None
    sections = _sections(text)
    first = sections[0]
    is_sparse = any(_ENTRY.fullmatch(_shown_as(line)) for line in first.lines)
    if len(sections) == 1 and not (first.factor or len(first.blocks) > 1 or is_sparse):
        return None
    by_name: dict[str, list[_Shown]] = {}
    remarks: list[Line] = []
    for shown in sections:
        if any(map(_has_values, shown.lines)):
            by_name.setdefault(shown.name, []).append(shown)
        elif shown.factor:
            raise InputError(f"the factor {shown.factor} has no numbers below it")
        else:
            remarks += shown.lines
    found: Variables = {}
    for name, pages in by_name.items():
        try:
            found[name] = _variable(pages, replace(options, variable=None))
        except InputError as error:
            found[name] = unreadable(str(error))
    top_level = [name for name in found if name.isidentifier()]
    array = choose(found, options, "pasted output", top_level)
    factors = dict.fromkeys(
        page.factor for page in by_name.get(array.variable or "", []) if page.factor
    )
    return with_remarks(
        replace(array, form=array.form + f" times {', '.join(factors)}" * bool(factors)), remarks
    )


def _shown_as(line: Line) -> str:
    return " ".join(tidy(line.text).split())
