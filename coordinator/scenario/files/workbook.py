"""Excel workbooks as rows of cells."""

import zipfile
from collections.abc import Generator
from contextlib import closing, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from ....nodes.base.errors import InputError
from ....nodes.base.registry import suggestion
from ....nodes.base.textfile import most_unpacked, unpacking_refusal
from ..numerals import Decimal
from .cells import Line, cell_text

_MOST_CELLS = 2**24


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


def _lines(sheet: Any, formulas: Any, decimal: Decimal | None) -> list[Line]:
    lines: list[Line] = []
    width = 0
    for own in (sheet, formulas):
        own.reset_dimensions()  # The stored size is often wrong.
    for number, (cells, written) in enumerate(zip(sheet.iter_rows(), formulas.iter_rows(), strict=True), start=1):
        width = max(width, len(cells))
        if width * (len(lines) + 1) > _MOST_CELLS or number > 2**20:
            raise InputError(f"sheet {sheet.title!r} is past the limit of {_MOST_CELLS:,} cells")
        for cell, source in zip(cells, written, strict=True):
            if cell.value is None and source.data_type == "f" and cell.data_type != "str":
                advice = "open the workbook in a spreadsheet program and save it"
                raise InputError(f"{sheet.title}!{source.coordinate} is a formula with no stored value; {advice}")
        if cells:
            lines.append(Line(number, [cell_text(cell.value, decimal) for cell in cells]))
    return [Line(line.line, line.cells + [""] * (width - len(line.cells))) for line in lines if any(line.cells)]


def read_sheets(path: Path, decimal: Decimal | None, only: str | None) -> dict[str, list[Line]]:
    """Each sheet's rows. With `only`, the other sheets are named but not read."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > most_unpacked(path.stat().st_size):
        raise InputError(unpacking_refusal(path.stat().st_size, "save the sheet as CSV"))
    with _opened(path, values=True) as book, _opened(path, values=False) as formulas:
        titles: list[str] = [sheet.title for sheet in book.worksheets]
        if only is not None and only not in titles:
            raise InputError(f"it has no sheet {only!r}; {suggestion(only, titles)}")
        return {own: _lines(book[own], formulas[own], decimal) if only in (None, own) else [] for own in titles}
