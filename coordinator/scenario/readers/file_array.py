"""What every reader of gains gives back: an array of any shape, with what its file says about it."""

import math
import warnings
from collections.abc import Callable, Generator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NoReturn, Self, TypeAlias

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Value
from ..parsing.numerals import Decimal
from ..parsing.size_limits import MOST_BINARY_BYTES, MOST_GAINS

Side: TypeAlias = Literal["transmitter", "receiver"]
Decibels: TypeAlias = Literal["db", "gain_db", "loss_db"]
"""What a file says of its unit: dB alone, or dB of gain, or dB of loss."""


@dataclass(frozen=True)
class ReadOptions:
    """The keys of `[channel]` that decide how a file is opened. Those that pick a network are not among them."""

    variable: str | None = None
    format: Literal["matrix", "edges"] | None = None
    decimal: Decimal | None = None
    labels: Literal["none", "first_row", "first_column", "both"] | None = None
    order: Literal["by_row", "by_column"] | None = None
    missing: Literal["refuse", "no_path"] = "refuse"
    cells: bool = False
    """Whether it is to hold users and stations, so that no square shape can confirm a reading."""
    series: bool = False


@dataclass(frozen=True, eq=False)
class FileArray:
    values: Value
    """It has a `shape`, and a tuple of integers and slices gives that part. Pairs that are not listed are masked."""
    form: str = ""
    variable: str | None = None
    passed_over: tuple[str, ...] = ()
    notes: tuple[Notice, ...] = ()
    rows_are: Side | None = None
    """If the labels say so."""
    decibels: Decibels | None = None
    link_labels: tuple[str, ...] = ()
    assignment: str | None = None
    """The heading of a column that gave the rows their stations, in another order than the diagonal's."""
    edges: bool = False
    """Made from an edge list, so that each row is a transmitter."""
    keyed: bool = False
    """Made from a JSON object, for which `order` has been used already."""
    column_major: bool = False
    axis_labels: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
    """Of the rows and of the columns."""
    users_in_rows: bool | None = None
    """If the labels say so."""
    assigned: tuple[str, ...] = ()
    """The heading and the cells of a column that gives each row's station."""

    @property
    def in_slices(self) -> bool:
        """Whether a part can be read without loading the whole."""
        return isinstance(self.values, np.memmap) or getattr(self.values, "in_slices", False)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.values.shape))

    def passing_over(self, *more: str) -> Self:
        return replace(self, passed_over=(*self.passed_over, *more))


Variables: TypeAlias = dict[str, FileArray | None]
"""A file's contents by name, with None for what is not numbers."""


@contextmanager
def reading(path: Path | None) -> Generator[None]:
    """Whatever goes wrong inside becomes one message that names the file, if there is one."""
    if path is None:
        yield
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise InputError(
            str(error) if str(error).startswith(f"{path}: ") else f"{path}: {error}"
        ) from None
    except Exception as error:  # The libraries raise many kinds of error for a damaged file.
        raise InputError(
            f"{path}: not a readable file of its kind ({type(error).__name__}: {error})"
        ) from None


def shape_text(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape)) or "1"


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def some(items: list[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + f" and {len(items) - most:,} more" * (len(items) > most)


def check_unpacked(shape: tuple[int, ...], item_bytes: int = 8) -> None:
    if (size := item_bytes * math.prod(shape)) > MOST_BINARY_BYTES:
        limit = f"past the limit of {MOST_BINARY_BYTES:,}"
        raise InputError(f"an array of {shape_text(shape)} would unpack to {size:,} bytes, {limit}")


class Deferred:
    """An array that can only be loaded whole. That waits until its shape has been found fit, and is done once."""

    def __init__(self, shape: tuple[int, ...], load: Callable[[], Value]) -> None:
        self.shape = tuple(map(int, shape))
        self._load = load

    @cached_property
    def _whole(self) -> Value:
        check_unpacked(self.shape)
        return self._load()

    def __getitem__(self, key: Any) -> Value:
        return self._whole[key]


@dataclass(frozen=True)
class Unreadable:
    """Stands for the values of a variable that could not be read."""

    reason: str
    shape: tuple[int, ...]

    def __getitem__(self, key: Any) -> NoReturn:
        raise InputError(self.reason)


def unreadable(reason: str, shape: tuple[int, ...] = (2, 2)) -> FileArray:
    """A variable that may be the gains, so that it stays a candidate, but fails if it is chosen."""
    return FileArray(Unreadable(reason, shape))


def scattered(shape: tuple[int, ...], places: tuple[Value, ...], data: Value) -> Value:
    """The array with `data` at `places`, one array of indices an axis, and masked elsewhere."""
    if math.prod(shape) > MOST_GAINS:
        raise InputError(
            f"a sparse array of {shape_text(shape)} is past the limit of {MOST_GAINS:,} gains"
        )
    if any(
        ((place < 0) | (place >= size)).any() for place, size in zip(places, shape, strict=True)
    ):
        raise InputError(f"it lists an entry outside its shape of {shape_text(shape)}")
    values, unlisted = np.zeros(shape, data.dtype), np.ones(shape, bool)
    values[places], unlisted[places] = data, False
    if unlisted.size - np.count_nonzero(unlisted) < len(data):
        raise InputError("it lists an entry twice")
    return np.ma.MaskedArray(values, unlisted)


def from_compressed_columns(
    shape: tuple[int, ...], starts: Value, rows: Value, data: Value
) -> Value:
    counts = np.diff(starts.astype(np.int64).ravel())
    if (counts < 0).any() or (count := int(counts.sum())) > data.size:
        raise InputError("its sparse matrix is damaged")
    places = rows.astype(np.int64).ravel()[:count], np.repeat(np.arange(len(counts)), counts)
    return scattered(shape, places, data.ravel()[:count])


def from_sparse(matrix: Any) -> Value:
    """From one of SciPy's sparse matrices."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's conversions trust the indices.
    listed = matrix.tocoo()
    return scattered(listed.shape, listed.coords, listed.data)
