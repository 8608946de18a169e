"""From the operations on a tape to Python functions."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, NamedTuple

from .symbols import Branch, Symbol, source_of

_INDENT = "    "
_DEEPEST_NESTING = 20
_VARIABLE = re.compile(r"\bv\d+\b")


class Program:
    """Generated code that serves every link whose formula has the same form.

    Attributes:
        source: The text of the code.
    """

    def __init__(self, body: str, preparation: str, names: dict[str, Any]) -> None:
        """`preparation` computes the constants that `body` takes as its last arguments."""
        self.source = f"{preparation}\n{body}"
        self._body = _compiled(body, names)
        self._prepare = _compiled(preparation, names)

    def bind(self, parameters: Sequence[float]) -> Callable[..., tuple[float, ...]]:
        """The function for one link. The constants become its default arguments."""
        constants = self._prepare(parameters)
        return FunctionType(self._body.__code__, self._body.__globals__, None, constants)


def _compiled(source: str, names: dict[str, Any]) -> FunctionType:
    scope = dict(names)
    exec(compile(source, "<traced>", "exec"), scope)
    return scope["traced"]


class _Expression(NamedTuple):
    text: str
    nesting: int


class FunctionWriter:
    """Writes the operations that some results need, and no others.

    A value that is used once is written where it is used. The side of a `where` that is not taken
    then costs nothing.

    Attributes:
        uses: How often the code reads each symbol, by name.
    """

    def __init__(self, block: list[Symbol | Branch], results: Sequence[Any]) -> None:
        self._block = block
        self._results = results
        self._inlined: dict[str, _Expression] = {}
        self.uses: Counter[str] = Counter()
        for result in results:
            self._use(result)
        self._count_uses(block)

    def _use(self, value: Any, times: int = 1) -> None:
        if isinstance(value, Symbol):
            self.uses[value.name] += times

    def _count_uses(self, block: list[Symbol | Branch]) -> None:
        """From the last operation to the first, so that what is unused makes no use of others."""
        for entry in reversed(block):
            if isinstance(entry, Branch):
                self._count_branch(entry)
            elif self.uses[entry.name]:
                for place, operand in enumerate(entry.operands):
                    self._use(operand, entry.template.count(f"{{{place}}}"))

    def _needed_results(self, branch: Branch) -> list[tuple[Symbol, Any, Any]]:
        return [result for result in branch.results if self.uses[result[0].name]]

    def _count_branch(self, branch: Branch) -> None:
        needed = self._needed_results(branch)
        if needed:
            self._use(branch.condition)
        for _, if_true, if_false in needed:
            self._use(if_true)
            self._use(if_false)
        for block in branch.blocks:
            self._count_uses(block)

    def source(self, groups: Sequence[Sequence[Symbol]], constants: Sequence[Symbol]) -> str:
        """A function `traced` of one sequence for each group, and then of each constant."""
        group_names = [f"group{number}" for number in range(len(groups))]
        argument_names = [*group_names, *(symbol.name for symbol in constants)]
        lines = [f"def traced({', '.join(argument_names)}):"]
        for name, group in zip(group_names, groups, strict=True):
            if group:
                lines.append(f"{_INDENT}{self._tuple(group)} = {name}")
        lines += self._lines(self._block, _INDENT)
        lines.append(f"{_INDENT}return {self._tuple(self._results)}")
        return "\n".join(_reusing_variables(lines))

    def _expression(self, value: Any) -> _Expression:
        text = source_of(value)
        return self._inlined.get(text, _Expression(text, 0))

    def _tuple(self, values: Sequence[Any]) -> str:
        return "(" + "".join(f"{self._expression(value).text}, " for value in values) + ")"

    def _lines(self, block: list[Symbol | Branch], indent: str) -> list[str]:
        lines: list[str] = []
        for entry in block:
            if isinstance(entry, Branch):
                lines += self._branch_lines(entry, indent)
            elif self.uses[entry.name]:
                operands = [self._expression(operand) for operand in entry.operands]
                text = entry.template.format(*(operand.text for operand in operands))
                nesting = 1 + max(operand.nesting for operand in operands)
                if self.uses[entry.name] == 1 and nesting < _DEEPEST_NESTING:
                    self._inlined[entry.name] = _Expression(f"({text})", nesting)
                else:
                    lines.append(f"{indent}{entry.name} = {text}")
        return lines

    def _branch_lines(self, branch: Branch, indent: str) -> list[str]:
        needed = self._needed_results(branch)
        if not needed:
            return []
        lines: list[str] = []
        headings = (f"if {self._expression(branch.condition).text}:", "else:")
        for side, heading in enumerate(headings):
            lines.append(indent + heading)
            lines += self._lines(branch.blocks[side], indent + _INDENT)
            for symbol, *values in needed:
                value = self._expression(values[side]).text
                lines.append(f"{indent}{_INDENT}{symbol.name} = {value}")
        return lines


def _reusing_variables(lines: list[str]) -> list[str]:
    """Give each new value the name of one that is no longer needed.

    Old floats are then freed early, and their memory is used again while it is still in the cache.
    """
    names_by_line = [dict.fromkeys(_VARIABLE.findall(line)) for line in lines]
    last_line = {name: number for number, names in enumerate(names_by_line) for name in names}
    new_names: dict[str, str] = {}
    free_names: list[str] = []
    renamed: list[str] = []
    for number, names in enumerate(names_by_line):
        for name in names:
            if name not in new_names:
                new_names[name] = free_names.pop() if free_names else name
        renamed.append(_VARIABLE.sub(lambda match: new_names[match[0]], lines[number]))
        free_names += [new_names[name] for name in names if last_line[name] == number]
    return renamed
