"""A lock on an open file, on any system. It lasts until the file is closed, and changes no data."""

import os
from importlib import import_module

# Windows bars other handles from the locked bytes, so the lock lies past any data.
_FAR_BYTE = 2**40


def _lock_on_windows(descriptor: int) -> None:
    msvcrt = import_module("msvcrt")
    position = os.lseek(descriptor, 0, os.SEEK_CUR)
    os.lseek(descriptor, _FAR_BYTE, os.SEEK_SET)
    try:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    finally:
        os.lseek(descriptor, position, os.SEEK_SET)


def _lock(descriptor: int) -> None:
    try:
        fcntl = import_module("fcntl")
    except ImportError:
        _lock_on_windows(descriptor)
    else:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def try_lock(descriptor: int, if_unsupported: bool = True) -> bool:
    """Take the lock without waiting, and return whether that worked.

    On a file system that has no locks, the result is `if_unsupported`.
    """
    try:
        _lock(descriptor)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return if_unsupported
    return True
