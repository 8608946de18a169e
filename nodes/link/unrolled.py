"""A small network on the inline engine, link by link, since a NumPy call costs more than a few links' floats do."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain

import numpy as np

from ..base.compiler import can_compile
from ..base.numerics import Array, Value
from ..base.tracing.native import Machine, NativeTape
from .group import LinkGroup
from .knowledge import Knowledge
from .making import uses_plugins
from .quick import Rounds, is_plain
from .settings import LinkSettings
from .traced import ReportRows, traced_round

_MOST_LINKS = 24
# A short run would not win back the time of compiling.
_ROUNDS_UNCOMPILED = 300


class UnrolledGroup(LinkGroup):
    """One seed. It keeps up `power`, `published` and the report, but not `state`."""

    @staticmethod
    def suits(group: LinkGroup, fixed: bool) -> bool:
        """Floats round `exp` otherwise than arrays do, so a rule must allow it."""
        small = group.shape[:2] == (1, 1) and group.shape[2] <= _MOST_LINKS
        known = group.rule.rounding_may_change is True and not uses_plugins(group.settings, group.layer.knowledge)
        return small and fixed and known and is_plain(group)

    def __init__(self, settings: LinkSettings, knowledge: Knowledge) -> None:
        super().__init__(settings, knowledge)
        self._links = [(settings.select(link), knowledge.select(link)) for link in range(self.shape[2])]
        self._rounds = [Rounds(*link, self.layout) for link in self._links]
        self._pack_all = struct.Struct(f"{self.layout.rows * len(self._links)}d").pack
        self._take_rows()

    def speed_up(self) -> None:
        """It is traced from the start."""

    def _take_rows(self) -> None:
        self._table: Array = np.empty((self.layout.rows, *self.shape))
        super().fill(self._table)
        self._numbers: list[ReportRows] = self._table[:, 0, 0].T.tolist()
        self.machine: Machine | None = None
        self._compile_at = self.round + _ROUNDS_UNCOMPILED

    def advance(self, sinr: Value, exchanged: Sequence[Value], signal: Value = None) -> None:
        sums = self._sum(self.round, exchanged, 0)[0]
        if self.machine is None:
            self._step_on_floats(sinr, sums)
        else:
            self._sinr[...], self._sums[...] = sinr, sums
            self.machine.step()
            self._table = self._reports.copy()
        self.power, self.published = self._table[-2], [self._table[-1]]
        self.round += 1

    def _step_on_floats(self, sinr: Array, sums: Array) -> None:
        before = self._table
        self._numbers = [*map(Rounds.carefully, self._rounds, self._numbers, sinr[0, 0].tolist(), sums[0, 0].tolist())]
        by_link = np.frombuffer(self._pack_all(*chain.from_iterable(self._numbers)))
        self._table = by_link.reshape(1, 1, len(self._links), -1).transpose(3, 0, 1, 2).copy()
        if self.round == self._compile_at and can_compile():
            # Whatever stands in its way on this system, the floats give the same numbers.
            with suppress(Exception):
                self._compile(np.concatenate([before, [sinr, sums]]))

    def _compile(self, inputs: Array) -> None:
        """The machine takes over if it makes of the last round's `inputs` exactly what the floats did."""
        machine = Machine([traced_round(*link, NativeTape) for link in self._links])
        rows: Array = machine.table.T[: len(inputs), None, None]
        rows[...] = inputs
        machine.step()
        self._reports, (self._sinr, self._sums) = rows[:-2], rows[-2:]
        if self._reports.tobytes() == self._table.tobytes():
            self.machine = machine

    def fill(self, table: Array) -> None:
        table[...] = self._table

    def restore(self, round_number: int, report: bytes, memory: bytes) -> None:
        super().restore(round_number, report, memory)
        self._take_rows()
