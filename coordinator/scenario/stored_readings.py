"""What the readers made of a sweep's inputs, kept so that no later reader has to guess again.

A sweep's folder holds copies of its input files, and their readings in `readings/`. A reading is
named by a hash of the input's content and of the keys that it was opened with. So every scenario
that uses the copy finds it, as a row's `repeat` command does, while an edited copy or other keys
go to the readers as usual. A run needs none of this, since its folder holds linear gains.
"""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.fingerprints import short_hash
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Value
from ...nodes.system.atomic import write_file, writing
from ...nodes.system.textfile import path_from
from .parsing.numerals import DecimalMark
from .readers.file_array import FileArray, ReadOptions, reading_file
from .readers.gain_file import is_old_enough_to_cache, open_array
from .readers.links.link_table import read_link_table
from .readers.read_summary import LinksRead
from .readers.tables.nested_lists import is_table, open_inline

READINGS_FOLDER = "readings"
# A larger array that is read in slices is not copied again. Its reading names the variable.
_MOST_NUMBERS_COPIED = 2**24
# These fields of a `FileArray` are only shown to people, so a release may reword them.
_REMARKS = ("form", "passed_over", "notes")


class InputReading(NamedTuple):
    """What the readers make of one input, ready to be stored."""

    fingerprint: str
    """Differs between two readings that could give different networks."""
    description: dict[str, Any]
    """The content of its JSON file."""
    size_bytes: int = 0
    numbers: Callable[[], Value] | None = None
    """Reads the whole array again, so that many readings need not be in memory together."""


@lru_cache(maxsize=16)
def _hash_of_file(path: Path, stamp: object) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _reading_name(source: Path | list[Any], keys: dict[str, Any]) -> str:
    """`source` is a file or a table in the scenario, and `keys` say how it is opened."""
    content = source
    if isinstance(source, Path):
        with reading_file(source):
            status = source.stat()
            stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            hash_of = _hash_of_file if is_old_enough_to_cache(source) else _hash_of_file.__wrapped__
            content = hash_of(source, stamp)
    return short_hash(json.dumps([content, keys], sort_keys=True, default=str).encode())


def _set_fields(instance: FileArray | ReadOptions) -> dict[str, Any]:
    """Without defaults, so that a field which a later release adds changes no hash."""
    return {
        field.name: getattr(instance, field.name)
        for field in fields(instance)
        if field.name != "values" and getattr(instance, field.name) != field.default
    }


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, cast(list[Any], value))) if isinstance(value, list) else value


def _stored_path(source: Path | list[Any], keys: dict[str, Any], folder: Path) -> Path | None:
    """The JSON file of the source's reading, if there is one beside the source."""
    readings = (source.parent if isinstance(source, Path) else folder) / READINGS_FOLDER
    if not readings.is_dir() or (isinstance(source, Path) and not source.is_file()):
        return None
    path = readings / f"{_reading_name(source, keys)}.json"
    return path if path.is_file() else None


def _hash_of_numbers(values: Value) -> str:
    digest = hashlib.sha256(f"{values.dtype.str}{values.shape}".encode())
    digest.update(np.ascontiguousarray(np.ma.filled(values, 0)).data)
    digest.update(np.packbits(np.ma.getmaskarray(values)).data)
    return digest.hexdigest()[:16]


def _hash_of_corner(array: FileArray) -> str:
    """Of the shape and the first few numbers along each axis, which a swap of axes would change."""
    corner = np.asanyarray(array.values[tuple(slice(0, min(size, 4)) for size in array.shape)])
    return short_hash(f"{array.shape}{_hash_of_numbers(corner)}".encode())


def _stored_array(path: Path, source: Path | list[Any], options: ReadOptions) -> FileArray:
    with reading_file(path):
        description = json.loads(path.read_bytes())
        about = {name: _with_tuples(value) for name, value in description["array"].items()}
        about["notes"] = tuple(Notice(*note) for note in about.get("notes", ()))
        if "corner" not in description:
            values = np.load(path.with_suffix(".npy"), mmap_mode="r")
            if description["masked"]:
                values = np.ma.MaskedArray(values, np.load(path.with_suffix(".mask.npy")))
            return FileArray(values, **about)
    assert isinstance(source, Path)
    opened = open_array(source, replace(options, variable=about.get("variable")))
    with reading_file(source):
        if _hash_of_corner(opened) != description["corner"]:
            raise InputError("it now reads otherwise than when this sweep began; start a new sweep")
    return FileArray(opened.values, **about)


