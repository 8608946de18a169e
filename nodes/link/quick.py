"""Groups that run their rule as straight-line code: a link process, and a small network on the inline engine."""

import struct
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from ..base.errors import no_exit
from ..base.numerics import SCALARS, Array, Value
from ..faults.catalogue import target_of
from ..rules.base import Rule
from .group import LinkGroup
from .knowledge import Knowledge
from .making import problem_for, rule_on, uses_plugins
from .report import ReportLayout
from .settings import LinkSettings
from .traced import ReportRows, plain_round, traced_round

_MOST_LINKS_UNROLLED = 24


def _is_plain(group: LinkGroup) -> bool:
    """Whether nothing but the price sum can be disturbed, and every link steps in every round."""
    settings = group.settings
    return (
        (group.rule.exchanges, len(group.layout.sent)) == (1, 1)
        and all(target_of(fault) in ("price", "cross_gain") for fault in settings.faults)
        and not (settings.protection or settings.lossy or any(settings.absences) or "sinr" in settings.inboxes)
        and settings.policy.missing != "skip"
    )


class _Rounds:
    """`plain_round` for one link."""

    def __init__(self, settings: LinkSettings, knowledge: Knowledge, layout: ReportLayout) -> None:
        self._settings, self._knowledge, self._layout = settings, knowledge, layout
        self.traced = traced_round(settings, knowledge)
        self.quick: Callable[[ReportRows, float, float], ReportRows] = self.traced or self.as_written

    @cached_property
    def _rule(self) -> Rule:
        return rule_on(self._settings, problem_for(self._settings, self._knowledge, SCALARS))

    def as_written(self, numbers: ReportRows, sinr: float, price_sum: float) -> ReportRows:
        with no_exit():
            found = plain_round(self._rule, self._layout, [*np.array(numbers)], np.float64(sinr), np.float64(price_sum))
        return [*map(float, found)]

    def carefully(self, numbers: ReportRows, sinr: float, price_sum: float) -> ReportRows:
        try:
            return self.quick(numbers, sinr, price_sum)
        except (ArithmeticError, ValueError):
            return self.as_written(numbers, sinr, price_sum)


class QuickLink(LinkGroup):
    """One link on one channel. While it is `_numbers` that is stepped, `state` and `applied` lie idle."""

    def __init__(self, settings: LinkSettings, knowledge: Knowledge) -> None:
        super().__init__(settings, knowledge, floats=True)
        self._numbers: ReportRows = ()
        self._rounds: _Rounds | None = None
        self._trace()

    def _trace(self) -> None:
        if _is_plain(self) and (rounds := _Rounds(self.settings, self._knowledge, self.layout)).traced:
            self._rounds, self._numbers = rounds, self._rows()
        else:
            self._rounds = None
            self.speed_up()

    def learn(self, knowledge: Knowledge) -> None:
        if self._rounds is not None:
            super().restore(self.round, self.report(), self.memory())
        super().learn(knowledge)
        self._trace()

    def advance(self, sinr: Value, exchanged: Sequence[Value], signal: Value = None) -> None:
        if (rounds := self._rounds) is None:
            super().advance(sinr, exchanged, signal)
            return
        self._numbers = numbers = rounds.carefully(self._numbers, sinr, self._sum(self.round, exchanged, 0)[0])
        self.published = [numbers[-1]]
        self.round += 1

    def usual_step(self) -> Callable[[Value, float], bytes] | None:
        """`advance` and `report` as one function of the broadcast prices and the SINR. It holds until `learn`."""
        if self._rounds is None or self.settings.exchange != "broadcast":
            return None
        rounds, price_sum, pack, counts = self._rounds, self.layer.plain_sum(), self._packer.pack, self.layer.counts
        quick = rounds.quick

        def step(prices: Value, sinr: float) -> bytes:
            heard = price_sum(self.round, prices)
            try:
                numbers = quick(self._numbers, sinr, heard)
            except (ArithmeticError, ValueError):
                numbers = rounds.as_written(self._numbers, sinr, heard)
            self._numbers = numbers
            self.round += 1
            return pack(*numbers, *counts)

        return step

    def report(self) -> bytes:
        return super().report() if self._rounds is None else self._packer.pack(*self._numbers, *self.layer.counts)

    def restore(self, round_number: int, report: bytes, memory: bytes) -> None:
        super().restore(round_number, report, memory)
        self._numbers = self._rows()


class UnrolledGroup(LinkGroup):
    """A few links and one seed, each link on floats, since a NumPy call costs more than they all do. It keeps up
    `power`, `published` and the report, but not `state`."""

    @staticmethod
    def suits(group: LinkGroup, fixed: bool) -> bool:
        """Floats round `exp` otherwise than arrays do, so a rule must allow it."""
        small = group.shape[:2] == (1, 1) and group.shape[2] <= _MOST_LINKS_UNROLLED
        known = group.rule.rounding_may_change is True and not uses_plugins(group.settings, group.layer.knowledge)
        return small and fixed and known and _is_plain(group)

    def __init__(self, settings: LinkSettings, knowledge: Knowledge) -> None:
        super().__init__(settings, knowledge)
        links = range(self.shape[2])
        self._rounds = [_Rounds(settings.select(link), knowledge.select(link), self.layout) for link in links]
        self._pack_all = struct.Struct(f"{self.layout.rows * len(links)}d").pack
        self._take_rows()

    def speed_up(self) -> None:
        """It is traced from the start."""

    def _take_rows(self) -> None:
        self._table: Array = np.empty((self.layout.rows, *self.shape))
        super().fill(self._table)
        self._numbers: list[ReportRows] = self._table[:, 0, 0].T.tolist()

    def advance(self, sinr: Value, exchanged: Sequence[Value], signal: Value = None) -> None:
        heard = self._numbers, sinr[0, 0].tolist(), self._sum(self.round, exchanged, 0)[0][0, 0].tolist()
        self._numbers = numbers = [*map(_Rounds.carefully, self._rounds, *heard)]
        by_link = np.frombuffer(self._pack_all(*chain.from_iterable(numbers))).reshape(1, 1, len(numbers), -1)
        self._table = table = by_link.transpose(3, 0, 1, 2).copy()
        self.power, self.published = table[-2], [table[-1]]
        self.round += 1

    def fill(self, table: Array) -> None:
        table[...] = self._table

    def restore(self, round_number: int, report: bytes, memory: bytes) -> None:
        super().restore(round_number, report, memory)
        self._take_rows()
