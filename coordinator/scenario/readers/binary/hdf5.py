"""HDF5 files: plain ones, MATLAB's v7.3, Octave's and pandas'.

Only `save` in MATLAB and Octave marks a file as stored by columns. MATLAB's `h5write` does not.
"""

from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import Value
from ..file_array import (
    Deferred,
    FileArray,
    ReadOptions,
    Variables,
    check_unpacked,
    from_compressed_columns,
    unreadable,
)
from ..tables.headings import decibels_in
from ..tables.nested_lists import table_or_unreadable
from ..variables import check_nesting, choose, may_hold

_MATLAB_NUMBERS = {
    "double",
    "single",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
_FILTERS = {32001: "Blosc", 32026: "Blosc2", 32004: "LZ4", 32015: "Zstandard"}
_MOST_FRAME_VALUES = 2**24


def _h5py() -> Any:
    try:
        return import_module("h5py")
    except ImportError:
        raise InputError(
            'HDF5 and MATLAB v7.3 files need the h5py extra: pip install ".[h5py]" in the checkout'
        ) from None


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _member(group: Any, name: str) -> Any:
    """None for links and external storage, which would read other files."""
    h5py = _h5py()
    return _local(group[name]) if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def _local(item: Any) -> Any:
    return None if getattr(item, "external", None) or getattr(item, "is_virtual", False) else item


def _numbers(stored: Value) -> Value:
    return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored


def _read(dataset: Any, key: Any = ()) -> Value:
    """`dataset[key]`, with the filters of hdf5plugin if they are needed and it is installed."""
    creation = dataset.id.get_create_plist()
    for code, _, _, name in map(creation.get_filter, range(creation.get_nfilters())):
        if not _h5py().h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")
        if not _h5py().h5z.filter_avail(code):
            compression = _FILTERS.get(code) or _text(name).partition(";")[0] or f"filter {code}"
            advice = "pip install hdf5plugin, or save it with gzip or no compression"
            raise InputError(f"it is compressed with {compression}, which h5py lacks; {advice}")
    return dataset[key]


def _whole(group: Any, name: str) -> Value:
    if (dataset := _member(group, name)) is None:
        raise InputError(f"{group.name} lacks its {name}")
    check_unpacked(dataset.shape, max(8, dataset.dtype.itemsize))
    return _read(dataset)


class _Dataset:
    """Reads only the part that is asked for, and holds no file open."""

    in_slices = True

    def __init__(self, path: Path, dataset: Any, reverse: bool) -> None:
        self._path, self._name, self._step = path, dataset.name, -1 if reverse else 1
        self.shape: tuple[int, ...] = dataset.shape[:: self._step]

    def __getitem__(self, key: tuple[Any, ...]) -> Value:
        with _h5py().File(self._path, "r") as file:
            part = _numbers(np.asarray(_read(file[self._name], key[:: self._step])))
        return part.T if self._step < 0 else part


def _sparse(path: Path, group_name: str, shape: tuple[int, int], members: tuple[str, ...]) -> Value:
    with _h5py().File(path, "r") as file:
        starts, rows, data = (_whole(file[group_name], member) for member in members)
    return from_compressed_columns(shape, starts, rows, _numbers(data))


class _Walk:
    def __init__(self, path: Path, options: ReadOptions, by_matlab: bool) -> None:
        self._path, self._options, self._by_matlab = path, options, by_matlab
        self.found: Variables = {}
        self.form = "MATLAB v7.3" if by_matlab else "HDF5"

    def visit(self, item: Any, name: str, above: tuple[Any, ...]) -> None:
        check_nesting(len(above), self.found)
        if item is None or item in above or not (hasattr(item, "keys") or hasattr(item, "shape")):
            self.found[name] = None
        elif "OCTAVE_NEW_FORMAT" in item.attrs:
            self.form = "Octave HDF5"
            self._octave(item, name, (*above, item))
        elif self._by_matlab or "MATLAB_class" in item.attrs:
            self.form = "MATLAB v7.3"
            self._matlab(item, name, (*above, item))
        elif "pandas_type" in item.attrs:
            self.found[name] = self._frame(item)
        elif hasattr(item, "keys"):
            for key in item:
                self.visit(_member(item, key), f"{name}/{key}", (*above, item))
        else:
            self.found[name] = self._array(item, reverse=False)

    def _array(self, dataset: Any, reverse: bool) -> FileArray | None:
        if dataset.shape is None or not (
            dataset.dtype.kind in "iufc" or dataset.dtype.names == ("real", "imag")
        ):
            return None
        if packing := [key for key in ("scale_factor", "add_offset") if key in dataset.attrs]:
            return unreadable(
                f"its values are packed by the attribute {packing[0]}; save them unpacked",
                dataset.shape,
            )
        unit = next(
            (_text(dataset.attrs[key]) for key in ("units", "unit") if key in dataset.attrs), ""
        )
        ignored = tuple(
            f"attribute {key}"
            for key in dataset.attrs
            if not key.startswith(("MATLAB_", "H5PATH", "unit"))
        )
        values = _Dataset(self._path, dataset, reverse)
        return FileArray(
            values, passed_over=ignored, decibels=decibels_in(unit), column_major=reverse
        )

    def _compressed(self, group: Any, shape: tuple[int, int], *members: str) -> FileArray:
        return FileArray(Deferred(shape, partial(_sparse, self._path, group.name, shape, members)))

    def _matlab(self, item: Any, name: str, above: tuple[Any, ...]) -> None:
        is_group = hasattr(item, "keys")
        kind = _text(item.attrs.get("MATLAB_class", "struct" if is_group else "double"))
        if "MATLAB_empty" in item.attrs or kind not in (*_MATLAB_NUMBERS, "struct", "cell"):
            self.found[name] = None
        elif "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(_whole(item, "jc")) - 1
            self.found[name] = self._compressed(item, shape, "jc", "ir", "data")
        elif is_group:
            for key in item:
                self.visit(_member(item, key), f"{name}.{key}", above)
        elif _h5py().check_ref_dtype(item.dtype):
            # A cell, or one field of a struct array, lists references to its elements.
            check_unpacked(item.shape, 4096)
            parent, _, field = name.rpartition(".")
            for number, reference in enumerate(item[()].ravel(), start=1):
                element = f"{name}{{{number}}}" if kind == "cell" else f"{parent}({number}).{field}"
                self.visit(_local(item.file[reference]), element, above)
        else:
            self.found[name] = self._array(item, reverse=True)

    def _octave(self, item: Any, name: str, above: tuple[Any, ...]) -> None:
        kind, value = _text(_whole(item, "type")), _member(item, "value")
        if "OCTAVE_EMPTY_MATRIX" in item.attrs:
            self.found[name] = None
        elif kind == "cell":
            for key in (key for key in value if key != "dims"):
                self.visit(_member(value, key), f"{name}{{{int(key[1:]) + 1}}}", above)
        elif kind.endswith("struct"):
            for key in value:
                self.visit(_member(value, key), f"{name}.{key}", above)
        elif kind in ("sparse matrix", "sparse complex matrix"):
            shape = int(_whole(value, "nr")), int(_whole(value, "nc"))
            self.found[name] = self._compressed(value, shape, "cidx", "ridx", "data")
        else:
            numeric = kind.endswith(("matrix", "scalar")) and "bool" not in kind
            self.found[name] = (
                self._array(value, reverse=True) if numeric and hasattr(value, "shape") else None
            )

    def _frame(self, group: Any) -> FileArray:
        """pandas' default layout. Its other layout, and any column of text, are pickled in part."""
        blocks = [key.removesuffix("_values") for key in group if key.endswith("_values")]
        stored = [_member(group, f"{block}_values") for block in blocks]
        simple = all(
            own is not None and own.dtype.kind in "iufc" and own.size < _MOST_FRAME_VALUES
            for own in stored
        )
        if not (simple and "axis0" in group and "axis1" in group):
            return unreadable("this kind of pandas store is not read; write the table with to_csv")
        columns: dict[str, list[Any]] = {}
        for block, dataset in zip(blocks, stored, strict=True):
            values = _read(dataset).T if dataset.attrs.get("transposed") else _read(dataset)
            columns |= dict(
                zip(map(_text, _whole(group, f"{block}_items")), values.tolist(), strict=True)
            )
        heading, labels = (
            [_text(label) for label in _whole(group, axis)] for axis in ("axis0", "axis1")
        )
        # An axis with no name has a pickled None there, which is "N.".
        names = [
            _text(group[axis].attrs.get("name", "")).removesuffix("N.")
            for axis in ("axis1", "axis0")
        ]
        rows = zip(labels, *(columns[key] for key in heading), strict=True)
        return table_or_unreadable(
            [["\\".join(names).rstrip("\\"), *heading], *map(list, rows)], self._options
        )


def open_hdf5(path: Path, options: ReadOptions) -> FileArray:
    with path.open("rb") as raw:
        walk = _Walk(path, options, by_matlab=raw.read(6) == b"MATLAB")
    top_level: set[str] = set()
    with _h5py().File(path, "r") as file:
        for name in file:
            if name in ("#refs#", "#subsystem#"):
                continue
            try:
                walk.visit(_member(file, name), name, (file,))
                top_level.add(name)
            except Exception as error:  # One variable of an unknown kind must not hide the others.
                if options.variable is not None and may_hold(name, options.variable):
                    raise
                walk.found[name] = unreadable(str(error))
    return choose(walk.found, options, walk.form, top_level & walk.found.keys())
