"""Standard streams that cannot end a run.

One that is closed, or whose reader has left, discards what is written to it.
"""

import io
import os
import sys
from typing import Any

_STDOUT = 1
_STDERR = 2


class _ErrorIgnoringFile(io.FileIO):
    """A file whose writes seem to succeed when they fail with a certain kind of error."""

    def __init__(self, descriptor: int, ignored: type[OSError]) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._ignored = ignored

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except self._ignored:
            return len(data)
        except OSError:
            # Raise it only once: the flush at exit would raise it again, with a traceback.
            self._ignored = OSError
            raise


def _fill_closed_descriptors() -> None:
    """Open the null device on each closed standard descriptor.

    Otherwise the next file to be opened would take its number, and get whatever is printed.
    """
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= _STDERR:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def _replace_stream(name: str, descriptor: int, ignored: type[OSError]) -> None:
    stream: Any = getattr(sys, name)
    encoding = "utf-8"
    errors = "backslashreplace"
    if stream is not None:
        # A stream that a caller has put there is left alone, and so is a Windows console.
        if stream is not getattr(sys, f"__{name}__"):
            return
        if not isinstance(getattr(stream.buffer, "raw", stream.buffer), io.FileIO):
            return
        stream.flush()
        encoding = stream.encoding
        errors = stream.errors
    buffer = io.BufferedWriter(_ErrorIgnoringFile(descriptor, ignored))
    setattr(sys, name, io.TextIOWrapper(buffer, encoding, errors, line_buffering=True))


def guard_streams(results_on_stdout: bool = True) -> None:
    """Make standard output and error ignore failed writes.

    Args:
        results_on_stdout: If so, standard output ignores only that its reader has left. Results
            that are lost in another way, such as to a full disk, remain an error.
    """
    _fill_closed_descriptors()
    _replace_stream("stdout", _STDOUT, BrokenPipeError if results_on_stdout else OSError)
    _replace_stream("stderr", _STDERR, OSError)
