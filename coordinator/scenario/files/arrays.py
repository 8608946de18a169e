"""Arrays from NumPy and MATLAB files. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Value
from ....nodes.base.registry import suggestion
from ....nodes.base.textfile import check_file
from ..caps import MOST_BINARY_BYTES

_MATLAB_NUMBERS = {
    "double",
    "single",
    "sparse",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}


def shape_text(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape)) or "1"


def _choose(shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
    """The variable asked for, or the only one that could hold gains."""
    if variable is None:
        matrices = {name: shape for name, shape in shapes.items() if sum(size > 1 for size in shape) >= 2} or shapes
        square = {name: shape for name, shape in matrices.items() if len(set(shape)) < len(shape)} or matrices
        if not square:
            raise InputError("it holds no numeric array")
        if len(square) > 1:
            listing = ", ".join(f"{name} ({shape_text(shape)})" for name, shape in square.items())
            if all(len(set(shape)) == len(shape) for shape in square.values()):
                raise InputError(f"it holds {listing}, but a square links-by-links matrix is needed")
            raise InputError(f"it holds several candidates: {listing}; name one with variable in [channel]")
        variable = next(iter(square))
    elif variable not in shapes:
        raise InputError(f"it has no numeric variable {variable!r}; {suggestion(variable, list(shapes))}")
    if 8 * math.prod(shapes[variable]) > MOST_BINARY_BYTES:
        raise InputError(
            f"{variable} ({shape_text(shapes[variable])}) is past the limit of {MOST_BINARY_BYTES:,} bytes"
        )
    return variable


def _npz(path: Path, variable: str | None) -> Value:
    header: Any = np.lib.format
    shapes: dict[str, tuple[int, ...]] = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    old = header.read_magic(file) == (1, 0)
                    shape, _, dtype = (header.read_array_header_1_0 if old else header.read_array_header_2_0)(file)
                if dtype.kind in "iufc":
                    shapes[member.removesuffix(".npy")] = shape
        with archive.open(f"{_choose(shapes, variable)}.npy") as file:
            return header.read_array(file, allow_pickle=False)


def _hdf5(path: Path, variable: str | None) -> Value:
    try:
        h5py: Any = import_module("h5py")
    except ImportError:
        raise InputError('MATLAB v7.3 files need the h5py extra: pip install ".[h5py]" in the checkout') from None
    with h5py.File(path, "r") as file:
        shapes: dict[str, tuple[int, ...]] = {}
        for name in file:
            # Links and external storage would read other files.
            item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            if item is not None and isinstance(item, h5py.Dataset) and not item.external and not item.is_virtual:
                kind = item.attrs.get("MATLAB_class", b"double")
                numeric = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
                if numeric and (kind if isinstance(kind, str) else kind.decode()) in _MATLAB_NUMBERS:
                    shapes[name] = item.shape[::-1]
        array = file[_choose(shapes, variable)][()]
    # MATLAB writes columns first, so HDF5 shows the axes in reverse.
    return (array["real"] + 1j * array["imag"] if array.dtype.names else array).T


def _mat(path: Path, variable: str | None) -> Value:
    with path.open("rb") as file:
        head = file.read(520)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _hdf5(path, variable)
    matlab: Any = import_module("scipy.io")
    name = _choose({name: shape for name, shape, kind in matlab.whosmat(path) if kind in _MATLAB_NUMBERS}, variable)
    array = matlab.loadmat(path, variable_names=[name])[name]
    return array.toarray() if hasattr(array, "toarray") else array


def _npy(path: Path, variable: str | None) -> Value:
    if variable is not None:
        raise InputError("a .npy file holds one array with no name; leave out variable")
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        if "Python objects" in str(error):
            raise InputError("it holds pickled Python objects, which are never loaded; save a numeric array") from None
        raise


READERS = {".npy": _npy, ".npz": _npz, ".mat": _mat}


def read_array(path: Path, variable: str | None) -> Value:
    check_file(path, MOST_BINARY_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            return READERS[path.suffix.lower()](path, variable)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # The libraries raise many kinds of error for a damaged file.
        raise InputError(f"{path}: not a readable {path.suffix} file ({type(error).__name__}: {error})") from None
