"""Hashes of what made a run or a sweep, by which a later session can name what has changed."""

import hashlib
import json
import tomllib
from pathlib import Path
from typing import Any, cast

from ...nodes.base.errors import InputError
from ...nodes.base.fingerprints import short_hash as short_hash
from ...nodes.system.textfile import read_text

# These change neither what has been computed nor what follows from it.
_FREE_KEYS = (
    "description",
    "algorithm.slots",
    "algorithm.until_settled",
    "cluster.deadline",
    "cluster.restarts",
    "cluster.topology",
)


def file_hash(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None


def document_hashes(text: str, free: tuple[str, ...] = _FREE_KEYS) -> dict[str, str]:
    """A hash of each dotted key's value in a scenario's TOML, but for the `free` keys.

    A list counts as one value. Comments and layout do not count.
    """
    flat: dict[str, Any] = {}
    for key, value in tomllib.loads(text).items():
        if isinstance(value, dict):
            for inner_key, inner_value in cast(dict[str, Any], value).items():
                flat[f"{key}.{inner_key}"] = inner_value
        else:
            flat[key] = value
    return {
        key: short_hash(json.dumps(value, sort_keys=True, default=str).encode())
        for key, value in flat.items()
        if key not in free
    }


def differences(then: dict[str, str], now: dict[str, str]) -> list[str]:
    """The keys whose hashes differ, or that only one side has."""
    return sorted(key for key in then.keys() | now.keys() if then.get(key) != now.get(key))


def edits(folder: Path, made_with: dict[str, Any], free: tuple[str, ...] = _FREE_KEYS) -> list[str]:
    """The scenario keys and the files in a folder that no longer have their `made_with` hashes."""
    try:
        now = document_hashes(read_text(folder / "scenario.toml", []), free)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{folder / 'scenario.toml'}: not the scenario that was stored: {error}"
        ) from None
    files = {name: file_hash(folder / name) for name in made_with["files"]}
    return differences(made_with["scenario"], now) + differences(made_with["files"], files)
