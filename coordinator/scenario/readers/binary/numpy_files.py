"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is ever unpickled."""

import zipfile
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import Value
from ..file_array import Deferred, FileArray, ReadOptions, Variables, check_unpacked, from_sparse
from ..variables import choose


def open_npy(path: Path, options: ReadOptions) -> FileArray:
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


def _member(path: Path, name: str) -> Value:
    with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _headers(path: Path) -> dict[str, tuple[tuple[int, ...], Any]]:
    """Each array's shape and type."""
    npy: Any = np.lib.format
    headers: dict[str, tuple[tuple[int, ...], Any]] = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    old = npy.read_magic(file) == (1, 0)
                    shape, _, dtype = (
                        npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                    )(file)
                headers[member.removesuffix(".npy")] = shape, dtype
    if not headers:
        raise InputError(
            "it is an archive with no .npy array in it; unpack it, or save it as .npz, .xlsx or CSV"
        )
    return headers


def open_npz(path: Path, options: ReadOptions) -> FileArray:
    headers = _headers(path)
    if {"format", "shape", "data"} <= headers.keys() and headers["format"][1].kind in "SU":
        for shape, dtype in headers.values():
            check_unpacked(shape, max(8, dtype.itemsize))
        if options.variable is not None:
            raise InputError("a sparse .npz file holds one matrix with no name; leave out variable")
        sparse: Any = import_module("scipy.sparse")
        shape = tuple(_member(path, "shape")[:3])
        return FileArray(
            Deferred(shape, lambda: from_sparse(sparse.load_npz(path))), "SciPy sparse"
        )
    found: Variables = {
        name: FileArray(Deferred(shape, partial(_member, path, name)))
        if dtype.kind in "iufc"
        else None
        for name, (shape, dtype) in headers.items()
    }
    return choose(found, options, "NumPy", found)
