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


class InfeasibleError(SinrlabError):
    """No powers meet every limit.

    Attributes:
        details: The `conflicts`, each a limit with the `relax_db` that it needs, and the `slot` from which they arise.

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


def exit_as_error(leaving: SystemExit) -> SinrlabError:
    """For a plug-in that calls `sys.exit`, which must neither end its caller nor lose its reason."""
    frame = leaving.__traceback__
    while frame is not None and frame.tb_next is not None:
        frame = frame.tb_next
    place = "" if frame is None else f" (at {frame.tb_frame.f_code.co_filename}:{frame.tb_lineno})"
    return SinrlabError(
        f"a plug-in called sys.exit({'' if leaving.code is None else repr(leaving.code)}){place}"
    )


@contextmanager
def no_exit() -> Generator[None]:
    try:
        yield
    except SystemExit as leaving:
        raise exit_as_error(leaving) from None
