"""Messages about a user's rule that name the line and the cause."""

import inspect
import traceback
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..base.errors import InputError
from ..rules.base import Rule

POLICY_ADVICE = "write a sinrlab.Policy"
SCALAR_CODE_SIGNS = (
    "truth value of an array",
    "can only convert an array of size 1",
    "arrays can be converted to Python scalars",
)
"""What NumPy says when code for one number is given an array."""
_LIBRARY_FOLDERS = (str(Path(__file__).parents[1]), str(Path(np.__file__).parent))


def line_of_error(error: BaseException) -> str:
    """`file:line` of the innermost call that is neither sinrlab's nor NumPy's."""
    frames = traceback.extract_tb(error.__traceback__)
    users = [frame for frame in frames if not frame.filename.startswith(_LIBRARY_FOLDERS)]
    frame = (users or frames)[-1]
    return f"{frame.filename}:{frame.lineno}"


def line_of_method(rule: Rule, method: str) -> str:
    """`file:line` at which the rule's method is defined."""
    function = inspect.unwrap(getattr(type(rule), method))
    code = getattr(function, "__code__", None)
    return type(rule).__name__ if code is None else f"{code.co_filename}:{code.co_firstlineno}"


def line_of_class(rule: Rule) -> str:
    """`file:line` of the class's first method. Unlike the class's own, a notebook has that too."""
    for name, member in vars(type(rule)).items():
        if inspect.isfunction(member) and not name.startswith("__"):
            return line_of_method(rule, name)
    return type(rule).__module__


def mistake(rule: Rule, line: str, cause: str) -> InputError:
    return InputError(f"the rule {type(rule).__name__} (at {line}): {cause}")


def require_entries(rule: Rule, method: str, returned: object, names: Iterable[str]) -> None:
    """Refuses what a method has returned, unless it is a dictionary with all these names."""
    if not isinstance(returned, Mapping):
        cause = f"`{method}` must return a dictionary, not {type(returned).__name__}"
        raise mistake(rule, line_of_method(rule, method), cause)
    for name in names:
        if name not in cast(Mapping[str, Any], returned):
            cause = f"`{method}` returns no entry {name!r}"
            if name == "price":
                cause += "; a rule without messages sets publishes = ()"
            raise mistake(rule, line_of_method(rule, method), cause)
