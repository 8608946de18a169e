"""Excel workbooks as rows of cells."""

import re
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Generator
from contextlib import closing, contextmanager
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

from .....nodes.base.errors import InputError
from .....nodes.base.registry import suggestion
from .....nodes.system.textfile import most_unpacked, unpacking_refusal
from ...parsing.numerals import Decimal
from ..tables.cells import UNCALCULATED, Line, cell_text, is_gain

_MOST_CELLS = 2**24
# How a library that cannot calculate leaves that to the spreadsheet program.
_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"|calc(?:OnSave|Completed)="(?:0|false)"')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')

_Cells: TypeAlias = dict[tuple[int, int], str]
"""The text of each cell that is not empty, by its row and column, from 1."""


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


@contextmanager
def _opened(path: Path, values: bool) -> Generator[Any]:
    openpyxl: Any = import_module("openpyxl")
    # Given a name, openpyxl would judge the file by its suffix.
    options = {"read_only": True, "data_only": values, "keep_links": False}
    with path.open("rb") as file, closing(openpyxl.load_workbook(file, **options)) as book:
        yield book


def _cells(sheet: Any, formulas: Any, decimal: Decimal | None, archive: zipfile.ZipFile) -> _Cells:
    """A library that writes a formula stores no value for it, or 0, or empty text."""
    cells: _Cells = {}
    results: dict[tuple[int, int], tuple[Any, str]] = {}
    sheet.reset_dimensions()  # The stored size is often wrong.
    formulas.reset_dimensions()
    rows = zip(sheet.iter_rows(), formulas.iter_rows(), strict=True)
    for row, (stored, written) in enumerate(rows, start=1):
        if len(cells) > _MOST_CELLS or row > 2**20:
            raise InputError(f"sheet {sheet.title!r} is past the limit of {_MOST_CELLS:,} cells")
        for column, (cell, source) in enumerate(zip(stored, written, strict=True), start=1):
            cells[row, column] = cell_text(cell.value, decimal)
            if source.data_type == "f":
                result = "" if cell.value is None and cell.data_type == "str" else cell.value
                results[row, column] = result, f"{UNCALCULATED}{sheet.title}!{source.coordinate}"
            elif not cells[row, column]:
                del cells[row, column]
    # Only Excel writes this part. LibreOffice may save the zeros again without calculating.
    by_excel = "xl/calcChain.xml" in archive.namelist()
    only_zeros = len(results) > 1 and not any(result for result, _ in results.values())
    doubted = _NOT_CALCULATED.search(archive.read("xl/workbook.xml")) or (
        only_zeros and not by_excel
    )
    for place, (result, mark) in results.items():
        if result is None or (doubted and not result):
            cells[place] = mark
    return {place: text for place, text in cells.items() if text}


def _lines(sheet: Any, cells: _Cells) -> list[Line]:
    """A merged number counts for all its cells, and a merged label for all its rows."""
    rows = sorted({row for row, _ in cells})
    columns = sorted({column for _, column in cells})
    if len(rows) * len(columns) > _MOST_CELLS:
        raise InputError(f"sheet {sheet.title!r} is past the limit of {_MOST_CELLS:,} cells")
    with sheet._get_source() as source:  # openpyxl tells of merged cells only if it loads all.
        merged = _MERGED.findall(source.read())
    for span in merged:
        left, top, right, bottom = import_module("openpyxl.utils").range_boundaries(span.decode())
        text = cells.get((top, left), "")
        if left == right or is_gain(text):
            down = rows[bisect_left(rows, top) : bisect_right(rows, bottom)]
            across = columns[bisect_left(columns, left) : bisect_right(columns, right)]
            cells.update(dict.fromkeys(product(down, across), text))
    return [Line(row, [cells.get((row, column), "") for column in columns]) for row in rows]


def read_sheets(path: Path, decimal: Decimal | None, only: str | None) -> dict[str, list[Line]]:
    """Each sheet's rows. With `only`, the other sheets are named but not read."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > most_unpacked(path.stat().st_size):
            raise InputError(unpacking_refusal(path.stat().st_size, "save the sheet as CSV"))
        with _opened(path, values=True) as book, _opened(path, values=False) as formulas:
            sheets: dict[str, list[Line]] = {sheet.title: [] for sheet in book.worksheets}
            if only is not None and only not in sheets:
                raise InputError(f"it has no sheet {only!r}; {suggestion(only, list(sheets))}")
            for title in list(sheets) if only is None else [only]:
                cells = _cells(book[title], formulas[title], decimal, archive)
                sheets[title] = _lines(book[title], cells)
    return sheets
