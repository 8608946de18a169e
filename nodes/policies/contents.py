"""Hashes of what a policy holds, such as its trained weights."""

import hashlib
import os
import random
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, cast

import numpy as np

_DEEPEST_SEARCH = 8
_MODEL_SUFFIXES = (".npz", ".npy", ".pt", ".pth", ".onnx", ".zip", ".safetensors", ".pkl", ".h5")


def _parts(value: Any) -> list[Any]:
    """The values directly inside a container or an object."""
    if isinstance(value, type | ModuleType | FunctionType):
        return []
    if isinstance(value, dict):
        return list(cast(dict[Any, Any], value).values())
    if callable(getattr(value, "state_dict", None)):
        return list(value.state_dict().values())
    if isinstance(value, list | tuple) or type(value).__name__ == "deque":
        return list(cast(Any, value))
    return list(getattr(value, "__dict__", {}).values())


def _reachable(value: Any) -> Iterator[Any]:
    """The value and all inside it. Each is kept, so that no `id` is used twice."""
    seen: dict[int, Any] = {}
    level = [value]
    for _ in range(_DEEPEST_SEARCH):
        yield from level
        new = {id(item): item for item in level if id(item) not in seen}
        seen |= new
        level = [part for item in new.values() for part in _parts(item)]


def _array_bytes(value: Any) -> bytes:
    if type(value).__name__ in ("Tensor", "Parameter") and hasattr(value, "detach"):
        value = value.detach().cpu().double().numpy()
    if isinstance(value, np.ndarray) and not cast(Any, value).dtype.hasobject:
        return value.tobytes()
    return b""


def weights_hash(value: Any) -> str:
    """A hash of the arrays, tensors and model files that a value holds. Empty if there are none.

    It is the same in every process, so it shows whether a model has been trained again.
    """
    hashes: list[bytes] = []
    for item in _reachable(value):
        data = _array_bytes(item)
        if isinstance(item, str | Path) and str(item).endswith(_MODEL_SUFFIXES):
            data = Path(item).read_bytes() if os.path.isfile(item) else b""
        if data:
            hashes.append(hashlib.sha256(data).digest())
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:16] if hashes else ""


def state_hash(value: Any) -> bytes:
    """A hash of all that a value holds. Within one process, it shows whether that has changed."""
    digest = hashlib.sha256()
    for item in _reachable(value):
        digest.update(type(item).__name__.encode() + _array_bytes(item))
        if isinstance(item, int | float | str | set | np.generic):
            digest.update(repr(cast(Any, item)).encode())
        elif isinstance(item, np.random.Generator):
            digest.update(repr(item.bit_generator.state).encode())
        elif isinstance(item, np.random.RandomState):
            digest.update(repr(item.get_state()).encode())
        elif type(item) is random.Random:
            digest.update(repr(item.getstate()).encode())
    return digest.digest()
