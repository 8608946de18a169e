"""Takes each slot's reports from an engine, and decides when the run ends or saves a checkpoint.

Both engines use it in the same way. In each round they do this:

    1. Fill the buffers that `next_table` gives with the links' reports.
    2. Call `admit`, which checks them for divergence and says whether the run goes on.
    3. Call `flush_if_due`, at a moment when there is time to spare.

That costs little per slot, because the tables only gather in a block of up to 512 slots. `flush`
does the real work for the whole block at once: it builds the records, measures them, and hands them
to the `TraceWriter`.

A run ends at its last slot, when it has converged under `algorithm.until_settled`, or when it is
interrupted. A checkpoint is saved then, and every few seconds on the way.
"""

import math
import time
from collections.abc import Callable
from typing import Self

import numpy as np

from ...nodes.base.numerics import AnyArray, Array
from ...nodes.link.report import ReportLayout
from ...nodes.link.settings import LinkSettings
from ..log.checkpoint import Checkpoint
from ..log.folder import EventLog, RunFolder
from ..log.trace import Trace, TraceHeader
from ..radio.timeline import Span, Timeline
from ..results.metrics.allocation import Allocation
from ..results.metrics.evaluator import Evaluator
from ..results.metrics.point_metrics import SumUtility
from ..results.metrics.run_metrics import SETTLE_WINDOW
from ..results.metrics.totals import SETTLE_CHECK_SLOTS, Totals
from ..scenario.model import Scenario
from .divergence import StateRange, divergence_error
from .trace_writer import RecordBuilder, TraceWriter, trace_header

_MOST_BLOCK_SLOTS = 512
_MOST_BLOCK_VALUES = 2**17
_FLUSH_SECONDS = 0.25
_CHECKPOINT_SECONDS = 2.0
# A slow checkpoint is saved less often, so that it takes at most a twentieth of the run's time.
_CHECKPOINT_SPACING = 20


