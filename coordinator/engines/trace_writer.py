"""Turns the links' reports into records, and appends those to a run's trace.

A resumed run starts at a checkpoint, which may lie before the end of its trace. The slots in
between are computed again. They are compared with the stored records, and not written twice. They
can differ if links missed rounds; the old trace is then copied aside, and cut where they part.
"""

import os
import shutil
import time
from collections.abc import Callable
from typing import BinaryIO

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import AnyArray, Array
from ...nodes.link.report import ReportLayout
from ...nodes.link.settings import LinkSettings
from ...nodes.system.atomic import write_file, writing
from ..log.folder import EventLog, RunFolder
from ..log.trace import AVERAGES, Trace, TraceHeader, sealed
from ..radio.timeline import Timeline
from ..results.analysis.gradients import TrueGradients
from ..results.metrics.averages import Averages
from ..scenario.model import Scenario


def trace_header(scenario: Scenario) -> TraceHeader:
    rule = scenario.rule
    published = ReportLayout(rule).sent
    return TraceHeader(
        scenario.size, scenario.channels, rule.primal, rule.dual, rule.relaxed, published
    )


class RecordBuilder:
    """Makes the records of consecutive slots from their tables of reports.

    The rows of a record's table are the rule's variables, the averages of the primal ones, the
    transmitted power, and the published values.
    """

    def __init__(
        self, scenario: Scenario, settings: LinkSettings, header: TraceHeader, layout: ReportLayout
    ) -> None:
        self._timeline = scenario.timeline
        self._forgetting = scenario.spec.algorithm.forgetting
        self._header = header
        self._layout = layout
        self._gradients = TrueGradients(scenario.timeline, layout, settings)
        self._averages: Averages | None = None
        first_average = len(layout.variables)
        self._power_row = first_average + len(AVERAGES) * len(header.primal)
        self._average_rows = slice(first_average, self._power_row)

    def change_timeline(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._gradients.timeline = timeline

    def resume(self, trace: Trace, slot: int) -> None:
        """Go on with the averages that the trace has for this slot."""
        table = trace.read(slot, slot + 1)["table"][0]
        averages = table[self._average_rows].reshape(len(AVERAGES), -1, *table.shape[1:])
        self._averages = Averages(self._forgetting, averages, slot)

    def build(self, first_slot: int, tables: Array, monitor_prices: Array) -> AnyArray:
        """One record of `TraceHeader.dtype` for each slot, without its utility and violation.

        Args:
            tables: `[slot, row, channel, link]`, with the rows of the `ReportLayout`.
            monitor_prices: `[slot, channel, monitor]`, in 1/mW.
        """
        layout = self._layout
        variable_count = len(layout.variables)
        primal_count = len(self._header.primal)
        records = np.zeros(len(tables), self._header.dtype)
        records["slot"] = first_slot + np.arange(len(tables))
        out = records["table"]
        out[:, :variable_count] = tables[:, :variable_count]
        out[:, self._average_rows] = self._update_averages(tables[:, :primal_count])
        out[:, self._power_row] = self._timeline.transmitted(first_slot, tables[:, layout.power])
        # The permits that may follow the rule's own values are not logged.
        out[:, self._power_row + 1 :] = tables[:, layout.published][:, : len(layout.sent)]
        self._gradients.fill(first_slot, tables, monitor_prices, records, primal_count)
        return records

    def _update_averages(self, iterates: Array) -> Array:
        """Add `iterates[slot, variable, channel, link]` to the averages.

        Returns the averages as they were before each slot, `[slot, row, channel, link]`.
        """
        if self._averages is None:
            self._averages = Averages(self._forgetting, np.stack([iterates[0]] * len(AVERAGES)))
        history = np.empty((len(iterates), *self._averages.values.shape))
        for index, iterate in enumerate(iterates):
            history[index] = self._averages.values
            self._averages.add(iterate)
        return history.reshape(len(iterates), -1, *iterates.shape[2:])


class TraceWriter:
    """A run's trace file. It is opened only when there is something to write.

    Attributes:
        stored: The trace that earlier sessions have left, if any.
        stored_count: How many of its records are still part of the run.
    """

    def __init__(
        self,
        folder: RunFolder,
        header: TraceHeader,
        log: EventLog,
        before_writing: Callable[[], None],
    ) -> None:
        """`before_writing` is called once, before the first change to the file."""
        self._path = folder.trace_path
        self._header = header
        self._log = log
        self._before_writing = before_writing
        self._file: BinaryIO | None = None
        self.stored = Trace(self._path) if self._path.exists() else None
        if self.stored is not None and self.stored.header != header:
            raise InputError(f"{self._path}: it was not made by this scenario's method and links")
        self.stored_count = 0 if self.stored is None else self.stored.count

    @property
    def is_open(self) -> bool:
        return self._file is not None

    def open(self) -> BinaryIO:
        """The file, ready for appending. The first call creates it, or cuts off a torn record."""
        if self._file is None:
            self._before_writing()
            if self.stored is None:
                write_file(self._path, self._header.pack())
            self._file = self._path.open("r+b", buffering=0)
            self._truncate(self._file, self.stored_count)
        return self._file

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _truncate(self, file: BinaryIO, count: int) -> None:
        """Keep only the first `count` records."""
        self.stored_count = count
        trace = self.stored or Trace(self._path)
        file.truncate(trace.offset(count))
        file.seek(0, os.SEEK_END)

    def append(self, records: AnyArray) -> None:
        """Give the records their checksums, and write them."""
        data = sealed(records)
        # The file is unbuffered, so a write may take only a part.
        while data:
            written = self.open().write(data)
            data = data[written:]

    def reconcile(self, first_slot: int, records: AnyArray) -> int:
        """Compare new records with the stored ones. Returns how many the trace has already.

        Those are replaced in `records` by the stored ones. If a stored record differs, the trace
        is cut before it.
        """
        if self.stored is None or first_slot >= self.stored_count:
            return 0
        end_slot = min(self.stored_count, first_slot + len(records))
        stored = self.stored.read(first_slot, end_slot)
        new_iterates = self._header.iterates(records[: len(stored)])
        is_same = (self._header.iterates(stored) == new_iterates).all(axis=(1, 2, 3))
        same_count = len(stored) if is_same.all() else int(is_same.argmin())
        records[:same_count] = stored[:same_count]
        if same_count < len(stored):
            self._replace_from(first_slot + same_count)
        return same_count

    def _replace_from(self, slot: int) -> None:
        """Copy the trace aside, and cut it before this slot."""
        backup = self._path.with_name(f"trace-replaced-{slot}-{int(time.time())}.bin")
        with self._path.open("rb") as old, writing(backup, replace=False) as copy:
            shutil.copyfileobj(old, copy)
        self._truncate(self.open(), slot)
        self._log("trace_replaced", slot=slot, old_trace=backup.name)
