"""Which class each name of a scenario stands for, so that every process runs the same code."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ..base.errors import SinrlabError
from ..base.notices import Notice
from ..base.registry import BUILT_IN, BUILT_IN_PREFIX, Registry
from ..faults.catalogue import FAULTS
from ..problem.utilities import UTILITIES
from ..rules.catalogue import RULES

REGISTRIES: dict[str, Registry[Any]] = {
    registry.noun: registry for registry in (RULES, FAULTS, UTILITIES)
}


class CodeInUse(NamedTuple):
    """A rule, fault or utility, as the process that built the scenario found it."""

    noun: str
    """A key of `REGISTRIES`."""
    name: str
    origin: str
    """`BUILT_IN`, or `module:Class`."""
    fingerprint: dict[str, str]
    """Only of an entry point. A registered class is sent along, so it cannot differ."""

    @property
    def registry(self) -> Registry[Any]:
        return REGISTRIES[self.noun]

    @property
    def is_built_in(self) -> bool:
        return self.origin == BUILT_IN


def code_named(registry: Registry[Any], name: str) -> CodeInUse:
    return CodeInUse(registry.noun, name, registry.origin(name), registry.fingerprint(name))


def adopt_built_ins(expected: Iterable[CodeInUse]) -> None:
    """Make the run's built-in classes win over any plug-in that this link process has."""
    for code in expected:
        if code.is_built_in and code.name in code.registry.built_in:
            code.registry.keep_built_in(code.name)


def require_same_code(expected: Iterable[CodeInUse], here: str) -> list[str]:
    """Refuse to go on if a name stands for other code in this process, which messages call `here`.

    Returns:
        The plug-ins whose functions agree but whose constants do not. That may be meant, as with a
        host's name, so it calls only for a warning.
    """
    other_values: list[str] = []
    for code in expected:
        registry = code.registry
        what = f"the {code.noun} {code.name!r}"
        if code.is_built_in:
            if registry.has_plugin(code.name):
                raise SinrlabError(
                    f"{what} is the built-in one, but {here} has a plug-in of that name "
                    f"({registry.origin(code.name)}); write {BUILT_IN_PREFIX}{code.name}"
                )
            continue
        if not registry.has_plugin(code.name):
            raise SinrlabError(
                f"{what} is a plug-in ({code.origin}) that {here} lacks; install it there"
            )
        if code.fingerprint and not _same_values(code, what, here):
            other_values.append(code.name)
    return other_values


def _same_values(code: CodeInUse, what: str, here: str) -> bool:
    """Imports the plug-in, and raises if its functions differ."""
    from ..base.fingerprints import same_functions

    code.registry[code.name]
    found = code.registry.fingerprint(code.name)
    if not found or not same_functions(code.fingerprint, found):
        raise SinrlabError(
            f"{here} has other code for {what} ({code.registry.origin(code.name)}) than the "
            f"process that started the run ({code.origin}); install the same version for both, "
            "and restart a Python that imported an older one"
        )
    return found["values"] == code.fingerprint["values"]


def other_values_notice(name: str, where: str) -> Notice:
    return Notice(
        "code_differs",
        f"the plug-in {name!r} has other constants or helper functions on {where} than where the "
        "run was started, so the result may mix two versions",
    )
