"""HDF5 files: plain ones, MATLAB's v7.3, Octave's and pandas'.

An HDF5 file is a tree of groups, with datasets as its leaves. Each program marks its items with
attributes of its own, by which `_VariableLister` tells them apart. h5py is optional and has no
type annotations, so its objects are `Any`.

MATLAB and Octave store arrays by columns, so their axes are reversed here. Only `save` marks a
file as theirs. What MATLAB's `h5write` wrote is read as plain HDF5.
"""

from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import AnyArray
from ..file_array import (
    NUMERIC_KINDS,
    FileArray,
    Index,
    LazyArray,
    ReadOptions,
    Variables,
    check_unpacked,
    from_compressed_columns,
    unreadable,
)
from ..tables.headings import decibels_in
from ..tables.nested_lists import table_or_unreadable
from ..variables import check_nesting, choose_variable, may_hold

_Ancestors: TypeAlias = tuple[Any, ...]
"""The groups that lead from the root to an item."""

_MATLAB_CLASSES_READ = {
    *("double", "single", "struct", "cell"),
    *("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"),
}
_MATLAB_INTERNAL_GROUPS = ("#refs#", "#subsystem#")
# What one element of a cell array or struct array is taken to cost in memory.
_BYTES_PER_REFERENCE = 4096
_COMPRESSION_NAMES = {32001: "Blosc", 32026: "Blosc2", 32004: "LZ4", 32015: "Zstandard"}
_MOST_FRAME_VALUES = 2**24
_PICKLED_NONE = "N."


class _SparseMembers(NamedTuple):
    """The names of the three datasets of a matrix in compressed sparse column format."""

    column_starts: str
    rows: str
    data: str


_MATLAB_SPARSE = _SparseMembers("jc", "ir", "data")
_OCTAVE_SPARSE = _SparseMembers("cidx", "ridx", "data")


def _h5py() -> Any:
    try:
        return import_module("h5py")
    except ImportError:
        raise InputError(
            'HDF5 and MATLAB v7.3 files need the h5py extra: pip install ".[h5py]" in the checkout'
        ) from None


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_group(item: Any) -> bool:
    return hasattr(item, "keys")


def _is_dataset(item: Any) -> bool:
    return hasattr(item, "shape")


def _unless_external(item: Any) -> Any:
    """The item, or None if its data lie in other files, which are never read."""
    is_external = getattr(item, "external", None) or getattr(item, "is_virtual", False)
    return None if is_external else item


def _member(group: Any, name: str) -> Any:
    """An item of a group. None if it is missing, or is a link that could lead to another file."""
    if not isinstance(group.get(name, getlink=True), _h5py().HardLink):
        return None
    return _unless_external(group[name])


def _as_numbers(stored: AnyArray) -> AnyArray:
    """Complex numbers in place of records with the fields "real" and "imag"."""
    if not stored.dtype.names:
        return stored
    return stored["real"] + 1j * stored["imag"]


def _require_decompressors(dataset: Any) -> None:
    """Import hdf5plugin if the dataset needs it, and refuse the dataset if that does not help."""
    is_available = _h5py().h5z.filter_avail
    properties = dataset.id.get_create_plist()
    for number in range(properties.get_nfilters()):
        code, _, _, description = properties.get_filter(number)
        if not is_available(code):
            with suppress(ImportError):
                import_module("hdf5plugin")
        if not is_available(code):
            name = _COMPRESSION_NAMES.get(code) or _text(description).partition(";")[0]
            raise InputError(
                f"it is compressed with {name or f'filter {code}'}, which h5py lacks; "
                "pip install hdf5plugin, or save it with gzip or no compression"
            )


def _read(dataset: Any, key: Index = ()) -> AnyArray:
    _require_decompressors(dataset)
    return dataset[key]


def _read_member(group: Any, name: str) -> AnyArray:
    dataset = _member(group, name)
    if dataset is None:
        raise InputError(f"{group.name} lacks its {name}")
    check_unpacked(dataset.shape, max(8, dataset.dtype.itemsize))
    return _read(dataset)


