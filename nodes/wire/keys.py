"""CURVE key files. A public key file is also a valid list of allowed keys, so lists are made with `cat`."""

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import zmq

from ..base.errors import InputError
from ..system.atomic import is_taken, write_file
from ..system.textfile import read_text
from .addresses import parse_links
from .sockets import KeyPair, new_key_pair

_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def _pair_paths(stem: Path) -> tuple[Path, Path]:
    if (name := stem.name.removesuffix(".key")) in ("", ".."):
        raise InputError(f"{stem} is no name for a key; write one such as keys/node1")
    return stem.with_name(f"{name}.key"), stem.with_name(f"{name}.pub")


def generate(stems: Sequence[Path]) -> list[tuple[Path, Path]]:
    """Write each STEM.key, readable by its owner alone, and STEM.pub: all or none, so that a retry is not blocked."""
    pairs = [_pair_paths(stem) for stem in stems]
    for path in chain(*pairs):
        if is_taken(path):
            raise InputError(f"{path} exists; a key is never overwritten")
    with ExitStack() as undo:
        for secret, public in pairs:
            keys = new_key_pair()
            secret.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            for path, mode, line in (
                (secret, 0o600, f"secret {keys.secret}"),
                (public, 0o644, f"public {keys.public}"),
            ):
                write_file(path, f"{line}\n".encode(), replace=False, mode=mode)
                undo.callback(path.unlink)
        undo.pop_all()
    return pairs


def _entries(path: Path, kind: str) -> list[tuple[str, str]]:
    """Each key, with the rest of its line. An error never quotes the line, which may hold a secret."""
    entries: list[tuple[str, str]] = []
    for number, line in enumerate(read_text(path, []).split("\n"), start=1):
        if (words := line.split(maxsplit=2)) and not words[0].startswith("#"):
            if words[0] != kind or len(words) < 2 or not _Z85_KEY.fullmatch(words[1]):
                suffix = ".key" if kind == "secret" else ".pub"
                raise InputError(
                    f"{path}: line {number} is not a {kind} key; use the {suffix} file from sinrlab keygen"
                )
            entries.append((words[1], "".join(words[2:]).partition("#")[0].strip()))
    if not entries:
        raise InputError(f"{path}: it holds no key")
    return entries


def read_secret(path: Path) -> KeyPair:
    secret = _entries(path, "secret")[0][0]
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"{path}: other users can read this secret key; run chmod 600 on it")
    try:
        return KeyPair(zmq.curve_public(secret.encode()).decode(), secret)
    except zmq.ZMQError:
        raise InputError(f"{path}: this key is damaged") from None


def read_public(path: Path) -> str:
    return _entries(path, "public")[0][0]


def read_grants(paths: Sequence[Path]) -> dict[str, list[int] | None]:
    """Allowed keys from files, or from the .pub files of folders. Links after a key reserve them for it."""
    grants: dict[str, list[int] | None] = {}
    for path in paths:
        for file in sorted(path.glob("*.pub")) if path.is_dir() else [path]:
            for key, links in _entries(file, "public"):
                try:
                    grants[key] = [
                        *(grants.get(key) or ()),
                        *(parse_links(links) if links else ()),
                    ] or None
                except InputError as error:
                    raise InputError(f"{file}: {error}") from None
    if not grants:
        raise InputError("--allow: no public key was found")
    return grants
