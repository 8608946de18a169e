"""A lock on an open file, on any system. It lasts until the file is closed, and changes nothing in it."""

import os
from importlib import import_module

# Windows bars other handles from the locked bytes, so the lock lies past any data.
_FAR_BYTE = 2**40


def _lock(descriptor: int) -> None:
    try:
        fcntl = import_module("fcntl")
    except ImportError:
        msvcrt = import_module("msvcrt")
        position = os.lseek(descriptor, 0, os.SEEK_CUR)
        os.lseek(descriptor, _FAR_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        finally:
            os.lseek(descriptor, position, os.SEEK_SET)
    else:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def try_lock(descriptor: int, without_locks: bool = True) -> bool:
    """False if another holds the lock, and `without_locks` on a file system that has none."""
    try:
        _lock(descriptor)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return without_locks
    return True
