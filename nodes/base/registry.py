"""Named tables of rules, faults and utilities, which users extend by `register` or entry points.

A plug-in wins over a built-in class of the same name, so a release that adds a name changes no
user's results. Only the names of the first release are reserved. Two spellings leave no doubt:
`sinrlab.NAME` is always the built-in class, and `plugin.NAME` is never that.
"""

import os
import sys
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from .errors import InputError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint, EntryPoints

T = TypeVar("T")

BUILT_IN_PREFIX = "sinrlab."
PLUGIN_PREFIX = "plugin."
BUILT_IN = "built-in"
"""The origin of sinrlab's classes. That of a plug-in is `module:Class`."""
UNKNOWN_PLUGIN = "plug-in"
"""The origin of a plug-in whose module is not known."""

# The built-in names of release 0.1.0. Never add one: users may have taken it since.
_RESERVED_NAMES = {
    "sinrlab.rules": ("augmented", "gradient", "foschini-miljanic"),
    "sinrlab.utilities": ("log", "alpha", "loglog", "rate", "linear"),
    "sinrlab.faults": (
        "uniform", "gaussian", "bias", "worst_case", "quantise", "clip", "stuck", "lie",
        "bit_flip", "drop", "burst", "delay", "duplicate", "partition", "range",
        "sleep", "crash", "restart",
        # Other spellings of some of these.
        "quantize", "gilbert_elliott", "bitflip", "loss",
    ),
}  # fmt: skip


