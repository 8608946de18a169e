"""What every reader of gains returns: an array of any shape, with what its file says about it."""

import math
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NoReturn, Protocol, Self, TypeAlias

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import AnyArray
from ..parsing.numerals import DecimalMark
from ..parsing.size_limits import MOST_BINARY_BYTES, MOST_GAINS

Side: TypeAlias = Literal["transmitter", "receiver"]
Decibels: TypeAlias = Literal["db", "gain_db", "loss_db"]
"""What a file says of its unit: dB alone, or dB of gain, or dB of loss."""
Index: TypeAlias = tuple[int | slice, ...]
"""A part of an array, with one entry for each axis."""

NUMERIC_KINDS = "iufc"
"""NumPy's `dtype.kind` for signed and unsigned integers, floats and complex numbers."""
_LONGEST_QUOTE = 40


@dataclass(frozen=True)
class ReadOptions:
    """The keys of `[channel]` that decide how a file is opened, but not which network is taken.

    Sweeps store the names of these fields, so they must not change.
    """

    variable: str | None = None
    format: Literal["matrix", "edges"] | None = None
    decimal: DecimalMark | None = None
    labels: Literal["none", "first_row", "first_column", "both"] | None = None
    order: Literal["by_row", "by_column"] | None = None
    missing: Literal["refuse", "no_path"] = "refuse"
    cells: bool = False
    """Whether the network is cellular. Its gains, users by stations, then need not be square."""
    series: bool = False
    """Whether the gains have an axis of time."""


class ArraySource(Protocol):
    """A NumPy array, or a stand-in that reads its numbers only when it is indexed."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Index, /) -> AnyArray: ...


@dataclass(frozen=True, eq=False)
class FileArray:
    """The numbers of a file as they are written, and what its labels and remarks say of them.

    Sweeps store the names of these fields, so they must not change.

    Attributes:
        values: Entries that a sparse matrix or an edge list leaves out are masked.
        form: The file's format, as people call it.
        variable: The name of the variable, sheet or column that was read.
        passed_over: What else the file holds, in words.
        notes: Warnings about the file.
        rows_are: Which end of a path a row stands for, if the labels say so.
        decibels: The unit, if the file names one.
        link_labels: The links' names, if the file has any.
        assignment: The heading of a column of serving stations, if it pairs rows and columns
            otherwise than the diagonal does.
        edges: Whether the file is an edge list, with one row for each path.
        keyed: Whether it is a JSON object, to which the key `order` has been applied already.
        column_major: Whether MATLAB or Octave wrote it. Their users stack along the last axis.
        axis_labels: The labels of the rows, and those of the columns.
        users_in_rows: Whether the rows are users and not stations, if the labels say so.
        assigned: The heading of a column of serving stations, followed by its cells.
    """

    values: ArraySource
    form: str = ""
    variable: str | None = None
    passed_over: tuple[str, ...] = ()
    notes: tuple[Notice, ...] = ()
    rows_are: Side | None = None
    decibels: Decibels | None = None
    link_labels: tuple[str, ...] = ()
    assignment: str | None = None
    edges: bool = False
    keyed: bool = False
    column_major: bool = False
    axis_labels: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
    users_in_rows: bool | None = None
    assigned: tuple[str, ...] = ()

    @property
    def in_slices(self) -> bool:
        """Whether a part can be read without loading the whole."""
        return getattr(self.values, "in_slices", False) or isinstance(self.values, np.memmap)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.values.shape))

    @property
    def row_labels(self) -> tuple[str, ...]:
        return self.axis_labels[0]

    @property
    def column_labels(self) -> tuple[str, ...]:
        return self.axis_labels[1]

    def read(self, key: Index) -> AnyArray:
        return np.asanyarray(self.values[key])

    def read_all(self) -> AnyArray:
        return self.read((slice(None),) * len(self.shape))

    def passing_over(self, *more: str) -> Self:
        """A copy with more entries in `passed_over`."""
        return replace(self, passed_over=(*self.passed_over, *more))


Variables: TypeAlias = dict[str, FileArray | None]
"""A file's contents by name, with None for what is not numbers."""


