"""Whether a user's code does nothing but compute, so that a trace of one call stands for every call.

Counting calls, printing, or drawing a random number would be lost in a trace. The test therefore admits only what is
known to be harmless, and any other code is run as it is written.
"""

import builtins
import dis
import math
import sys
from collections.abc import Generator
from contextlib import contextmanager
from types import FrameType, FunctionType, MethodType
from typing import Any, cast

import numpy as np

from ..numerics import Ops
from .symbols import Symbol, Untraceable

_UNSAFE_STEPS = ("STORE_ATTR", "STORE_GLOBAL", "DELETE_ATTR", "DELETE_GLOBAL", "IMPORT_NAME", "PUSH_EXC_INFO")
_BUILT_INS = (abs, dict, zip, sum, range, len, tuple, enumerate, super, float, int, min, max)
_OF_NUMPY = ("where", "clip", "inf", "nan", "pi", "e")
_OWN = __name__.partition(".")[0]


def _is_own(module: str) -> bool:
    return module.partition(".")[0] == _OWN


def _harmless(value: Any, names: tuple[str, ...]) -> bool:
    """`names` are the attributes that the code could take of it. Functions are looked at when they are called."""
    if value is np:
        return all(name in _OF_NUMPY or isinstance(vars(np).get(name, np.exp), np.ufunc) for name in names) and (
            "random" not in names
        )
    if isinstance(value, tuple | frozenset):
        return all(_harmless(item, names) for item in cast(tuple[Any, ...], value))
    if isinstance(value, type):
        return value in _BUILT_INS or _members_harmless(value, names)
    plain = bool | int | float | str | np.generic | np.ufunc | FunctionType | MethodType | property | Ops | Symbol
    known = value is None or value is math or any(value is own for own in (*_BUILT_INS, *vars(math).values()))
    return known or isinstance(value, plain) or _is_own(type(cast(object, value)).__module__)


def _members_harmless(holder: Any, names: tuple[str, ...]) -> bool:
    kind: Any = holder if isinstance(holder, type) else type(holder)
    members: dict[str, Any] = {}
    for base in reversed(kind.__mro__[:-1]):
        members |= base.__dict__
    members |= getattr(holder, "__dict__", {})
    named = (members[name] for name in names if name in members)
    return all(isinstance(own, staticmethod | classmethod) or _harmless(own, names) for own in named)


def _only_computes(frame: FrameType) -> bool:
    code, local = frame.f_code, frame.f_locals
    steps = list(dis.get_instructions(code))
    if any(
        own.opname in _UNSAFE_STEPS or (own.opname == "STORE_DEREF" and own.argval in code.co_freevars) for own in steps
    ):
        return False
    scope = vars(builtins) | frame.f_globals
    outside = [scope.get(own.argval) for own in steps if own.opname == "LOAD_GLOBAL"]
    given = [*local.values()]
    attributes = tuple(own.argval for own in steps if own.opname in ("LOAD_ATTR", "LOAD_METHOD"))

    def passed_in(value: Any) -> bool:
        """A state, an iterator over one, or the rule itself."""
        if type(value) is dict:
            return any(type(own) is Symbol for own in cast(dict[Any, Any], value).values())
        is_users = any(_is_own(base.__module__) for base in type(cast(object, value)).__mro__[1:])
        return _members_harmless(value, attributes) if is_users else _harmless(value, attributes)

    given = [value for value in given if value is not local.get(".0")]
    return all(_harmless(value, attributes) for value in outside) and all(map(passed_in, given))


@contextmanager
def only_computing() -> Generator[None]:
    """Raises `Untraceable` if code that is not sinrlab's, called within, may have done anything else."""
    suspects: list[str] = []

    def look(frame: FrameType, event: str, _: object) -> None:
        module = frame.f_globals.get("__name__", "")
        ours = _is_own(module) or module.partition(".")[0] in ("numpy", "contextlib", "typing", "abc", "collections")
        if event == "call" and not (ours or module.startswith("namedtuple_")) and not _only_computes(frame):
            suspects.append(frame.f_code.co_name)

    before = sys.getprofile()
    sys.setprofile(look)
    try:
        yield
    finally:
        sys.setprofile(before)
    if suspects:
        raise Untraceable(f"{suspects[0]} may do more than compute")
