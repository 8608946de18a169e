"""Standard streams that cannot end a run: one that is closed, or whose reader has left, discards what it is given."""

import io
import os
import sys
from typing import Any


class _Forgiving(io.FileIO):
    def __init__(self, descriptor: int, forgiven: type[OSError]) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._forgiven = forgiven

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except self._forgiven:
            return len(data)
        except OSError:
            # Once is enough: the flush at exit would say it again, with a traceback.
            self._forgiven = OSError
            raise


def _fill_closed_descriptors() -> None:
    """The next file to be opened would otherwise become a standard stream, and get whatever is printed."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def _guard(name: str, descriptor: int, forgiven: type[OSError]) -> None:
    stream: Any = getattr(sys, name)
    if stream is not None:
        # What a caller has put there is its own business, and a Windows console is no plain file.
        if stream is not getattr(sys, f"__{name}__"):
            return
        if not isinstance(getattr(stream.buffer, "raw", stream.buffer), io.FileIO):
            return
        stream.flush()
    encoding, errors = (stream.encoding, stream.errors) if stream else ("utf-8", "backslashreplace")
    buffer = io.BufferedWriter(_Forgiving(descriptor, forgiven))
    setattr(sys, name, io.TextIOWrapper(buffer, encoding, errors, line_buffering=True))


def guard_streams(results_on_stdout: bool = True) -> None:
    """Results that are lost to anything but a reader's leaving, such as a full disk, remain an error."""
    _fill_closed_descriptors()
    _guard("stdout", 1, BrokenPipeError if results_on_stdout else OSError)
    _guard("stderr", 2, OSError)