@contextmanager
def reading_file(path: Path | None) -> Generator[None]:
    """Turn any error inside into an `InputError` that names the file, if there is one."""
    if path is None:
        yield
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        message = str(error).removeprefix(f"{path}: ")
        raise InputError(f"{path}: {message}") from None
    except Exception as error:  # The libraries raise many kinds of error for a damaged file.
        raise InputError(
            f"{path}: not a readable file of its kind ({type(error).__name__}: {error})"
        ) from None


def shape_text(shape: tuple[int, ...]) -> str:
    """A shape for a message, as "3x4"."""
    return "x".join(map(str, shape)) or "1"


def quoted(text: str) -> str:
    """Text for a message, in quotes, and cut short if it is long."""
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - 3] + "..."
    return repr(text)


def first_few(items: Sequence[str], most: int = 8) -> str:
    """A list for a message, as "a, b and 5 more"."""
    listing = ", ".join(items[:most])
    if len(items) > most:
        listing += f" and {len(items) - most:,} more"
    return listing


def check_unpacked(shape: tuple[int, ...], item_bytes: int = 8) -> None:
    """Refuse an array that would be too large once it is loaded, however small its file is."""
    size = item_bytes * math.prod(shape)
    if size > MOST_BINARY_BYTES:
        raise InputError(
            f"an array of {shape_text(shape)} would unpack to {size:,} bytes, "
            f"past the limit of {MOST_BINARY_BYTES:,}"
        )


class LazyArray:
    """An array that is loaded whole when it is first indexed, so its shape can be checked first."""

    def __init__(self, shape: tuple[int, ...], load: Callable[[], AnyArray]) -> None:
        self.shape = tuple(map(int, shape))
        self._load = load

    @cached_property
    def _whole(self) -> AnyArray:
        check_unpacked(self.shape)
        return self._load()

    def __getitem__(self, key: Index) -> AnyArray:
        return self._whole[key]


@dataclass(frozen=True)
class Unreadable:
    """Stands for the values of a variable that could not be read."""

    reason: str
    shape: tuple[int, ...]

    def __getitem__(self, key: Index) -> NoReturn:
        raise InputError(self.reason)


def unreadable(reason: str, shape: tuple[int, ...] = (2, 2)) -> FileArray:
    """A variable that may be the gains, so that it stays a candidate, but fails if it is chosen."""
    return FileArray(Unreadable(reason, shape))


def from_entries(shape: tuple[int, ...], indices: tuple[AnyArray, ...], data: AnyArray) -> AnyArray:
    """An array with `data` at `indices`, which has one array for each axis. The rest is masked."""
    if math.prod(shape) > MOST_GAINS:
        raise InputError(
            f"a sparse array of {shape_text(shape)} is past the limit of {MOST_GAINS:,} gains"
        )
    for along_axis, size in zip(indices, shape, strict=True):
        if ((along_axis < 0) | (along_axis >= size)).any():
            raise InputError(f"it lists an entry outside its shape of {shape_text(shape)}")
    values = np.zeros(shape, data.dtype)
    values[indices] = data
    unlisted = np.ones(shape, bool)
    unlisted[indices] = False
    if unlisted.size - np.count_nonzero(unlisted) < len(data):
        raise InputError("it lists an entry twice")
    return np.ma.MaskedArray(values, unlisted)


def from_compressed_columns(
    shape: tuple[int, ...], column_starts: AnyArray, rows: AnyArray, data: AnyArray
) -> AnyArray:
    """A masked array from the three arrays of the compressed sparse column (CSC) format."""
    per_column = np.diff(column_starts.astype(np.int64).ravel())
    count = int(per_column.sum())
    if (per_column < 0).any() or count > data.size:
        raise InputError("its sparse matrix is damaged")
    row_indices = rows.astype(np.int64).ravel()[:count]
    column_indices = np.repeat(np.arange(len(per_column)), per_column)
    return from_entries(shape, (row_indices, column_indices), data.ravel()[:count])


def from_sparse(matrix: Any) -> AnyArray:
    """A masked array from one of SciPy's sparse matrices."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's conversions trust the indices.
    entries = matrix.tocoo()
    return from_entries(entries.shape, entries.coords, entries.data)
