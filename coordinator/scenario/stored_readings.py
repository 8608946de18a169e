"""What the readers made of a sweep's inputs, stored so that a later release need not guess again.

A sweep's folder holds copies of its input files, and their *readings* in `readings/`. A reading is
named by a hash of the input's content and of the keys that it was opened with. So every scenario
that uses the copy finds it, as a row's `repeat` command does, while an edited copy or other keys
go to the readers as usual. A run needs none of this, since its folder holds linear gains.

    NAME.json        for gains, the fields of the `FileArray`; for a table of links, the links
    NAME.npy         the gains' numbers, unless there are too many to copy
    NAME.mask.npy    which of them a sparse matrix or an edge list leaves out, if any
"""

import hashlib
import json
import math
import os
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.fingerprints import short_hash
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import AnyArray
from ...nodes.system.atomic import write_file, writing
from ...nodes.system.textfile import path_from
from .parsing.numerals import DecimalMark
from .readers.file_array import FileArray, ReadOptions, reading_file
from .readers.gain_file import FileStamp, file_stamp, is_old_enough_to_cache, open_array
from .readers.links.link_table import LinkTable, read_link_table
from .readers.read_summary import LinksRead
from .readers.tables.nested_lists import is_table, open_inline

_Source: TypeAlias = Path | list[Any]
"""An input: a file, or a table in the scenario itself."""

READINGS_FOLDER = "readings"
# A larger array that is read in slices is not copied again. Its reading names the variable, and
# holds a hash of the array's corner, which has this length along each axis.
_MOST_NUMBERS_COPIED = 2**24
_CORNER_LENGTH = 4
# These fields of a `FileArray` are only shown to people, so a release may reword them.
_PROSE_FIELDS = ("form", "passed_over", "notes")


class InputReading(NamedTuple):
    """What the readers make of one input, ready to be stored."""

    fingerprint: str
    """Differs between two readings that could give different networks."""
    description: dict[str, Any]
    """The content of its JSON file."""
    size_bytes: int = 0
    load_numbers: Callable[[], AnyArray] | None = None
    """Reads the whole array again, so that many readings need not be in memory together."""


def _hash_of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(maxsize=16)
def _cached_hash_of_file(path: Path, stamp: FileStamp) -> str:
    """As `_hash_of_file`. The stamp is only a part of the cache's key."""
    return _hash_of_file(path)


def _hash_of_numbers(values: AnyArray) -> str:
    digest = hashlib.sha256(f"{values.dtype.str}{values.shape}".encode())
    digest.update(np.ascontiguousarray(np.ma.filled(values, 0)).data)
    digest.update(np.packbits(np.ma.getmaskarray(values)).data)
    return digest.hexdigest()[:16]


def _hash_of_corner(array: FileArray) -> str:
    """A hash of the shape and the first few numbers along each axis. A swap of axes changes it."""
    corner = array.read(tuple(slice(0, min(size, _CORNER_LENGTH)) for size in array.shape))
    return short_hash(f"{array.shape}{_hash_of_numbers(corner)}".encode())


def _reading_name(source: _Source, keys: dict[str, Any]) -> str:
    """The name of the reading of an input that is opened with these keys."""
    content = source
    if isinstance(source, Path):
        with reading_file(source):
            if is_old_enough_to_cache(source):
                content = _cached_hash_of_file(source, file_stamp(source))
            else:
                content = _hash_of_file(source)
    return short_hash(json.dumps([content, keys], sort_keys=True, default=str).encode())


def _link_table_keys(decimal: DecimalMark | None) -> dict[str, Any]:
    return {"links": True, "decimal": decimal}


def _non_default_fields(instance: FileArray | ReadOptions) -> dict[str, Any]:
    """Its fields but `values`. Defaults are left out, so that adding a field changes no hash."""
    return {
        field.name: getattr(instance, field.name)
        for field in fields(instance)
        if field.name != "values" and getattr(instance, field.name) != field.default
    }


def _with_tuples(value: Any) -> Any:
    """A value from JSON, with its lists turned back into tuples."""
    if not isinstance(value, list):
        return value
    return tuple(map(_with_tuples, cast(list[Any], value)))


def _stored_path(source: _Source, keys: dict[str, Any], folder: Path) -> Path | None:
    """The JSON file of the input's reading, if there is one beside the input or in `folder`."""
    if isinstance(source, Path):
        if not os.path.isfile(source):
            return None
        folder = source.parent
    readings = folder / READINGS_FOLDER
    if not readings.is_dir():  # Then the input need not be hashed.
        return None
    path = readings / f"{_reading_name(source, keys)}.json"
    return path if path.is_file() else None


def _load_numbers(json_path: Path, is_masked: bool) -> AnyArray:
    values = np.load(json_path.with_suffix(".npy"), mmap_mode="r")
    if is_masked:
        return np.ma.MaskedArray(values, np.load(json_path.with_suffix(".mask.npy")))
    return values


def _store_numbers(json_path: Path, values: AnyArray, is_masked: bool) -> None:
    with writing(json_path.with_suffix(".npy")) as file:
        np.save(file, np.ma.getdata(values))
    if is_masked:
        with writing(json_path.with_suffix(".mask.npy")) as file:
            np.save(file, np.ma.getmaskarray(values))


