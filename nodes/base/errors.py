"""Errors that a user can act on. Each carries the exit status of the command that meets it."""

from collections.abc import Generator
from contextlib import contextmanager
from typing import Any


class SinrlabError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_status = 1


class InputError(SinrlabError, ValueError):
    """A scenario, file or argument cannot be used as given."""

    exit_status = 2


class InfeasibleError(SinrlabError):
    """No powers meet every limit. `details` holds `conflicts` and `relax_db`."""

    exit_status = 3

    def __init__(self, message: str, details: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.details = details or {}


class DivergedError(SinrlabError):
    """A run's state left every sensible range."""

    exit_status = 4


def exit_as_error(leaving: SystemExit) -> SinrlabError:
    """For a plug-in that calls `sys.exit`, which must neither end its caller nor lose its reason."""
    frame = leaving.__traceback__
    while frame is not None and frame.tb_next is not None:
        frame = frame.tb_next
    place = "" if frame is None else f" (at {frame.tb_frame.f_code.co_filename}:{frame.tb_lineno})"
    return SinrlabError(f"a plug-in called sys.exit({'' if leaving.code is None else repr(leaving.code)}){place}")


@contextmanager
def no_exit() -> Generator[None]:
    try:
        yield
    except SystemExit as leaving:
        raise exit_as_error(leaving) from None
