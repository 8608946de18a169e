"""Takes each slot's reports from an engine, writes the trace in blocks, and says when the run is over.

A resumed run starts at a checkpoint, which may lie before the end of the trace. The slots in between are computed
again and compared with the stored ones, not written twice.
"""

import os
import shutil
import time
from collections.abc import Callable
from typing import BinaryIO, Self

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array, Value
from ...nodes.link.report import ReportLayout
from ...nodes.link.settings import LinkSettings
from ...nodes.system.atomic import write_file, writing
from ..log.checkpoint import Checkpoint
from ..log.folder import EventLog, RunFolder
from ..log.trace import Trace, TraceHeader, sealed
from ..radio.timeline import Span
from ..results.gradients import TrueGradients
from ..results.metrics.allocation import Allocation
from ..results.metrics.averages import Averages
from ..results.metrics.evaluator import Evaluator
from ..results.metrics.point_metrics import SumUtility
from ..results.metrics.run_metrics import SETTLE_WINDOW
from ..results.metrics.totals import SETTLE_CHECK_SLOTS, Totals
from ..scenario.model import Scenario
from .divergence import StateRange, divergence_of

_BLOCK_VALUES = 2**17
_FLUSH_SECONDS = 0.25
_CHECKPOINT_SECONDS = 2.0


def _note_figures(records: Value, measured: list[tuple[Span, Allocation]]) -> None:
    """For other readers of the trace; sinrlab itself measures from the powers."""
    first = int(records["slot"][0])
    for span, at in measured:
        own = records[span.first - first : span.end - first]
        own["utility"], own["excess_db"] = SumUtility().of(at)[:, 0], at.worst_excess_db[:, 0]