class _LazyDataset:
    """A dataset of which only the indexed part is read. It holds no file open in between."""

    in_slices = True

    def __init__(self, path: Path, dataset: Any, column_major: bool) -> None:
        self._path = path
        self._name = dataset.name
        self._column_major = column_major
        self.shape: tuple[int, ...] = dataset.shape[::-1] if column_major else dataset.shape

    def __getitem__(self, key: Index) -> AnyArray:
        stored_key = key[::-1] if self._column_major else key
        with _h5py().File(self._path, "r") as file:
            part = _as_numbers(np.asarray(_read(file[self._name], stored_key)))
        return part.T if self._column_major else part


def _dense_array(path: Path, dataset: Any, column_major: bool) -> FileArray | None:
    """A dataset with what its attributes say. None if it does not hold numbers."""
    if dataset.shape is None:
        return None
    if dataset.dtype.kind not in NUMERIC_KINDS and dataset.dtype.names != ("real", "imag"):
        return None
    attributes = dataset.attrs
    for key in ("scale_factor", "add_offset"):  # As netCDF packs numbers.
        if key in attributes:
            reason = f"its values are packed by the attribute {key}; save them unpacked"
            return unreadable(reason, dataset.shape)
    unit = next((_text(attributes[key]) for key in ("units", "unit") if key in attributes), "")
    ignored = [key for key in attributes if not key.startswith(("MATLAB_", "H5PATH", "unit"))]
    return FileArray(
        _LazyDataset(path, dataset, column_major),
        passed_over=tuple(f"attribute {key}" for key in ignored),
        decibels=decibels_in(unit),
        column_major=column_major,
    )


def _load_sparse(
    path: Path, group_name: str, shape: tuple[int, int], members: _SparseMembers
) -> AnyArray:
    with _h5py().File(path, "r") as file:
        column_starts, rows, data = (_read_member(file[group_name], name) for name in members)
    return from_compressed_columns(shape, column_starts, rows, _as_numbers(data))


def _sparse_array(
    path: Path, group: Any, shape: tuple[int, int], members: _SparseMembers
) -> FileArray:
    return FileArray(LazyArray(shape, partial(_load_sparse, path, group.name, shape, members)))


def _is_numeric_block(dataset: Any) -> bool:
    if dataset is None:
        return False
    return dataset.dtype.kind in NUMERIC_KINDS and dataset.size < _MOST_FRAME_VALUES


def _axis_name(axis: Any) -> str:
    return _text(axis.attrs.get("name", "")).removesuffix(_PICKLED_NONE)


def _pandas_frame(group: Any, options: ReadOptions) -> FileArray:
    """A DataFrame in pandas' default layout. Its other layout, and text, are pickled in part.

    "axis0" holds the column labels, and "axis1" the row labels. Columns of one type form a block,
    with their labels in "block0_items" and their numbers in "block0_values".
    """
    names = [key.removesuffix("_values") for key in group if key.endswith("_values")]
    blocks = {name: _member(group, f"{name}_values") for name in names}
    if not (all(map(_is_numeric_block, blocks.values())) and "axis0" in group and "axis1" in group):
        return unreadable("this kind of pandas store is not read; write the table with to_csv")
    columns: dict[str, list[Any]] = {}
    for name, dataset in blocks.items():
        values = _read(dataset).T if dataset.attrs.get("transposed") else _read(dataset)
        labels = map(_text, _read_member(group, f"{name}_items"))
        columns.update(zip(labels, values.tolist(), strict=True))
    heading = [_text(label) for label in _read_member(group, "axis0")]
    row_labels = [_text(label) for label in _read_member(group, "axis1")]
    corner = f"{_axis_name(group['axis1'])}\\{_axis_name(group['axis0'])}".rstrip("\\")
    rows = zip(row_labels, *(columns[label] for label in heading), strict=True)
    return table_or_unreadable([[corner, *heading], *map(list, rows)], options)


