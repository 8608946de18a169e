"""Excel workbooks as rows of cells.

A cell with a formula also stores the formula's last result. A library that writes a formula cannot
calculate it, and stores nothing, 0 or empty text. To find such cells, a workbook is opened twice:
once for its stored values and once for its formulas.
"""

import re
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Generator
from contextlib import closing, contextmanager
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from .....nodes.base.errors import InputError
from .....nodes.base.registry import suggestion
from .....nodes.system.textfile import most_unpacked, unpacking_refusal
from ...parsing.numerals import DecimalMark
from ..tables.cells import UNCALCULATED, Line, cell_text, is_gain

_MOST_CELLS = 2**24
_MOST_ROWS = 2**20
# How a library that cannot calculate leaves that to the spreadsheet program.
_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"|calc(?:OnSave|Completed)="(?:0|false)"')
_MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')

_Cells: TypeAlias = dict[tuple[int, int], str]
"""The text of each cell that is not empty, by its row and column, from 1."""


class _Formula(NamedTuple):
    """A cell with a formula."""

    row: int
    column: int
    address: str
    """As "Sheet1!B2"."""
    stored_result: object


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


@contextmanager
def _opened(path: Path, data_only: bool) -> Generator[Any]:
    """openpyxl's workbook. With `data_only`, its cells hold stored results and not formulas."""
    load = import_module("openpyxl").load_workbook
    # Given a name, openpyxl would judge the file by its suffix.
    with (
        path.open("rb") as file,
        closing(load(file, read_only=True, data_only=data_only, keep_links=False)) as book,
    ):
        yield book


def _too_large(sheet: Any) -> InputError:
    return InputError(f"sheet {sheet.title!r} is past the limit of {_MOST_CELLS:,} cells")


def _uncalculated(formulas: list[_Formula], archive: zipfile.ZipFile) -> list[_Formula]:
    """The formulas that have no result, or a 0 or empty text that seems to be a placeholder."""
    # Only Excel writes this part. LibreOffice may save the zeros again without calculating.
    by_excel = "xl/calcChain.xml" in archive.namelist()
    only_zeros = len(formulas) > 1 and not any(formula.stored_result for formula in formulas)
    if _NOT_CALCULATED.search(archive.read("xl/workbook.xml")) or (only_zeros and not by_excel):
        return [formula for formula in formulas if not formula.stored_result]
    return [formula for formula in formulas if formula.stored_result is None]


def _cells(
    sheet: Any, formula_sheet: Any, decimal: DecimalMark | None, archive: zipfile.ZipFile
) -> _Cells:
    """The cells of a sheet. A formula that was never calculated is marked as `UNCALCULATED`."""
    cells: _Cells = {}
    formulas: list[_Formula] = []
    sheet.reset_dimensions()  # The stored size is often wrong.
    formula_sheet.reset_dimensions()
    rows = zip(sheet.iter_rows(), formula_sheet.iter_rows(), strict=True)
    for row, (stored, written) in enumerate(rows, start=1):
        if len(cells) > _MOST_CELLS or row > _MOST_ROWS:
            raise _too_large(sheet)
        for column, (cell, source) in enumerate(zip(stored, written, strict=True), start=1):
            text = cell_text(cell.value, decimal)
            is_formula = source.data_type == "f"
            if text or is_formula:
                cells[row, column] = text
            if is_formula:
                # openpyxl gives None for empty text too.
                result = "" if cell.value is None and cell.data_type == "str" else cell.value
                formulas.append(_Formula(row, column, f"{sheet.title}!{source.coordinate}", result))
    for formula in _uncalculated(formulas, archive):
        cells[formula.row, formula.column] = UNCALCULATED + formula.address
    return {position: text for position, text in cells.items() if text}


def _merged_ranges(sheet: Any) -> list[tuple[int, int, int, int]]:
    """The left column, top row, right column and bottom row of each range of merged cells."""
    with sheet._get_source() as source:  # openpyxl tells of merged cells only if it loads all.
        ranges = _MERGED_RANGE.findall(source.read())
    boundaries = import_module("openpyxl.utils").range_boundaries
    return [boundaries(text.decode()) for text in ranges]


def _between(ascending: list[int], first: int, last: int) -> list[int]:
    return ascending[bisect_left(ascending, first) : bisect_right(ascending, last)]


def _lines(sheet: Any, cells: _Cells) -> list[Line]:
    """The cells as a table without empty rows and columns.

    A merged number is repeated in all its cells, and so is a label that is merged down one column.
    """
    rows = sorted({row for row, _ in cells})
    columns = sorted({column for _, column in cells})
    if len(rows) * len(columns) > _MOST_CELLS:
        raise _too_large(sheet)
    for left, top, right, bottom in _merged_ranges(sheet):
        text = cells.get((top, left), "")
        if left == right or is_gain(text):
            for position in product(_between(rows, top, bottom), _between(columns, left, right)):
                cells[position] = text
    return [Line(row, [cells.get((row, column), "") for column in columns]) for row in rows]


def read_sheets(path: Path, decimal: DecimalMark | None, only: str | None) -> dict[str, list[Line]]:
    """Each sheet's rows, by its title. With `only`, the other sheets are listed with no rows."""
    with zipfile.ZipFile(path) as archive:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        if unpacked_bytes > most_unpacked(path.stat().st_size):
            raise InputError(unpacking_refusal(path.stat().st_size, "save the sheet as CSV"))
        with _opened(path, data_only=True) as book, _opened(path, data_only=False) as formula_book:
            sheets: dict[str, list[Line]] = {sheet.title: [] for sheet in book.worksheets}
            if only is not None and only not in sheets:
                raise InputError(f"it has no sheet {only!r}; {suggestion(only, list(sheets))}")
            for title in sheets:
                if only in (None, title):
                    cells = _cells(book[title], formula_book[title], decimal, archive)
                    sheets[title] = _lines(book[title], cells)
    return sheets