class Recorder:
    def __init__(
        self,
        folder: RunFolder,
        scenario: Scenario,
        links: LinkSettings,
        log: EventLog,
        on_block: Callable[[Scenario, TraceHeader, Value], None],
        before_writing: Callable[[], None],
    ) -> None:
        timeline, rule = scenario.timeline, scenario.rule
        self._folder = folder
        self._log = log
        self._on_block = on_block
        self._layout = layout = ReportLayout(rule, links.protection)
        self.header = TraceHeader(
            scenario.size, scenario.channels, rule.primal, rule.dual, rule.relaxed, layout.sent
        )
        self._evaluator = Evaluator.of(scenario)
        self.totals = Totals(self.header, self._evaluator)
        self.interrupted = False
        self.first_slot = self._first = self._filled = 0
        self.started = self.ended = self._flush_at = self._checkpoint_at = 0.0
        self._range = StateRange(scenario.network, layout)
        self._gradients = TrueGradients(timeline, layout, links)
        self._averages: Averages | None = None
        shape = (layout.rows, scenario.channels, scenario.size)
        self._tables = np.empty((max(1, min(512, _BLOCK_VALUES // int(np.prod(shape)))), *shape))
        self._monitor_prices = np.empty((len(self._tables), scenario.channels, links.monitors))
        self._plan(scenario)
        self._before_writing = before_writing
        self._stored = Trace(folder.trace_path) if folder.trace_path.exists() else None
        if self._stored is not None and self._stored.header != self.header:
            raise InputError(
                f"{folder.trace_path}: it was not made by this scenario's method and links"
            )
        self._kept = 0 if self._stored is None else self._stored.count
        self._file: BinaryIO | None = None

    def _plan(self, scenario: Scenario) -> None:
        self.scenario, self._algorithm = scenario, scenario.spec.algorithm
        windows = [
            slot for fault in scenario.faults for slot in (fault.first_slot, fault.last_slot or 0)
        ]
        planned = [
            slot
            for slot in (0, *scenario.timeline.change_slots, *windows)
            if slot < self._algorithm.slots
        ]
        self._earliest_stop = max(planned) + SETTLE_WINDOW

    def follow(self, scenario: Scenario) -> None:
        """Go on under a scenario whose links do the same up to now."""
        self.flush()
        before, now = (
            [slot for slot in own.timeline.change_slots if slot < self._first]
            for own in (self.scenario, scenario)
        )
        members_stay = all(
            scenario.timeline.members(slot) == self.scenario.timeline.members(slot)
            for slot in (0, *before)
        )
        self._plan(scenario)
        self._evaluator, self._gradients.timeline = Evaluator.of(scenario), scenario.timeline
        if before == now and members_stay:
            self.totals.evaluator = self.totals.meter.evaluator = self._evaluator
        else:
            # A link whose crash is lifted has been a member all along.
            self.totals = Totals.of(Trace(self._folder.trace_path), self._evaluator, self._first)

    @property
    def last_stored(self) -> int:
        """The last slot of an earlier sitting, or -1. What was stored cannot be changed."""
        return self._kept - 1

    @property
    def last_written(self) -> int:
        return self._first - 1

    def leave_out(self, seconds: float) -> None:
        """From the time by which the run's speed is reckoned."""
        self.started += seconds
        self.ended += seconds

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            self._file.close()

    def open(self) -> BinaryIO:
        """The trace, ready for appending. Nothing in the folder changes before this."""
        if self._file is None:
            self._before_writing()
            if self._stored is None:
                write_file(self._folder.trace_path, self.header.pack())
            self._file = self._folder.trace_path.open("r+b", buffering=0)
            self._cut(self._kept)
        return self._file

    def interrupt(self) -> None:
        self.interrupted = True

    def _cut(self, slot: int) -> None:
        self._kept, file = slot, self.open()
        file.truncate((self._stored or Trace(self._folder.trace_path)).offset(slot))
        file.seek(0, os.SEEK_END)

    def resume_point(self) -> Checkpoint | None:
        """Read the trace up to the newest checkpoint that it covers. None means from slot 0."""
        saved = self._folder.checkpoint()
        if saved is None or self._stored is None or saved.slot >= self._kept:
            return None
        if saved.format == 1 and any(fault.injected for fault in self.scenario.faults):
            return None
        self.totals = Totals.of(self._stored, self._evaluator, saved.slot)
        self.first_slot = self._first = saved.slot
        table = self._stored.read(saved.slot, saved.slot + 1)["table"][0]
        averages = table[len(self._layout.variables) : -1 - len(self._layout.sent)].reshape(
            2, -1, *table.shape[1:]
        )
        self._averages = Averages(self._algorithm.forgetting, averages, saved.slot)
        return saved

    def next_table(self) -> tuple[Array, Array]:
        """The places for the links' next reports, `[row, channel, link]`, and the monitors' prices."""
        return self._tables[self._filled], self._monitor_prices[self._filled]

    def _may_stop_early(self, slot: int) -> bool:
        return (
            self._algorithm.until_settled
            and slot % SETTLE_CHECK_SLOTS == 0
            and slot >= self._earliest_stop
        )

    def wants_checkpoint(self, slot: int, lossy: bool) -> bool:
        """Whether the run ends at this slot. One that may not come out the same again is also saved on the way."""
        ends = slot >= self._algorithm.slots or self.interrupted
        return ends or (
            lossy and (self._may_stop_early(slot) or time.perf_counter() >= self._checkpoint_at)
        )

    def admit(
        self, table: Array, slot: int, closes: bool, checkpoint: Callable[[], Checkpoint] | None
    ) -> bool:
        """Check `next_table`, and keep it if it `closes` a slot. Returns whether the run goes on.

        An interrupted run waits for a slot at which it can be given a `checkpoint`.
        """
        if not self._range.holds(table[:, None]):
            raise divergence_of(self.scenario, self._range.first_outside(table[:, None]), slot)
        if not closes:
            return True
        self._filled += 1
        self.ended = now = time.perf_counter()
        if not self.started:
            self.started, self._flush_at, self._checkpoint_at = (
                now,
                now + _FLUSH_SECONDS,
                now + _CHECKPOINT_SECONDS,
            )
            self._log("first_slot", slot=slot)
        over = slot >= self._algorithm.slots or (self.interrupted and checkpoint is not None)
        judge, saves = (
            self._may_stop_early(slot),
            checkpoint is not None and self._file and now >= self._checkpoint_at,
        )
        if over or judge or saves:
            self.flush()
            over = over or (judge and self.totals.may_stop and slot >= self._kept - 1)
            if over and not self.interrupted:
                self.open()
            if checkpoint is not None and self._file is not None and (over or saves):
                self._folder.save_checkpoint(checkpoint())
                # A large checkpoint is taken less often, so that it never costs more than a twentieth of the run.
                self._checkpoint_at = now + max(
                    _CHECKPOINT_SECONDS, 20 * (time.perf_counter() - now)
                )
        return not over

    def flush_if_due(self) -> None:
        """Call it after each `admit`; a cluster does so while its links are at work."""
        if self._filled == len(self._tables) or time.perf_counter() >= self._flush_at:
            self.flush()

    def flush(self) -> None:
        tables, first = self._tables[: self._filled], self._first
        if not len(tables):
            return
        self._first, self._filled = first + len(tables), 0
        self._flush_at = time.perf_counter() + _FLUSH_SECONDS
        records = self._records(first, tables)
        known = self._confirm(first, records)
        measured = self.totals.measure(records)
        _note_figures(records, measured)
        data = sealed(records[known:])
        while data:
            data = data[self.open().write(data) :]
        self.totals.add(records, measured)
        self._on_block(self.scenario, self.header, records[-1])

    def _records(self, first: int, tables: Array) -> Value:
        layout, primal = self._layout, len(self.header.primal)
        records = np.zeros(len(tables), self.header.dtype)
        records["slot"] = first + np.arange(len(tables))
        out, variables, sent = records["table"], len(layout.variables), 1 + len(layout.sent)
        out[:, :variables], out[:, -sent:] = (
            tables[:, :variables],
            tables[:, layout.power : layout.power + sent],
        )
        out[:, -sent] = self.scenario.timeline.transmitted(first, out[:, -sent])
        if self._averages is None:
            self._averages = Averages(
                self._algorithm.forgetting, np.stack([tables[0, :primal]] * 2)
            )
        averages = np.empty((len(tables), *self._averages.values.shape))
        for index, iterate in enumerate(tables[:, :primal]):
            averages[index] = self._averages.values
            self._averages.add(iterate)
        out[:, variables:-sent] = averages.reshape(len(tables), -1, *tables.shape[2:])
        self._gradients.fill(first, tables, self._monitor_prices[: len(tables)], records, primal)
        return records

    def _confirm(self, first: int, records: Value) -> int:
        """How many of these records the trace has already. A stored end that disagrees is moved aside."""
        if self._stored is None or first >= self._kept:
            return 0
        stored = self._stored.read(first, min(self._kept, first + len(records)))
        same = (self.header.iterates(stored) == self.header.iterates(records[: len(stored)])).all(
            axis=(1, 2, 3)
        )
        known = len(stored) if same.all() else int(same.argmin())
        records[:known] = stored[:known]
        if known < len(stored):
            slot = first + known
            aside = self._folder.path / f"trace-replaced-{slot}-{int(time.time())}.bin"
            with self._folder.trace_path.open("rb") as old, writing(aside, replace=False) as copy:
                shutil.copyfileobj(old, copy)
            self._cut(slot)
            self._log("trace_replaced", slot=slot, old_trace=aside.name)
        return known
