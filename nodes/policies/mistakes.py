"""Messages about a user's policy that name the link, the slot, the line and the cause."""

import inspect
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import CodeType, FrameType
from typing import Any, NoReturn

import numpy as np

from ..base.errors import InputError
from ..base.numerics import Array
from .base import MOST_MEMORY_BYTES, FunctionPolicy, MemoryOutside, Policy
from .saved_memory import Unsaveable, size_of

_PACKAGE_FOLDER = str(Path(__file__).parents[2])
_FOLDERS_OF_SINRLAB = tuple(
    str(Path(_PACKAGE_FOLDER, folder)) for folder in ("nodes", "coordinator", "launch")
)
OUTSIDE_MEMORY_ADVICE = (
    "One instance serves many links, and a restarted link gets a new one. Keep what a link "
    "remembers in `memory`, and set what never changes in `__init__`"
)


class BadResult(Exception):
    """A method has returned or remembered something wrong.

    Attributes:
        cause: What is wrong, as words that follow the method's name.
        row: In a batch, the row that is to blame, or else the first.
    """

    def __init__(self, cause: str, row: int = 0) -> None:
        super().__init__(cause, row)
        self.cause = cause
        self.row = row


def code_of(policy: Policy, method: str) -> CodeType | None:
    """The user's code behind `start`, `send` or `act`."""
    function = getattr(type(policy), method)
    if isinstance(policy, FunctionPolicy) and method == "act":
        function = type(policy).function
    return getattr(inspect.unwrap(function), "__code__", None)


def is_users_file(name: str) -> bool:
    return "site-packages" not in name and not name.startswith((*_FOLDERS_OF_SINRLAB, "<string"))


def is_users_frame(policy: Policy, frame: FrameType) -> bool:
    """An installed plug-in is the user's too."""
    name = frame.f_code.co_filename
    code = code_of(policy, "act")
    return is_users_file(name) or (code is not None and name == code.co_filename)


def line_of_definition(policy: Policy, method: str) -> str:
    code = code_of(policy, method)
    return f"its {method}" if code is None else f"{code.co_filename}:{code.co_firstlineno}"


def _line_of_error(policy: Policy, method: str, error: BaseException) -> str:
    """The innermost line that is in the method's file, or else in any file of the user's."""
    code = code_of(policy, method)
    frames = traceback.extract_tb(error.__traceback__)
    in_file = [frame for frame in frames if code and frame.filename == code.co_filename]
    frames = in_file or [frame for frame in frames if is_users_file(frame.filename)]
    if not frames:
        return line_of_definition(policy, method)
    return f"{frames[-1].filename}:{frames[-1].lineno}"


def watch_lines(call: Callable[[], object], on_line: Callable[[FrameType, str], None]) -> None:
    """Make the call, and report each frame with its "line" and "return" events as it runs."""

    def tracer(frame: FrameType, event: str, _: object) -> Any:
        on_line(frame, event)
        return tracer

    debugger = sys.gettrace()
    sys.settrace(tracer)
    try:
        call()
    finally:
        sys.settrace(debugger)


def _line_of_return(policy: Policy, method: str, call: Callable[[], object]) -> str:
    """Python does not keep which `return` gave a value, so the call is made again and watched."""
    code = code_of(policy, method)
    lines = [line_of_definition(policy, method)]

    def note(frame: FrameType, event: str) -> None:
        if event == "return" and frame.f_code is code:
            lines.append(f"{frame.f_code.co_filename}:{frame.f_lineno}")

    # The first mistake is the one to report, whatever the second call does.
    with suppress(Exception):
        watch_lines(call, note)
    return lines[-1]


def mistake(policy: Policy, link: int, slot: int, line: str, cause: str) -> InputError:
    where = f"link {link + 1}, slot {slot}, at {line}"
    return InputError(f"the policy {type(policy).__name__} ({where}): {cause}")


def explain(
    error: Exception, policy: Policy, method: str, link: int, slot: int, call: Callable[[], object]
) -> NoReturn:
    """Raise the message for an error in a call of a method, or in what that call gave."""
    if isinstance(error, BadResult):
        line = _line_of_return(policy, method, call)
        raise mistake(policy, link, slot, line, f"`{method}` {error.cause}") from None
    cause = f"`{method}` raised {type(error).__name__}: {error}"
    if isinstance(error, MemoryOutside):
        cause = f"it keeps memory outside `memory`, in self.{error}. {OUTSIDE_MEMORY_ADVICE}"
    raise mistake(policy, link, slot, _line_of_error(policy, method, error), cause) from error


def numbers_from(result: Any, shape: tuple[int, ...], what: str) -> Array:
    """A method's result as real numbers of this shape. A last axis of one entry may be missing."""
    if hasattr(result, "detach"):
        result = result.detach()  # A PyTorch tensor refuses to become an array otherwise.
    try:
        array = np.asarray(result)
    except ValueError:
        raise BadResult(f"must give {what}, but its parts differ in shape") from None
    if array.dtype.kind not in "biuf":
        raise BadResult(f"must give {what}, not {repr(result)[:60]}")
    if array.shape != shape and (*array.shape, 1) != shape:
        raise BadResult(f"must give {what}, of shape {shape}, but its shape is {array.shape}")
    return array.astype(np.float64).reshape(shape)


def check_memory(memory: Any, links: int = 1) -> None:
    """Raises `BadResult` unless the memory of so many links can be saved in a checkpoint."""
    if type(memory) is not dict:
        raise BadResult(f"must give the memory as a dictionary, not {type(memory).__name__}")
    try:
        size = size_of(memory)
    except Unsaveable as error:
        advice = "; use .detach().numpy()" if str(error) == "Tensor" else ""
        raise BadResult(
            f"has put a value of type {error} into `memory`, which holds only numbers, NumPy "
            f"arrays and lists of them{advice}"
        ) from None
    if size > links * MOST_MEMORY_BYTES:
        raise BadResult(
            f"has made a link's `memory` {size // links:,} bytes large, and the limit is "
            f"{MOST_MEMORY_BYTES:,}"
        )


def explain_construction(error: Exception, policy_class: type[Policy]) -> NoReturn:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f" (at {f.filename}:{f.lineno})" for f in frames if is_users_file(f.filename)]
    cause = f"making one raised {type(error).__name__}: {error}"
    if not lines and isinstance(error, TypeError):
        cause += (
            ". Give its arguments defaults, make it a dataclass, or pass an instance as method="
        )
    where = lines[-1] if lines else ""
    raise InputError(f"the policy {policy_class.__name__}{where}: {cause}") from error
