"""Opens a file of gains as an array of any shape. Its content decides the format, never its name."""

import re
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.system.textfile import check_file, read_text
from ..parsing.size_limits import MOST_BINARY_BYTES
from .binary.hdf5 import open_hdf5
from .binary.matlab import open_mat, open_mat4
from .binary.numpy_files import open_npy, open_npz
from .binary.workbook import is_workbook, read_sheets
from .file_array import FileArray, ReadOptions, reading, some
from .links.link_table import is_link_table
from .tables.cells import Line, check_calculated, is_gain, sheet_of
from .tables.edge_lists import names_both_ends
from .tables.nested_lists import as_edges
from .tables.suspicions import rounding_notes
from .text.bracketed import parse_literals
from .text.delimited import parse_matrix, sheet_array
from .text.displays import parse_display
from .text.json_arrays import parse_json
from .text.matrix_market import is_matrix_market, parse_matrix_market
from .text.octave import is_octave, parse_octave

_NEVER_READ = {
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a pickle is never loaded; save it as .npy",
    ),
    b"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel workbook; save it as plain .xlsx or CSV",
    b"Octave-1-": "Octave's own binary format is not read; save it with -v7 or -text",
    **dict.fromkeys(
        (b"PAR1\x15", b"ARROW1\0"), "Parquet and Feather are not read; write it with to_csv"
    ),
}
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
# File systems keep times coarsely, so a file this fresh could change again and keep its stamp.
_SETTLED_SECONDS = 2.0


def parse_text(text: str, options: ReadOptions) -> FileArray:
    text = _FENCE.sub("", text)
    if is_matrix_market(text):
        if options.variable is not None:
            raise InputError("it holds one matrix with no name; leave out variable")
        return parse_matrix_market(text)
    if is_octave(text):
        return parse_octave(text, options)
    pasted = (
        parse_json(text, options) or parse_literals(text, options) or parse_display(text, options)
    )
    return pasted or parse_matrix(text, options)


def _with_rounding_note(array: FileArray, text: str = "") -> FileArray:
    if 0 in array.shape or any(note.code == "rounded_to_zero" for note in array.notes):
        return array
    values = array.values[(slice(None),) * len(array.shape)]
    return replace(array, notes=(*array.notes, *rounding_notes(values, text)))


def _open_text(path: Path, options: ReadOptions) -> FileArray:
    notes: list[Notice] = []
    text = read_text(path, notes)
    array = as_edges(parse_text(text, options), options)
    return _with_rounding_note(replace(array, notes=(*notes, *array.notes)), text)


def _holds_gains(lines: list[Line], options: ReadOptions) -> bool:
    """Whether a sheet has an edge list's heading, or numbers in two rows and two columns."""
    if any(names_both_ends(line.cells, options) for line in lines[:20]):
        return True
    rows = [[at for at, cell in enumerate(line.cells[:50]) if is_gain(cell)] for line in lines[:50]]
    return sum(map(bool, rows)) > 1 and len({at for row in rows for at in row}) > 1


def _open_workbook(path: Path, options: ReadOptions) -> FileArray:
    sheets = read_sheets(path, options.decimal, options.variable)
    used = [title for title, lines in sheets.items() if lines]
    others = [title for title in used if not is_link_table(sheets[title])]
    matrices = [title for title in used if _holds_gains(sheets[title], options)]
    # Only a flattened network, or one station, has its gains in one row or column.
    vectors = others if options.order or options.cells else []
    candidates = (
        [title for title in matrices if title in others] or vectors or matrices or others or used
    )
    if len(candidates) != 1:
        several = f"several candidates: the sheets {some(candidates)}; name one with variable in [channel]"
        raise InputError(f"it holds {several if candidates else 'no numbers'}")
    lines = sheets[candidates[0]]
    try:
        array = _with_rounding_note(sheet_array(sheet_of(lines), replace(options, variable=None)))
    except InputError:
        check_calculated(cell for line in lines for cell in line.cells)  # The likelier cause.
        raise
    passed = [
        f"sheet {title!r}"
        for title in (sheets if options.variable else used)
        if title != candidates[0]
    ]
    return replace(array, form="Excel", variable=candidates[0]).passing_over(*passed)


def _opener(path: Path) -> Callable[[Path, ReadOptions], FileArray]:
    with path.open("rb") as file:
        head = file.read(2056)
    for start, reason in _NEVER_READ.items():
        if head.startswith(start):
            raise InputError(reason)
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError("a pickle is never loaded; save it as .npy")
    if head.startswith(b"\x93NUMPY"):
        return open_npy
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _open_workbook if is_workbook(path) else open_npz
    if any(head.startswith(b"\x89HDF\r\n", at) for at in (0, 512, 1024, 2048)):
        return open_hdf5
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return open_mat
    # Version 4 has no signature, but starts with a small 32-bit number.
    return open_mat4 if path.suffix.lower() == ".mat" and b"\0\0" in head[:4] else _open_text


@lru_cache(maxsize=2)
def _open(
    path: Path,
    opener: Callable[[Path, ReadOptions], FileArray],
    options: ReadOptions,
    stamp: object,
) -> FileArray:
    array = as_edges(opener(path, options), options)
    if options.labels and opener not in (_open_text, _open_workbook):
        raise InputError("only a table in text or a workbook has labels; leave out labels")
    return array


def has_settled(path: Path) -> bool:
    """Whether a change to the file would show in its time."""
    return abs(time.time() - path.stat().st_mtime) > _SETTLED_SECONDS


def open_array(path: Path, options: ReadOptions) -> FileArray:
    """Index the result inside `reading`. A batch that must be parsed whole is kept for the next network."""
    check_file(path, sys.maxsize if options.series else MOST_BINARY_BYTES)
    with reading(path):
        opener, status = _opener(path), path.stat()
        if opener not in (open_npy, open_hdf5):
            check_file(path, MOST_BINARY_BYTES)
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        # A mapped file is quick to open, and a kept map would lock it on Windows.
        kept = opener is not open_npy and has_settled(path)
        return (_open if kept else _open.__wrapped__)(path, opener, options, stamp)
