"""The one way to write a file: under a unique temporary name, and then a rename."""

import os
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .errors import InputError, SinrlabError


def _publish_new(partial: Path, path: Path) -> None:
    try:
        os.link(partial, path)
    except FileExistsError:
        raise
    except OSError:
        # Some file systems have no hard links. Claiming the name first is as safe, but for a moment.
        path.touch(exist_ok=False)
        partial.replace(path)


@contextmanager
def writing(path: Path, replace: bool = True, mode: int = 0o666) -> Generator[BinaryIO]:
    """The file appears whole or not at all. Without `replace`, no other is replaced, however late it came."""
    partial = path.with_name(f".{path.name[:40]}.{os.urandom(6).hex()}.partial")
    try:
        if not replace and os.path.lexists(path):
            raise FileExistsError
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        with os.fdopen(os.open(partial, flags, mode), "wb") as file:
            yield file
        partial.replace(path) if replace else _publish_new(partial, path)
    except FileExistsError:
        raise InputError(f"{path} exists, and is never overwritten unasked") from None
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def write_file(path: Path, data: bytes, replace: bool = True, mode: int = 0o666) -> None:
    with writing(path, replace, mode) as file:
        file.write(data)


class WriteError(SinrlabError, OSError):
    """The disk is full, or fails."""
