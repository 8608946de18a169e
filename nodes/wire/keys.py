"""CURVE key files.

Each line is `secret KEY` or `public KEY`, in Z85, and links may follow a public key. A public key
file is thus also a list of allowed keys, and longer lists are made with `cat`.
"""

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Literal, NamedTuple

import zmq

from ..base.errors import InputError
from ..system.atomic import is_taken, write_file
from ..system.textfile import read_text
from .addresses import parse_links
from .sockets import KeyPair, new_key_pair

_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def _pair_paths(stem: Path) -> tuple[Path, Path]:
    name = stem.name.removesuffix(".key")
    if name in ("", ".."):
        raise InputError(f"{stem} is no name for a key; write one such as keys/node1")
    return stem.with_name(f"{name}.key"), stem.with_name(f"{name}.pub")


def generate(stems: Sequence[Path]) -> list[tuple[Path, Path]]:
    """Write a new STEM.key, which only its owner can read, and STEM.pub for each stem.

    It writes all of them or none, so that a failure does not block the next attempt.
    """
    pairs = [_pair_paths(stem) for stem in stems]
    for path in chain(*pairs):
        if is_taken(path):
            raise InputError(f"{path} exists; a key is never overwritten")
    with ExitStack() as undo:
        for secret_path, public_path in pairs:
            keys = new_key_pair()
            secret_path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_file(secret_path, f"secret {keys.secret}\n".encode(), replace=False, mode=0o600)
            undo.callback(secret_path.unlink)
            write_file(public_path, f"public {keys.public}\n".encode(), replace=False, mode=0o644)
            undo.callback(public_path.unlink)
        undo.pop_all()
    return pairs


class _Entry(NamedTuple):
    key: str
    links: str
    """The rest of the key's line, without any comment."""


def _read_entries(path: Path, kind: Literal["secret", "public"]) -> list[_Entry]:
    """The keys of a file. An error never quotes a line, since that may hold a secret."""
    entries: list[_Entry] = []
    for number, line in enumerate(read_text(path, []).split("\n"), start=1):
        words = line.split(maxsplit=2)
        if not words or words[0].startswith("#"):
            continue
        if words[0] != kind or len(words) < 2 or not _Z85_KEY.fullmatch(words[1]):
            suffix = ".key" if kind == "secret" else ".pub"
            raise InputError(
                f"{path}: line {number} is not a {kind} key; "
                f"use the {suffix} file from sinrlab keygen"
            )
        rest = words[2] if len(words) > 2 else ""
        entries.append(_Entry(words[1], rest.partition("#")[0].strip()))
    if not entries:
        raise InputError(f"{path}: it holds no key")
    return entries


def read_secret(path: Path) -> KeyPair:
    """The key pair of a .key file, which other users must not be able to read."""
    secret = _read_entries(path, "secret")[0].key
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"{path}: other users can read this secret key; run chmod 600 on it")
    try:
        return KeyPair(zmq.curve_public(secret.encode()).decode(), secret)
    except zmq.ZMQError:
        raise InputError(f"{path}: this key is damaged") from None


def read_public(path: Path) -> str:
    return _read_entries(path, "public")[0].key


def read_grants(paths: Sequence[Path]) -> dict[str, list[int] | None]:
    """The allowed keys in these files, or in the .pub files of these folders.

    Returns:
        For each key, the indices of the links that are reserved for it, or None if none are.
    """
    files: list[Path] = []
    for path in paths:
        files += sorted(path.glob("*.pub")) if path.is_dir() else [path]
    reserved: dict[str, list[int]] = {}
    for file in files:
        for entry in _read_entries(file, "public"):
            try:
                links = parse_links(entry.links) if entry.links else []
            except InputError as error:
                raise InputError(f"{file}: {error}") from None
            reserved.setdefault(entry.key, []).extend(links)
    if not reserved:
        raise InputError("--allow: no public key was found")
    return {key: links or None for key, links in reserved.items()}