def suggestion(word: str, known: list[str]) -> str:
    """The end of an error message about `word`: the nearest known word, or all of them."""
    import difflib

    close = difflib.get_close_matches(word.strip().lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def is_built_in(kind: type) -> bool:
    """Whether the class is one of sinrlab's own."""
    return kind.__module__.startswith("sinrlab.")


def _search_path_state() -> tuple[tuple[str, int], ...]:
    """Each folder of `sys.path` with its modification time, which an installation changes."""
    state: list[tuple[str, int]] = []
    for folder in sys.path:
        try:
            state.append((os.path.abspath(folder), os.stat(folder or ".").st_mtime_ns))
        except (OSError, TypeError):
            continue
    return tuple(state)


@lru_cache(maxsize=1)
def _all_entry_points(search_path_state: tuple[tuple[str, int], ...]) -> "EntryPoints":
    """Every installed entry point. Reading them is slow; the argument is only the cache's key."""
    from importlib.metadata import EntryPoints, distributions

    return EntryPoints(entry for package in distributions() for entry in package.entry_points)


class Registry(Generic[T]):
    """Classes by name. `register` comes first, then entry points, then the built-in classes.

    Attributes:
        noun: What messages and stored folders call one of these classes.
        built_in: sinrlab's classes, whether or not a plug-in has taken their names.
        reserved: The built-in names that no plug-in can take.
        registered: The classes that were added in this process.
    """

    def __init__(
        self,
        noun: str,
        group: str,
        built_in: dict[str, type[T]],
        as_class: Callable[[Any], type[T]] | None = None,
    ) -> None:
        """`as_class` makes a class of an entry point that names something else."""
        self._as_class = as_class
        self.noun = noun
        self.built_in = dict(built_in)
        self.reserved = frozenset(_RESERVED_NAMES.get(group, ()))
        self.registered: dict[str, type[T]] = {}
        self._group = group
        self._entry_points: dict[str, EntryPoint] | None = None
        self._loaded: dict[str, type[T]] = {}
        self._fingerprints: dict[str, dict[str, str]] = {}
        self._load_errors: dict[str, str] = {}
        self._kept_built_in: set[str] = set()
        self._all_loaded = False

    def register(self, name: str, plugin: type[T]) -> None:
        """Add a user's class for this process."""
        if self._is_always_built_in(name):
            raise InputError(f"{name!r} is a built-in {self.noun}; give yours another name")
        self.registered[name] = plugin

    def keep_built_in(self, name: str) -> None:
        """From now on the name means the built-in class in this process, whatever is installed."""
        self._kept_built_in.add(name)

    def rescan(self) -> None:
        """Notice the packages that have been installed since the last look."""
        self._entry_points = None

    def entry_points(self) -> "dict[str, EntryPoint]":
        """The installed plug-ins, not imported. Of two with one name, the first found wins."""
        if self._entry_points is None:
            self._entry_points = {}
            for entry in _all_entry_points(_search_path_state()).select(group=self._group):
                self._entry_points.setdefault(entry.name, entry)
        return self._entry_points

    def load_installed(self) -> None:
        """Import every installed plug-in. A broken one fails only the runs that use it.

        A node does this before it connects, so that no name that it is sent causes an import.
        """
        self._all_loaded = True
        for name in self.entry_points():
            if not self._is_always_built_in(name):
                self._load(name)

    def _load(self, name: str) -> None:
        """Import one entry point, and keep its class or the reason why that failed."""
        if name in self._loaded or name in self._load_errors:
            return
        from .fingerprints import portable_fingerprint

        try:
            plugin = self.entry_points()[name].load()
        except Exception as error:
            self._load_errors[name] = f"{type(error).__name__}: {error}"
            return
        if self._as_class is not None:
            plugin = self._as_class(plugin)
        self._loaded[name] = plugin
        # Now, before any use of the class can fill its caches or move its counters.
        self._fingerprints[name] = portable_fingerprint(plugin)

    def _is_always_built_in(self, name: str) -> bool:
        if name.startswith(BUILT_IN_PREFIX):
            return name.removeprefix(BUILT_IN_PREFIX) in self.built_in
        return name in self.reserved or name in self._kept_built_in

    def has_plugin(self, name: str) -> bool:
        """Whether a user's class goes by exactly this name, even one that fails to load."""
        if self._is_always_built_in(name):
            return False
        return name in self.registered or name in self.entry_points()

    def is_built_in(self, name: str) -> bool:
        """Whether the name gives one of sinrlab's classes in this process."""
        if self._is_always_built_in(name):
            return True
        return name in self.built_in and not self.has_plugin(name)

    def name_of_built_in(self, name: str) -> str:
        """The spelling that gives the built-in class, even if a plug-in has taken its name."""
        return BUILT_IN_PREFIX + name if self.has_plugin(name) else name

    def without_needless_prefix(self, name: str) -> str:
        """The name without its prefix, if it is a reserved name or that of a known plug-in.

        Other code may compare a reserved name with text, so such a name needs one spelling.
        """
        if name.removeprefix(BUILT_IN_PREFIX) in self.reserved:
            return name.removeprefix(BUILT_IN_PREFIX)
        bare = name.removeprefix(PLUGIN_PREFIX)
        if bare != name and not self.has_plugin(name) and self.has_plugin(bare):
            return bare
        return name

    def origin(self, name: str) -> str:
        """`BUILT_IN`, or where the plug-in of this name is defined. Nothing is imported."""
        if self.is_built_in(name):
            return BUILT_IN
        if name in self.registered:
            plugin = self.registered[name]
            return f"{plugin.__module__}:{plugin.__qualname__}"
        if self.has_plugin(name):
            return self.entry_points()[name].value
        return UNKNOWN_PLUGIN

    def fingerprint(self, name: str) -> dict[str, str]:
        """The fingerprint of an entry point's class when it was imported. Empty for any other."""
        return {} if name in self.registered else self._fingerprints.get(name, {})

    def names(self) -> list[str]:
        """A name for every usable class. A built-in one whose name is taken has its prefix."""
        self.load_installed()
        built_in = [self.name_of_built_in(name) for name in self.built_in]
        plugins = [name for name in self._loaded | self.registered if self.has_plugin(name)]
        return built_in + plugins

    def __getitem__(self, name: str) -> type[T]:
        name = self.without_needless_prefix(name)
        if self.is_built_in(name):
            return self.built_in[name.removeprefix(BUILT_IN_PREFIX)]
        if name in self.registered:
            return self.registered[name]
        if not self.has_plugin(name) and not self._all_loaded:
            self.rescan()
        if self.has_plugin(name):
            self._load(name)
            if name in self._load_errors:
                error = self._load_errors[name]
                raise InputError(f"the {self.noun} plug-in {name!r} failed to load: {error}")
            return self._loaded[name]
        if name.startswith(PLUGIN_PREFIX):
            bare = name.removeprefix(PLUGIN_PREFIX)
            raise InputError(f"no {self.noun} plug-in named {bare!r} is installed or registered")
        raise InputError(f"unknown {self.noun} {name!r}; {suggestion(name, self.names())}")
