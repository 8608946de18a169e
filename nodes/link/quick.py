"""A link process that runs its rule as straight-line code."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..base.errors import no_exit
from ..base.numerics import SCALARS, Value
from ..faults.catalogue import target_of
from ..rules.base import Rule
from .group import LinkGroup
from .knowledge import Knowledge
from .making import problem_for, rule_on
from .report import ReportLayout
from .settings import LinkSettings
from .traced import ReportRows, plain_round, traced_round


def is_plain(group: LinkGroup) -> bool:
    """Whether nothing but the price sum can be disturbed, and every link steps in every round."""
    settings = group.settings
    return (
        (group.rule.exchanges, len(group.layout.sent)) == (1, 1)
        and all(target_of(fault) in ("price", "cross_gain") for fault in settings.faults)
        and not (settings.protection or settings.lossy or any(settings.absences) or "sinr" in settings.inboxes)
        and settings.policy.missing != "skip"
    )


class Rounds:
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
        self._rounds: Rounds | None = None
        self._trace()

    def _trace(self) -> None:
        if is_plain(self) and (rounds := Rounds(self.settings, self._knowledge, self.layout)).traced:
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
