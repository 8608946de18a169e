"""Opens a file of gains as an array of any shape, with the reader that its content calls for."""

import re
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.system.textfile import check_file, read_text
from ..parsing.size_limits import MOST_BINARY_BYTES
from .binary.hdf5 import open_hdf5
from .binary.matlab import open_mat, open_mat4
from .binary.numpy_files import open_npy, open_npz
from .binary.workbook import is_workbook, read_sheets
from .file_array import FileArray, ReadOptions, first_few, reading_file
from .links.columns import is_link_table
from .tables.cells import MOST_LINES_ABOVE_HEADING, Line, check_calculated, is_gain, sheet_of
from .tables.edge_lists import names_both_ends
from .tables.nested_lists import as_edges
from .tables.sheets import sheet_array
from .tables.suspicions import rounding_notes
from .text.bracketed import parse_literals
from .text.delimited import parse_matrix
from .text.displays import parse_display
from .text.json_arrays import parse_json
from .text.matrix_market import is_matrix_market, parse_matrix_market
from .text.octave import is_octave, parse_octave

_Reader: TypeAlias = Callable[[Path, ReadOptions], FileArray]
FileStamp: TypeAlias = tuple[int, int, int, int]

_PICKLE_REFUSAL = "a pickle is never loaded; save it as .npy"
# The first bytes of the formats that are refused, and why.
_REFUSALS: dict[tuple[bytes, ...], str] = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): _PICKLE_REFUSAL,
    (b"\xd0\xcf\x11\xe0",): (
        "it is an old or encrypted Excel workbook; save it as plain .xlsx or CSV"
    ),
    (b"Octave-1-",): "Octave's own binary format is not read; save it with -v7 or -text",
    (b"PAR1\x15", b"ARROW1\0"): "Parquet and Feather are not read; write it with to_csv",
}
_NPY_SIGNATURE = b"\x93NUMPY"
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_HDF5_SIGNATURE = b"\x89HDF\r\n"
_HDF5_SIGNATURE_OFFSETS = (0, 512, 1024, 2048)
# The version and the byte order, with which the header of 128 bytes ends.
_MAT5_SIGNATURES = (b"\x00\x01IM", b"\x01\x00MI")
_HEAD_BYTES = 2056

_MARKDOWN_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
# File systems keep times coarsely, so a file this fresh could change again and keep its stamp.
_FRESH_SECONDS = 2.0
# So many rows and columns show whether a sheet holds a matrix.
_SHEET_SAMPLE = 50


def parse_text(text: str, options: ReadOptions) -> FileArray:
    """The array in a text of any supported form. A plain table is the last resort."""
    text = _MARKDOWN_FENCE.sub("", text)
    if is_matrix_market(text):
        if options.variable is not None:
            raise InputError("it holds one matrix with no name; leave out variable")
        return parse_matrix_market(text)
    if is_octave(text):
        return parse_octave(text, options)
    for parse in (parse_json, parse_literals, parse_display):
        array = parse(text, options)
        if array is not None:
            return array
    return parse_matrix(text, options)


def _with_rounding_note(array: FileArray, text: str = "") -> FileArray:
    if 0 in array.shape or any(note.code == "rounded_to_zero" for note in array.notes):
        return array
    return replace(array, notes=(*array.notes, *rounding_notes(array.read_all(), text)))


def _open_text(path: Path, options: ReadOptions) -> FileArray:
    notes: list[Notice] = []
    text = read_text(path, notes)
    array = as_edges(parse_text(text, options), options)
    return _with_rounding_note(replace(array, notes=(*notes, *array.notes)), text)


def _holds_gains(lines: list[Line], options: ReadOptions) -> bool:
    """Whether a sheet has an edge list's heading, or numbers in two rows and two columns."""
    if any(names_both_ends(line.cells, options) for line in lines[:MOST_LINES_ABOVE_HEADING]):
        return True
    rows: set[int] = set()
    columns: set[int] = set()
    for row, line in enumerate(lines[:_SHEET_SAMPLE]):
        for column, cell in enumerate(line.cells[:_SHEET_SAMPLE]):
            if is_gain(cell):
                rows.add(row)
                columns.add(column)
    return len(rows) > 1 and len(columns) > 1