class _VariableLister:
    """Walks a file's tree, and gathers its `variables` and the name of its `form`."""

    def __init__(self, path: Path, options: ReadOptions, by_matlab: bool) -> None:
        self._path = path
        self._options = options
        self._by_matlab = by_matlab
        self.variables: Variables = {}
        self.form = "MATLAB v7.3" if by_matlab else "HDF5"

    def visit(self, item: Any, name: str, ancestors: _Ancestors) -> None:
        """List an item, or all that is inside it."""
        check_nesting(len(ancestors), self.variables)
        if item is None or item in ancestors or not (_is_group(item) or _is_dataset(item)):
            self.variables[name] = None
        elif "OCTAVE_NEW_FORMAT" in item.attrs:
            self.form = "Octave HDF5"
            self._visit_octave(item, name, (*ancestors, item))
        elif self._by_matlab or "MATLAB_class" in item.attrs:
            self.form = "MATLAB v7.3"
            self._visit_matlab(item, name, (*ancestors, item))
        elif "pandas_type" in item.attrs:
            self.variables[name] = _pandas_frame(item, self._options)
        elif _is_group(item):
            for key in item:
                self.visit(_member(item, key), f"{name}/{key}", (*ancestors, item))
        else:
            self.variables[name] = _dense_array(self._path, item, column_major=False)

    def _visit_fields(self, struct: Any, name: str, ancestors: _Ancestors) -> None:
        for field in struct:
            self.visit(_member(struct, field), f"{name}.{field}", ancestors)

    def _visit_matlab(self, item: Any, name: str, ancestors: _Ancestors) -> None:
        kind = _text(item.attrs.get("MATLAB_class", "struct" if _is_group(item) else "double"))
        if "MATLAB_empty" in item.attrs or kind not in _MATLAB_CLASSES_READ:
            self.variables[name] = None
        elif "MATLAB_sparse" in item.attrs:
            rows = int(item.attrs["MATLAB_sparse"])
            columns = len(_read_member(item, _MATLAB_SPARSE.column_starts)) - 1
            self.variables[name] = _sparse_array(self._path, item, (rows, columns), _MATLAB_SPARSE)
        elif _is_group(item):
            self._visit_fields(item, name, ancestors)
        elif _h5py().check_ref_dtype(item.dtype):
            # A cell array, or one field of a struct array, lists references to its elements.
            check_unpacked(item.shape, _BYTES_PER_REFERENCE)
            parent, _, field = name.rpartition(".")
            for number, reference in enumerate(item[()].ravel(), start=1):
                element = f"{name}{{{number}}}" if kind == "cell" else f"{parent}({number}).{field}"
                self.visit(_unless_external(item.file[reference]), element, ancestors)
        else:
            self.variables[name] = _dense_array(self._path, item, column_major=True)

    def _visit_octave(self, item: Any, name: str, ancestors: _Ancestors) -> None:
        """Octave makes each variable a group with the members "type" and "value"."""
        kind = _text(_read_member(item, "type"))
        value = _member(item, "value")
        if "OCTAVE_EMPTY_MATRIX" in item.attrs:
            self.variables[name] = None
        elif kind == "cell":
            for key in value:
                if key != "dims":  # The elements are "_0", "_1" and so on.
                    self.visit(_member(value, key), f"{name}{{{int(key[1:]) + 1}}}", ancestors)
        elif kind.endswith("struct"):
            self._visit_fields(value, name, ancestors)
        elif kind in ("sparse matrix", "sparse complex matrix"):
            shape = int(_read_member(value, "nr")), int(_read_member(value, "nc"))
            self.variables[name] = _sparse_array(self._path, value, shape, _OCTAVE_SPARSE)
        elif kind.endswith(("matrix", "scalar")) and "bool" not in kind and _is_dataset(value):
            self.variables[name] = _dense_array(self._path, value, column_major=True)
        else:
            self.variables[name] = None


def open_hdf5(path: Path, options: ReadOptions) -> FileArray:
    with path.open("rb") as raw:
        by_matlab = raw.read(6) == b"MATLAB"
    lister = _VariableLister(path, options, by_matlab)
    top_level: set[str] = set()
    with _h5py().File(path, "r") as file:
        for name in file:
            if name in _MATLAB_INTERNAL_GROUPS:
                continue
            try:
                lister.visit(_member(file, name), name, (file,))
                top_level.add(name)
            except Exception as error:  # One variable of an unknown kind must not hide the others.
                if options.variable is not None and may_hold(name, options.variable):
                    raise
                lister.variables[name] = unreadable(str(error))
    top_level &= lister.variables.keys()
    return choose_variable(lister.variables, options, lister.form, top_level)