def open_gains(source: Any, options: ReadOptions, folder: Path) -> FileArray:
    """From the path of a file, or from the value of `channel.gains` in a scenario in `folder`."""
    is_file = isinstance(source, Path)
    if is_file or is_table(source):
        stored = _stored_path(source, _set_fields(options), folder)
        if stored is not None:
            return _stored_array(stored, source, options)
    return open_array(source, options) if is_file else open_inline(source, options)


def _all_numbers(source: Any, options: ReadOptions, folder: Path) -> Value:
    array = open_gains(source, options, folder)
    with reading_file(source if isinstance(source, Path) else None):
        return np.asanyarray(array.values[(slice(None),) * len(array.shape)])


def _gains_reading(source: Any, options: ReadOptions, folder: Path) -> InputReading | None:
    array = open_gains(source, options, folder)
    if array.form == "NumPy" and array.variable is None and not array.edges:
        return None  # A .npy file is the numbers themselves.
    about = _set_fields(array)
    meaning = json.dumps({name: about[name] for name in sorted(about) if name not in _REMARKS})
    is_stored = isinstance(array.values, np.memmap)
    if array.in_slices and math.prod(array.shape) > _MOST_NUMBERS_COPIED and not is_stored:
        corner = _hash_of_corner(array)
        fingerprint = short_hash(f"{meaning}{corner}".encode())
        return InputReading(fingerprint, {"array": about, "corner": corner})
    numbers = partial(_all_numbers, source, options, folder)
    values = numbers()
    fingerprint = short_hash(f"{meaning}{_hash_of_numbers(values)}".encode())
    description = {"array": about, "masked": bool(np.ma.is_masked(values))}
    return InputReading(fingerprint, description, values.nbytes, numbers)


def read_links(
    name: str, folder: Path, decimal: DecimalMark | None, notes: list[Notice]
) -> tuple[list[dict[str, Any]], LinksRead]:
    """The rows of the link table in the file `name`, and what was read."""
    stored = _stored_path(path_from(folder, name), {"links": True, "decimal": decimal}, folder)
    if stored is None:
        return read_link_table(name, folder, decimal, notes)
    with reading_file(stored):
        description = json.loads(stored.read_bytes())
        notes += [Notice(*note) for note in description["notes"]]
        about = {key: _with_tuples(value) for key, value in description["read"].items()}
        return description["links"], replace(LinksRead(**about), file=name)


class InputReadings:
    """The readings of all inputs of one sweep."""

    def __init__(self, folder: Path) -> None:
        """`folder` is where the scenario's relative file names start."""
        self._folder = folder
        self._readings: dict[str, InputReading] = {}
        self._seen: set[str] = set()

    def _is_new(self, *identity: Any) -> bool:
        """Most points of a sweep share their inputs, which are then hashed only once."""
        text = json.dumps(identity, default=str)
        is_new = text not in self._seen
        self._seen.add(text)
        return is_new

    def add_gains(self, gains: Any, options: ReadOptions) -> None:
        """`gains` is the value of `channel.gains`. Plain numbers have only one reading."""
        keys = _set_fields(options)
        if (isinstance(gains, str) or is_table(gains)) and self._is_new(gains, keys):
            source = path_from(self._folder, gains) if isinstance(gains, str) else gains
            found = _gains_reading(source, options, self._folder)
            if found is not None:
                self._readings[_reading_name(source, keys)] = found

    def add_links(self, name: str, decimal: DecimalMark | None) -> None:
        keys = {"links": True, "decimal": decimal}
        if self._is_new(name, keys):
            notes: list[Notice] = []
            links, read = read_links(name, self._folder, decimal, notes)
            fingerprint = short_hash(json.dumps(links, sort_keys=True).encode())
            description = {"links": links, "read": asdict(replace(read, file=None)), "notes": notes}
            path = path_from(self._folder, name)
            self._readings[_reading_name(path, keys)] = InputReading(fingerprint, description)

    def fingerprints(self) -> dict[str, str]:
        return {name: found.fingerprint for name, found in self._readings.items()}

    def size_bytes(self) -> int:
        return sum(found.size_bytes for found in self._readings.values())

    def store(self, sweep_folder: Path) -> None:
        """Writes those that are missing. The JSON file comes last, as it marks a whole reading."""
        for name, found in self._readings.items():
            path = sweep_folder / READINGS_FOLDER / f"{name}.json"
            if path.exists():
                continue
            path.parent.mkdir(exist_ok=True)
            if found.numbers is not None:
                values = found.numbers()
                with writing(path.with_suffix(".npy")) as file:
                    np.save(file, np.ma.getdata(values))
                if found.description["masked"]:
                    with writing(path.with_suffix(".mask.npy")) as file:
                        np.save(file, np.ma.getmaskarray(values))
            write_file(path, json.dumps(found.description).encode())