def _sheet_of_gains(sheets: dict[str, list[Line]], options: ReadOptions) -> str:
    """The title of the one sheet that is likeliest to hold the gains. No sheet is empty."""
    not_links = [title for title, lines in sheets.items() if not is_link_table(lines)]
    matrices = [title for title, lines in sheets.items() if _holds_gains(lines, options)]
    likeliest = [title for title in matrices if title in not_links]
    # Only a flattened network, or one station, has its gains in one row or column.
    vectors = not_links if options.order or options.cells else []
    candidates = likeliest or vectors or matrices or not_links or list(sheets)
    if not candidates:
        raise InputError("it holds no numbers")
    if len(candidates) > 1:
        raise InputError(
            f"it holds several candidates: the sheets {first_few(candidates)}; "
            "name one with variable in [channel]"
        )
    return candidates[0]


def _open_workbook(path: Path, options: ReadOptions) -> FileArray:
    sheets = read_sheets(path, options.decimal, options.variable)
    filled = {title: lines for title, lines in sheets.items() if lines}
    chosen = _sheet_of_gains(filled, options)
    lines = sheets[chosen]
    try:
        array = _with_rounding_note(sheet_array(sheet_of(lines), replace(options, variable=None)))
    except InputError:
        check_calculated(cell for line in lines for cell in line.cells)  # The likelier cause.
        raise
    # If a sheet was named, the others were not read, and so are not known to be empty.
    titles = sheets if options.variable else filled
    others = [f"sheet {title!r}" for title in titles if title != chosen]
    return replace(array, form="Excel", variable=chosen).passing_over(*others)


def _reader_for(path: Path) -> _Reader:
    """The reader of the format that the file's first bytes show."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for signatures, reason in _REFUSALS.items():
        if head.startswith(signatures):
            raise InputError(reason)
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(_PICKLE_REFUSAL)
    if head.startswith(_NPY_SIGNATURE):
        return open_npy
    if head.startswith(_ZIP_SIGNATURES):
        return _open_workbook if is_workbook(path) else open_npz
    if any(head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_SIGNATURE_OFFSETS):
        return open_hdf5
    if head[124:128] in _MAT5_SIGNATURES:
        return open_mat
    # MATLAB's version 4 has no signature, but starts with a small 32-bit number.
    if path.suffix.lower() == ".mat" and b"\0\0" in head[:4]:
        return open_mat4
    return _open_text


def _open(path: Path, reader: _Reader, options: ReadOptions) -> FileArray:
    array = as_edges(reader(path, options), options)
    if options.labels and reader not in (_open_text, _open_workbook):
        raise InputError("only a table in text or a workbook has labels; leave out labels")
    return array


@lru_cache(maxsize=2)
def _open_cached(path: Path, reader: _Reader, options: ReadOptions, stamp: FileStamp) -> FileArray:
    """As `_open`. The stamp is only a part of the cache's key."""
    return _open(path, reader, options)


def file_stamp(path: Path) -> FileStamp:
    """Numbers that change with the file, if it `is_old_enough_to_cache`."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def is_old_enough_to_cache(path: Path) -> bool:
    """Whether a change to the file would show in its time of modification."""
    return abs(time.time() - path.stat().st_mtime) > _FRESH_SECONDS


def open_array(path: Path, options: ReadOptions) -> FileArray:
    """The array in a file. Its numbers may be read only later, so index it inside `reading_file`.

    The result is cached, so that a batch of networks is parsed once for all of them.
    """
    check_file(path, sys.maxsize if options.series else MOST_BINARY_BYTES)
    with reading_file(path):
        reader = _reader_for(path)
        stamp = file_stamp(path)
        if reader not in (open_npy, open_hdf5):  # Only these read a long series in slices.
            check_file(path, MOST_BINARY_BYTES)
        # A mapped file is quick to open, and a cached map would lock it on Windows.
        if reader is open_npy or not is_old_enough_to_cache(path):
            return _open(path, reader, options)
        return _open_cached(path, reader, options, stamp)
