"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is ever unpickled."""

import zipfile
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import AnyArray
from ..file_array import (
    NUMERIC_KINDS,
    FileArray,
    LazyArray,
    ReadOptions,
    Variables,
    check_unpacked,
    from_sparse,
)
from ..variables import choose_variable


class _ArrayHeader(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]


def open_npy(path: Path, options: ReadOptions) -> FileArray:
    """The array as a memory map, so that only the parts that are used are read."""
    if options.variable is not None:
        raise InputError("a .npy file holds one array with no name; leave out variable")
    try:
        return FileArray(np.lib.format.open_memmap(path, mode="r"), "NumPy")
    except ValueError as error:
        if "Python objects" in str(error):
            raise InputError(
                "it holds pickled Python objects, which are never loaded; save a numeric array"
            ) from None
        raise


def _load_member(path: Path, name: str) -> AnyArray:
    with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _read_header(file: IO[bytes]) -> _ArrayHeader:
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return _ArrayHeader(shape, dtype)


def _headers(path: Path) -> dict[str, _ArrayHeader]:
    """The header of each array in a .npz file, which is a ZIP archive of .npy files."""
    headers: dict[str, _ArrayHeader] = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = _read_header(file)
    if not headers:
        raise InputError(
            "it is an archive with no .npy array in it; unpack it, or save it as .npz, .xlsx or CSV"
        )
    return headers


def _is_sparse_matrix(headers: dict[str, _ArrayHeader]) -> bool:
    """Whether SciPy's `save_npz` wrote it, which stores text such as "csr" under "format"."""
    return {"format", "shape", "data"} <= headers.keys() and headers["format"].dtype.kind in "SU"


def _open_sparse(path: Path, headers: dict[str, _ArrayHeader], options: ReadOptions) -> FileArray:
    for header in headers.values():
        check_unpacked(header.shape, max(8, header.dtype.itemsize))
    if options.variable is not None:
        raise InputError("a sparse .npz file holds one matrix with no name; leave out variable")
    sparse = import_module("scipy.sparse")
    shape = tuple(_load_member(path, "shape")[:3])  # A damaged file may list any number of axes.
    return FileArray(LazyArray(shape, lambda: from_sparse(sparse.load_npz(path))), "SciPy sparse")


def open_npz(path: Path, options: ReadOptions) -> FileArray:
    headers = _headers(path)
    if _is_sparse_matrix(headers):
        return _open_sparse(path, headers, options)
    variables: Variables = {}
    for name, header in headers.items():
        if header.dtype.kind in NUMERIC_KINDS:
            variables[name] = FileArray(LazyArray(header.shape, partial(_load_member, path, name)))
        else:
            variables[name] = None
    return choose_variable(variables, options, "NumPy", top_level=variables)
