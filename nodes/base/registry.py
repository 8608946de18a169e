"""Named tables of faults, utilities and rules, which installed packages extend through entry points."""

from typing import Generic, TypeVar

from .errors import InputError

T = TypeVar("T")


def suggestion(word: str, known: list[str]) -> str:
    """The end of an error message about `word`: the nearest known word, or all of them."""
    import difflib

    close = difflib.get_close_matches(word.strip().lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


class Registry(Generic[T]):
    """Classes by name: the built-in ones, those added by `register`, and those of an entry point group."""

    def __init__(self, noun: str, group: str, built_in: dict[str, type[T]]) -> None:
        self._noun = noun
        self._group = group
        self._classes = dict(built_in)
        self._built_in = frozenset(built_in)
        self._broken: dict[str, str] = {}
        self._scanned = False
        self.registered: dict[str, type[T]] = {}

    def register(self, name: str, plugin: type[T]) -> None:
        if name in self._built_in:
            raise InputError(f"{name!r} is a built-in {self._noun}; give yours another name")
        self._classes[name] = self.registered[name] = plugin

    def load_installed(self) -> None:
        """Import every installed plug-in. A node does so before it connects, so no message causes an import."""
        if self._scanned:
            return
        from importlib.metadata import entry_points

        self._scanned = True
        for entry in entry_points(group=self._group):
            try:
                self._classes.setdefault(entry.name, entry.load())
            except Exception as error:  # A broken plug-in must fail only the runs that use it.
                self._broken[entry.name] = f"{type(error).__name__}: {error}"

    def is_built_in(self, name: str) -> bool:
        return name in self._built_in

    def names(self) -> list[str]:
        self.load_installed()
        return list(self._classes)

    def __getitem__(self, name: str) -> type[T]:
        if name not in self._classes:
            self.load_installed()
        if name in self._classes:
            return self._classes[name]
        if name in self._broken:
            raise InputError(f"the {self._noun} plug-in {name!r} failed to load: {self._broken[name]}")
        raise InputError(f"unknown {self._noun} {name!r}; {suggestion(name, self.names())}")
