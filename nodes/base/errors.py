"""Errors that a user can act on. Each carries the exit status of the command that meets it."""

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
