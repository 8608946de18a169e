"""The one way to write a file: under a unique temporary name, and then a rename.

A writer holds a lock on its temporary file. One that nobody has locked is therefore that of a
killed process, and the next writer in that folder removes it.
"""

import os
import re
import stat
from collections.abc import Generator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..base.errors import InputError, SinrlabError
from .locks import try_lock

_PARTIAL_NAME = re.compile(r"\..{1,40}\.[0-9a-f]{12}\.partial", re.DOTALL)


class WriteError(SinrlabError, OSError):
    """The disk is full, or fails."""


def is_empty_file(path: Path) -> bool:
    """Such as `mktemp` leaves. It holds nothing that could be lost, so it counts as a free name."""
    try:
        status = path.lstat()
    except OSError:
        return False
    return stat.S_ISREG(status.st_mode) and status.st_size == 0


def is_taken(path: Path) -> bool:
    """Whether writing there would replace something other than an empty file."""
    return os.path.lexists(path) and not is_empty_file(path)


def make_folder(path: Path) -> None:
    """With its parents. It may exist already, and it takes the place of an empty file."""
    if is_empty_file(path):
        path.unlink()
    path.mkdir(parents=True, exist_ok=True)


def remove_abandoned_partials(folder: Path) -> None:
    try:
        names = os.listdir(folder)
    except OSError:
        return
    for name in filter(_PARTIAL_NAME.fullmatch, names):
        partial = folder / name
        with suppress(OSError):
            if not stat.S_ISREG(partial.lstat().st_mode):
                continue
            with partial.open("r+b") as file:
                if try_lock(file.fileno(), without_locks=False):
                    if os.name == "nt":
                        file.close()  # Windows removes no open file.
                    partial.unlink()


def _new_partial(path: Path, mode: int) -> tuple[Path, int]:
    """A temporary file beside `path`, and its locked descriptor."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    while True:
        partial = path.with_name(f".{path.name[:40]}.{os.urandom(6).hex()}.partial")
        descriptor = os.open(partial, flags, mode)
        # Until it is locked, another writer may take it for abandoned.
        if try_lock(descriptor) and partial.exists():
            return partial, descriptor
        os.close(descriptor)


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
def _published_at_end(path: Path, replace: bool, mode: int) -> Generator[BinaryIO]:
    partial, descriptor = _new_partial(path, mode)
    try:
        with ExitStack() as lock:
            # The copy keeps the lock until the rename. Windows renames no open file.
            if os.name != "nt":
                lock.callback(os.close, os.dup(descriptor))
            with os.fdopen(descriptor, "wb") as file:
                yield file
            if replace or is_empty_file(path):
                partial.replace(path)
            else:
                _publish_new(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def writing(path: Path, replace: bool = True, mode: int = 0o666) -> Generator[BinaryIO]:
    """The file appears whole or not at all.

    Without `replace`, no file with content is replaced, however late it came.
    """
    try:
        if not replace and is_taken(path):
            raise FileExistsError
        if is_empty_file(path):
            # What mktemp made private stays so.
            mode &= path.stat().st_mode | stat.S_IRWXU
        remove_abandoned_partials(path.parent)
        with _published_at_end(path, replace, mode) as file:
            yield file
    except WriteError:
        raise
    except FileExistsError:
        raise InputError(f"{path} exists, and is never overwritten unasked") from None
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from None


def write_file(path: Path, data: bytes, replace: bool = True, mode: int = 0o666) -> None:
    with writing(path, replace, mode) as file:
        file.write(data)


def write_files(contents: Sequence[tuple[Path, bytes]]) -> None:
    """Replace files in this order, once all are on the disk. A full disk thus changes none."""
    with ExitStack() as renames:
        for path, data in reversed(contents):
            file = renames.enter_context(writing(path))
            file.write(data)
            # Some file systems report a lack of space only here.
            file.close()
