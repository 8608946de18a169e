"""Errors that a user can act on. Each carries the exit status of the command that meets it."""


class SinrlabError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_status = 1


class InputError(SinrlabError, ValueError):
    """A scenario, file or argument cannot be used as given."""

    exit_status = 2


class InfeasibleError(SinrlabError):
    """No powers meet every limit."""

    exit_status = 3
