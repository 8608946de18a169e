"""Errors that a user can act on. Each carries the exit status of the command that meets it."""

from collections.abc import Generator
from contextlib import contextmanager
from typing import Any


class SinrlabError(Exception):
    """The base of sinrlab's errors. Its message is complete without a traceback.

    Example:
        >>> try:
        ...     sinrlab.load("nowhere")
        ... except sinrlab.SinrlabError as error:
        ...     print(error)
        nowhere: not a run folder (it has no run.json)
    """

    exit_status = 1


class InputError(SinrlabError, ValueError):
    """A scenario, file, argument or action cannot be used as given. It is a `ValueError` too.

    Example:
        >>> try:
        ...     sinrlab.scenario("paper", {"defaults.noise": 0.1})
        ... except sinrlab.InputError as error:
        ...     print(error)
        paper: defaults.noise: 0.1 needs a unit, as text: "-41 dBm"
    """

    exit_status = 2


class UnknownKeyError(InputError, KeyError):
    """A name that a result does not have. Callers may catch it as either base."""

    def __str__(self) -> str:
        # A KeyError would put the message in quotes.
        return str(self.args[0])


class InfeasibleError(SinrlabError):
    """No powers meet every limit.

    Attributes:
        details: The `conflicts`, each a limit with the `relax_db` that it needs, and the `slot`
            from which they arise.

    Example:
        >>> try:
        ...     sinrlab.solve("paper", settings={"links.7.sinr_min": "19 dB"})
        ... except sinrlab.InfeasibleError as error:
        ...     print(error.details["status"])
        infeasible
    """

    exit_status = 3

    def __init__(self, message: str, details: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.details = details or {}


class DivergedError(SinrlabError):
    """A run's state left every sensible range: a power by 434 dB, or any other value past 1e100.

    Example:
        >>> try:
        ...     sinrlab.run("paper", engine="inline", settings={"algorithm.step": 50})
        ... except sinrlab.DivergedError:
        ...     print("lower the step")
        lower the step
    """

    exit_status = 4


def _error_for_exit(exit_request: SystemExit) -> SinrlabError:
    """An error that says where `sys.exit` was called, and with what."""
    argument = "" if exit_request.code is None else repr(exit_request.code)
    message = f"a plug-in called sys.exit({argument})"
    innermost = exit_request.__traceback__
    while innermost is not None and innermost.tb_next is not None:
        innermost = innermost.tb_next
    if innermost is not None:
        message += f" (at {innermost.tb_frame.f_code.co_filename}:{innermost.tb_lineno})"
    return SinrlabError(message)


@contextmanager
def no_exit() -> Generator[None]:
    """Turn a plug-in's `sys.exit` into an error, so that it cannot end its caller in silence."""
    try:
        yield
    except SystemExit as exit_request:
        raise _error_for_exit(exit_request) from None