class Recorder:
    """Records one session of a run. As a context manager, it closes the trace on exit.

    Attributes:
        scenario: The one in force, which live actions may change.
        totals: What the summary needs from all slots that have been flushed.
        first_slot: The slot from which this session runs.
        interrupted: Whether the user has asked the run to stop.
        has_started: Whether a slot has been admitted in this session.
    """

    def __init__(
        self,
        folder: RunFolder,
        scenario: Scenario,
        settings: LinkSettings,
        log: EventLog,
        on_block: Callable[[Scenario, TraceHeader, AnyArray], None],
        before_writing: Callable[[], None],
    ) -> None:
        """Read any stored trace, but write nothing yet.

        Args:
            on_block: Called after each flush, with the last record.
            before_writing: Called once, before the trace is first changed.
        """
        self._folder = folder
        self._log = log
        self._on_block = on_block
        self._set_scenario(scenario)
        self._header = trace_header(scenario)
        self.totals = Totals(self._header, self._evaluator)
        self.first_slot = 0
        self.interrupted = False
        self.has_started = False
        layout = ReportLayout(scenario.rule, settings.protection)
        self._range = StateRange(scenario.network, layout)
        self._builder = RecordBuilder(scenario, settings, self._header, layout)
        self._writer = TraceWriter(folder, self._header, log, before_writing)

        # The block holds `_block_length` slots, from `_block_start` on.
        table_shape = (layout.rows, scenario.channels, scenario.size)
        capacity = max(1, min(_MOST_BLOCK_SLOTS, _MOST_BLOCK_VALUES // math.prod(table_shape)))
        self._tables = np.empty((capacity, *table_shape))
        self._monitor_prices = np.empty((capacity, scenario.channels, settings.monitors))
        self._block_start = 0
        self._block_length = 0

        # Times of `time.perf_counter`.
        self._first_slot_at = 0.0
        self._last_slot_at = 0.0
        self._next_flush_at = 0.0
        self._next_checkpoint_at = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def _set_scenario(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._algorithm = scenario.spec.algorithm
        self._evaluator = Evaluator.of(scenario)
        # A run that has converged must still go through the changes that are planned for it.
        exploration_ends = _last_planned_change(scenario) + scenario.exploring_slots
        self._earliest_stop = exploration_ends + SETTLE_WINDOW

    @property
    def last_stored_slot(self) -> int:
        """The last slot that an earlier session has stored, or -1. No action can change those."""
        return self._writer.stored_count - 1

    @property
    def last_written_slot(self) -> int:
        return self._block_start - 1

    @property
    def slots_per_second(self) -> float:
        """The speed of this session, or 0 if it has taken no step."""
        steps = self.totals.records - 1 - self.first_slot
        seconds = self._last_slot_at - self._first_slot_at
        return steps / seconds if steps > 0 and seconds else 0.0

    def exclude_from_speed(self, seconds: float) -> None:
        """Leave a pause since the last slot out of `slots_per_second`."""
        self._first_slot_at += seconds
        self._last_slot_at += seconds

    def interrupt(self) -> None:
        self.interrupted = True

    def open_trace(self) -> None:
        """Make the trace ready for appending. Nothing in the folder changes before this."""
        self._writer.open()

    def resume(self) -> Checkpoint | None:
        """Go on from the folder's checkpoint, and return it. None means a start from slot 0."""
        saved = self._folder.checkpoint()
        stored = self._writer.stored
        if saved is None or stored is None or saved.slot > self.last_stored_slot:
            return None
        # A checkpoint of format 1 has no place for faults that were injected after it.
        if saved.format == 1 and any(fault.injected for fault in self.scenario.faults):
            return None
        self.totals = Totals.of(stored, self._evaluator, saved.slot)
        self.first_slot = saved.slot
        self._block_start = saved.slot
        self._builder.resume(stored, saved.slot)
        return saved

    def change_scenario(self, scenario: Scenario) -> None:
        """Go on under an edited scenario, in which the links have done the same up to now."""
        self.flush()
        old_timeline = self.scenario.timeline
        self._set_scenario(scenario)
        self._builder.change_timeline(scenario.timeline)
        if _have_same_past(old_timeline, scenario.timeline, self._block_start):
            self.totals.evaluator = self._evaluator
            self.totals.meter.evaluator = self._evaluator
        else:
            # A link whose crash is cleared has been a member all along, so measure it all again.
            trace = Trace(self._folder.trace_path)
            self.totals = Totals.of(trace, self._evaluator, self._block_start)

    def next_table(self) -> tuple[Array, Array]:
        """The buffers for the next round.

        Returns:
            One for the links' reports, `[row, channel, link]`, and one for the monitors' prices,
            `[channel, monitor]`.
        """
        return self._tables[self._block_length], self._monitor_prices[self._block_length]

    def admit(
        self,
        table: Array,
        slot: int,
        starts_slot: bool,
        make_checkpoint: Callable[[], Checkpoint] | None,
    ) -> bool:
        """Check the filled `next_table`, or raise `DivergedError`. Returns whether to go on.

        Args:
            starts_slot: Whether this is the slot's first round. Only that one is recorded.
            make_checkpoint: None if the engine lacks the links' memories in this slot. An
                interrupted run goes on until it has them.
        """
        one_trial = table[:, None]
        if not self._range.contains(one_trial):
            raise divergence_error(self.scenario, self._range.first_outlier(one_trial), slot)
        if not starts_slot:
            return True
        self._block_length += 1
        now = time.perf_counter()
        self._last_slot_at = now
        if not self.has_started:
            self._start(slot, now)

        can_save = make_checkpoint is not None
        is_over = slot >= self._algorithm.slots or (self.interrupted and can_save)
        tests_convergence = self._is_convergence_test_due(slot)
        is_save_due = can_save and now >= self._next_checkpoint_at and self._writer.is_open
        if not (is_over or tests_convergence or is_save_due):
            return True

        self.flush()
        if tests_convergence and not is_over:
            is_over = self.totals.may_stop and slot >= self.last_stored_slot
        if is_over and not self.interrupted:
            # A run that finishes is brought up to date, even if it has added no slot.
            self._writer.open()
        if make_checkpoint is not None and self._writer.is_open and (is_over or is_save_due):
            self._save_checkpoint(make_checkpoint(), began_at=now)
        return not is_over

    def _start(self, slot: int, now: float) -> None:
        self.has_started = True
        self._first_slot_at = now
        self._next_flush_at = now + _FLUSH_SECONDS
        self._next_checkpoint_at = now + _CHECKPOINT_SECONDS
        self._log("first_slot", slot=slot)

    def _is_convergence_test_due(self, slot: int) -> bool:
        return (
            self._algorithm.until_settled
            and slot % SETTLE_CHECK_SLOTS == 0
            and slot >= self._earliest_stop
        )

    def _save_checkpoint(self, checkpoint: Checkpoint, began_at: float) -> None:
        self._folder.save_checkpoint(checkpoint)
        cost = time.perf_counter() - began_at
        self._next_checkpoint_at = began_at + max(_CHECKPOINT_SECONDS, _CHECKPOINT_SPACING * cost)

    def wants_checkpoint(self, slot: int, is_lossy: bool) -> bool:
        """Whether a cluster should ask its links to send their memories with this slot's reports.

        They are needed at the end. A lossy run, in which links can miss rounds, may not come out
        the same again. So it is also saved on the way, and wherever it may stop early.
        """
        if slot >= self._algorithm.slots or self.interrupted:
            return True
        if not is_lossy:
            return False
        is_save_due = time.perf_counter() >= self._next_checkpoint_at
        return is_save_due or self._is_convergence_test_due(slot)

    def flush_if_due(self) -> None:
        """Flush a block that is full or has waited long enough. Call it after each `admit`."""
        if self._block_length == len(self._tables) or time.perf_counter() >= self._next_flush_at:
            self.flush()

    def flush(self) -> None:
        """Measure the block's slots, and write those that the trace does not have yet."""
        first_slot = self._block_start
        length = self._block_length
        if not length:
            return
        self._block_start += length
        self._block_length = 0
        self._next_flush_at = time.perf_counter() + _FLUSH_SECONDS
        records = self._builder.build(
            first_slot, self._tables[:length], self._monitor_prices[:length]
        )
        stored_count = self._writer.reconcile(first_slot, records)
        measured = self.totals.measure(records)
        _add_figures(records, first_slot, measured)
        self._writer.append(records[stored_count:])
        self.totals.add(records, measured)
        self._on_block(self.scenario, self._header, records[-1])


def _last_planned_change(scenario: Scenario) -> int:
    """The last slot within the run at which the network changes or a fault begins or ends, or 0."""
    slots = [0, *scenario.timeline.change_slots]
    for fault in scenario.faults:
        slots += [fault.first_slot, fault.last_slot or 0]
    return max(slot for slot in slots if slot < scenario.spec.algorithm.slots)


def _have_same_past(old: Timeline, new: Timeline, end_slot: int) -> bool:
    """Whether two timelines have the same slots of change and the same members before a slot."""
    old_changes = [slot for slot in old.change_slots if slot < end_slot]
    new_changes = [slot for slot in new.change_slots if slot < end_slot]
    if old_changes != new_changes:
        return False
    return all(old.members(slot) == new.members(slot) for slot in (0, *old_changes))


def _add_figures(
    records: AnyArray, first_slot: int, measured: list[tuple[Span, Allocation]]
) -> None:
    """Fill in each record's utility and largest violation.

    They are for other readers of the trace. sinrlab itself always measures from the powers.
    """
    for span, allocation in measured:
        in_span = records[span.first - first_slot : span.end - first_slot]
        in_span["utility"] = SumUtility().of(allocation)[:, 0]
        in_span["excess_db"] = allocation.worst_excess_db[:, 0]