def _stored_array(json_path: Path, source: _Source, options: ReadOptions) -> FileArray:
    with reading_file(json_path):
        description = json.loads(json_path.read_bytes())
        attributes = {name: _with_tuples(value) for name, value in description["array"].items()}
        attributes["notes"] = tuple(Notice(*note) for note in attributes.get("notes", ()))
        if "corner" not in description:
            return FileArray(_load_numbers(json_path, description["masked"]), **attributes)
    # The numbers were too many to copy, so they come from the same variable of the input.
    assert isinstance(source, Path)
    array = open_array(source, replace(options, variable=attributes.get("variable")))
    with reading_file(source):
        if _hash_of_corner(array) != description["corner"]:
            raise InputError("it now reads otherwise than when this sweep began; start a new sweep")
    return FileArray(array.values, **attributes)


def open_gains(source: Any, options: ReadOptions, folder: Path) -> FileArray:
    """The array of gains, from its stored reading if there is one, and else from the readers.

    `source` is a file's path, or the value of `channel.gains` in a scenario in `folder`.
    """
    is_file = isinstance(source, Path)
    if is_file or is_table(source):
        json_path = _stored_path(source, _non_default_fields(options), folder)
        if json_path is not None:
            return _stored_array(json_path, source, options)
    return open_array(source, options) if is_file else open_inline(source, options)


def read_links(
    name: str, folder: Path, decimal: DecimalMark | None, notes: list[Notice]
) -> LinkTable:
    """The links in the file `name`, from its stored reading if there is one."""
    json_path = _stored_path(path_from(folder, name), _link_table_keys(decimal), folder)
    if json_path is None:
        return read_link_table(name, folder, decimal, notes)
    with reading_file(json_path):
        description = json.loads(json_path.read_bytes())
        notes += [Notice(*note) for note in description["notes"]]
        attributes = {key: _with_tuples(value) for key, value in description["read"].items()}
        return description["links"], replace(LinksRead(**attributes), file=name)


def _all_numbers(source: _Source, options: ReadOptions, folder: Path) -> AnyArray:
    array = open_gains(source, options, folder)
    with reading_file(source if isinstance(source, Path) else None):
        return array.read_all()


def _is_too_large_to_copy(array: FileArray) -> bool:
    if isinstance(array.values, np.memmap):  # These are the numbers of a stored reading.
        return False
    return array.in_slices and math.prod(array.shape) > _MOST_NUMBERS_COPIED


def _gains_reading(source: _Source, options: ReadOptions, folder: Path) -> InputReading | None:
    """The reading of some gains. A .npy file needs none, since it is the numbers themselves."""
    array = open_gains(source, options, folder)
    if array.form == "NumPy" and array.variable is None and not array.edges:
        return None
    attributes = _non_default_fields(array)
    meaningful = sorted(attributes.keys() - set(_PROSE_FIELDS))
    meaning = json.dumps({name: attributes[name] for name in meaningful})
    if _is_too_large_to_copy(array):
        corner = _hash_of_corner(array)
        fingerprint = short_hash(f"{meaning}{corner}".encode())
        return InputReading(fingerprint, {"array": attributes, "corner": corner})
    load_numbers = partial(_all_numbers, source, options, folder)
    values = load_numbers()
    fingerprint = short_hash(f"{meaning}{_hash_of_numbers(values)}".encode())
    description = {"array": attributes, "masked": bool(np.ma.is_masked(values))}
    return InputReading(fingerprint, description, values.nbytes, load_numbers)


class InputReadings:
    """The readings of all inputs of one sweep."""

    def __init__(self, folder: Path) -> None:
        """`folder` is where the scenario's relative file names start."""
        self._folder = folder
        self._readings: dict[str, InputReading] = {}
        self._seen: set[str] = set()

    def _is_first_use(self, value: str | list[Any], keys: dict[str, Any]) -> bool:
        """Note an input. Most points of a sweep share their inputs, which are read only once."""
        identity = json.dumps([value, keys], default=str)
        is_first = identity not in self._seen
        self._seen.add(identity)
        return is_first

    def add_gains(self, gains: Any, options: ReadOptions) -> None:
        """Add the value of `channel.gains`, unless it is plain numbers, which leave no doubt."""
        keys = _non_default_fields(options)
        if not (isinstance(gains, str) or is_table(gains)) or not self._is_first_use(gains, keys):
            return
        source = path_from(self._folder, gains) if isinstance(gains, str) else gains
        reading = _gains_reading(source, options, self._folder)
        if reading is not None:
            self._readings[_reading_name(source, keys)] = reading

    def add_links(self, name: str, decimal: DecimalMark | None) -> None:
        """Add the table of links in the file `name`."""
        keys = _link_table_keys(decimal)
        if not self._is_first_use(name, keys):
            return
        notes: list[Notice] = []
        links, read = read_links(name, self._folder, decimal, notes)
        fingerprint = short_hash(json.dumps(links, sort_keys=True).encode())
        description = {"links": links, "read": asdict(replace(read, file=None)), "notes": notes}
        path = path_from(self._folder, name)
        self._readings[_reading_name(path, keys)] = InputReading(fingerprint, description)

    def fingerprints(self) -> dict[str, str]:
        return {name: reading.fingerprint for name, reading in self._readings.items()}

    def size_bytes(self) -> int:
        return sum(reading.size_bytes for reading in self._readings.values())

    def store(self, sweep_folder: Path) -> None:
        """Write the readings that are missing. The JSON file comes last, to mark a whole one."""
        for name, reading in self._readings.items():
            json_path = sweep_folder / READINGS_FOLDER / f"{name}.json"
            if json_path.exists():
                continue
            json_path.parent.mkdir(exist_ok=True)
            if reading.load_numbers is not None:
                _store_numbers(json_path, reading.load_numbers(), reading.description["masked"])
            write_file(json_path, json.dumps(reading.description).encode())
