"""From what a tape has recorded to a function."""

import re
from collections import Counter
from collections.abc import Container, Sequence
from types import FunctionType
from typing import Any

from ..numerics import Value
from .symbols import Branch, Symbol, text_of

_VARIABLE = re.compile(r"\b(v\d+)\b")
_DEEPEST_NESTING = 20


def _with_few_variables(lines: list[str], constants: Container[str]) -> list[str]:
    """A name is used again after its last line. Values are then freed early, and their memory stays in the cache."""
    pieces = [_VARIABLE.split(line) for line in lines]
    last_line = {name: number for number, own in enumerate(pieces) for name in own[1::2] if name not in constants}
    given: dict[str, str] = {}
    free: list[str] = []
    for number, own in enumerate(pieces):
        ending: list[str] = []
        for place in range(1, len(own), 2):
            if (name := own[place]) in last_line:
                own[place] = given[name] = given.get(name) or (free.pop() if free else name)
                ending += [name] * (last_line[name] == number)
        free += map(given.pop, dict.fromkeys(ending))
    return [*map("".join, pieces)]


class Writer:
    """A value that is used once is written where it is used, so a choice's other side costs nothing."""

    def __init__(self, block: list[Symbol | Branch], results: Sequence[Value], test: str) -> None:
        self._block, self._results, self._test = block, results, test
        self.uses = Counter(own.name for own in results if type(own) is Symbol)
        self._nested: dict[str, tuple[str, int]] = {}
        self._count(block)

    def _count(self, block: list[Symbol | Branch]) -> None:
        uses = self.uses
        for entry in reversed(block):
            if isinstance(entry, Branch):
                needed = [value for result, *both in entry.results if uses[result.name] for value in both]
                uses.update(own.name for own in (entry.condition, *needed) if needed and type(own) is Symbol)
                for inner in entry.blocks:
                    self._count(inner)
            elif uses[entry.name]:
                for place, own in enumerate(entry.operands):
                    if type(own) is Symbol:
                        uses[own.name] += entry.form.count(f"{{{place}}}")

    def function(self, arguments: Sequence[Symbol | Sequence[Symbol]], names: dict[str, Any]) -> FunctionType:
        given = [own.name if type(own) is Symbol else f"many{place}" for place, own in enumerate(arguments)]
        lines = [f"def traced({', '.join(given)}):"]
        for name, own in zip(given, arguments, strict=True):
            if not isinstance(own, Symbol):
                lines.append(f"    {''.join(f'{part.name}, ' for part in own)} = {name}")
        lines += self.lines(self._block, "    ")
        lines.append(f"    return {''.join(f'{self.text(own)}, ' for own in self._results)}")
        exec(compile("\n".join(_with_few_variables(lines, names)), "<traced>", "exec"), scope := dict(names))
        return scope["traced"]

    def text(self, value: Value) -> str:
        return self._nested.get(text := text_of(value), (text, 0))[0]

    def lines(self, block: list[Symbol | Branch], indent: str) -> list[str]:
        lines: list[str] = []
        for entry in block:
            if isinstance(entry, Branch):
                needed = [result for result in entry.results if self.uses[result[0].name]]
                for side, heading in enumerate(
                    (f"if {self._test.format(self.text(entry.condition))}:", "else:") if needed else ()
                ):
                    lines += [indent + heading, *self.lines(entry.blocks[side], f"{indent}    ")]
                    lines += [f"{indent}    {result.name} = {self.text(both[side])}" for result, *both in needed]
            elif uses := self.uses[entry.name]:
                parts = [self._nested.get(text, (text, 0)) for text in map(text_of, entry.operands)]
                text, depth = entry.form.format(*(part[0] for part in parts)), 1 + max(part[1] for part in parts)
                if uses == 1 and depth < _DEEPEST_NESTING:
                    self._nested[entry.name] = f"({text})", depth
                else:
                    lines.append(f"{indent}{entry.name} = {text}")
        return lines
