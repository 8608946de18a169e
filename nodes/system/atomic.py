"""Atomic writing of files: each is written under a unique temporary name, and then renamed.

A writer holds a lock on its temporary, or *partial*, file. One that nobody has locked was
therefore left by a killed process, and the next writer in that folder removes it.

An empty file, such as `mktemp` leaves, holds nothing that could be lost. It counts as a free name.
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
    """Whether the path is a regular file of size 0, and not a link to one."""
    try:
        status = path.lstat()
    except OSError:
        return False
    return stat.S_ISREG(status.st_mode) and status.st_size == 0


def is_taken(path: Path) -> bool:
    """Whether writing there would replace something other than an empty file."""
    return os.path.lexists(path) and not is_empty_file(path)


def make_folder(path: Path) -> None:
    """Make a folder and its parents, unless it exists. It takes the place of an empty file."""
    if is_empty_file(path):
        path.unlink()
    path.mkdir(parents=True, exist_ok=True)


def remove_abandoned_partials(folder: Path) -> None:
    """Remove the temporary files that killed writers have left in a folder."""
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
                if try_lock(file.fileno(), if_unsupported=False):
                    if os.name == "nt":
                        file.close()  # Windows removes no open file.
                    partial.unlink()


def _new_partial(path: Path, mode: int) -> tuple[Path, int]:
    """Create a temporary file beside `path`. Returns it and its locked descriptor."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    while True:
        partial = path.with_name(f".{path.name[:40]}.{os.urandom(6).hex()}.partial")
        descriptor = os.open(partial, flags, mode)
        # Until it is locked, another writer may take it for abandoned.
        if try_lock(descriptor) and partial.exists():
            return partial, descriptor
        os.close(descriptor)


def _publish_new(partial: Path, path: Path) -> None:
    """Give the file its final name, or raise FileExistsError if that is taken."""
    try:
        os.link(partial, path)
    except FileExistsError:
        raise
    except OSError:
        # Some file systems have no hard links. Claiming the name first overwrites nothing either,
        # though the file is empty for a moment.
        path.touch(exist_ok=False)
        partial.replace(path)


@contextmanager
def _published_at_end(path: Path, replace: bool, mode: int) -> Generator[BinaryIO]:
    """A temporary file that becomes `path` if the block ends without an error."""
    partial, descriptor = _new_partial(path, mode)
    try:
        with ExitStack() as lock:
            # A second descriptor keeps the lock until the rename. Windows renames no open file.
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
    """Open a file for writing. It appears whole at the end of the block, or not at all.

    Without `replace`, no file with content is replaced, even one that appears in the meantime.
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
    """Write a whole file atomically, as `writing` does."""
    with writing(path, replace, mode) as file:
        file.write(data)


def write_files(contents: Sequence[tuple[Path, bytes]]) -> None:
    """Replace files in this order, once all are on the disk. A full disk thus changes none."""
    with ExitStack() as renames:
        # The stack renames them in reverse order as it unwinds.
        for path, data in reversed(contents):
            file = renames.enter_context(writing(path))
            file.write(data)
            # Some file systems report a lack of space only here.
            file.close()
