"""The cluster engine, which clocks real link processes and plays the radio medium between them.

Once all links have joined, each round goes like this:

    1. The links' reports are unpacked into a table, with their transmitted powers and prices.
    2. The `Recorder` checks and stores the table, and says whether the run goes on.
    3. At the start of a slot, the run may be paused or reconfigured.
    4. The true gains give each link's SINR, which goes out with the prices as feedback.
    5. The links step, and their next reports are collected.

A slot is one round, or two if the rule's price needs the SINR of the same slot. The engine never
computes a link's step. It works through these parts:

    Hub                  the sockets
    Clock                the state of the round
    Membership           admitting processes, and sending to them
    Intake               the messages that come in
    FailureHandler       links that fail or fall silent
    Collector            waiting, repeats and deadlines
    ReconfigurationPlan  pauses, and changes of the links' settings
    Steering             the user's live actions
"""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from ...nodes.base.errors import SinrlabError
from ...nodes.base.numerics import Array
from ...nodes.link.local_csi import LocalCsi
from ...nodes.link.report import ReportLayout
from ...nodes.link.settings import LinkSettings
from ..engines.recorder import Recorder
from ..live.pacer import Pacer
from ..log.checkpoint import Checkpoint
from ..log.folder import EventLog
from ..scenario.model import Scenario
from .collector import Collector
from .failures import FailureHandler, NodeEvents
from .intake import Intake
from .membership import Membership
from .protocol.buffer_layouts import BufferLayouts
from .protocol.clock import Clock
from .reconfiguration import ReconfigurationPlan
from .steering import Steering
from .transport import Hub, Listening

# How long the links get to disconnect after a run's regular end, and after any other.
_DISMISS_SECONDS = 2.0
_HURRIED_DISMISS_SECONDS = 0.5


class ClusterEngine:
    """It listens from the start, so that nodes can be given its address before `run`.

    Attributes:
        hub: The sockets, which the caller closes.
    """

    def __init__(self, scenario: Scenario, settings: LinkSettings, listening: Listening) -> None:
        self._scenario = scenario
        self._cluster = scenario.spec.cluster
        self._is_lossy = settings.lossy
        self._is_reversed = settings.exchange == "reversed"
        self._measures_signal = settings.measures_signal
        self._final_layouts = BufferLayouts(scenario.timeline, settings)
        self._rounds_per_slot = self._final_layouts.rounds_per_slot
        # Monitors are numbered after the links.
        self._link_layout = self._final_layouts.samples[0].layout
        self._monitor_layout = self._final_layouts.samples[-1].layout
        self._monitor_table = np.empty(
            (self._monitor_layout.rows, scenario.channels, settings.monitors)
        )
        self._network = scenario.timeline.network_at(0)
        # The links have their CSI from the setup, and it is sent again only if it can change.
        self._csi: LocalCsi | None = None
        self._earlier_traffic: Counter[str] = Counter()
        self.hub = Hub(listening, settings.network_size, self._final_layouts.longest_message)

    def run(
        self,
        recorder: Recorder,
        saved: Checkpoint | None,
        log: EventLog,
        node_events: NodeEvents,
        join_seconds: float,
        on_waiting: Callable[[list[int], int], None],
        make_steering: Callable[[ReconfigurationPlan], Steering],
    ) -> None:
        """Wait for the links, run until the recorder ends the run, and dismiss them.

        Args:
            saved: The checkpoint to resume from, or None to start at slot 0.
            join_seconds: How long the links may take to join.
            on_waiting: Called meanwhile with the missing links and the number of all.
        """
        self._build_parts(recorder, saved, log, node_events)
        steering = make_steering(self._plan)
        self._collector.serve_actions = steering.serve
        error = "the coordinator failed"
        try:
            if self._collector.wait_for_links(join_seconds, on_waiting):
                self._members.start()
                # A resumed run has its first reports from the checkpoint.
                if saved is not None or self._collector.collect_first_reports():
                    self._run_rounds(steering.pacer)
            error = ""
        except SinrlabError as failure:
            error = str(failure)
            raise
        finally:
            steering.close(self.hub.stop_waking_for)
            is_hurried = bool(error) or recorder.interrupted
            self._members.dismiss(
                error, _HURRIED_DISMISS_SECONDS if is_hurried else _DISMISS_SECONDS
            )

    def _build_parts(
        self, recorder: Recorder, saved: Checkpoint | None, log: EventLog, node_events: NodeEvents
    ) -> None:
        """Build the parts that depend on the slot from which the run starts."""
        hub = self.hub
        final_layouts = self._final_layouts
        layouts = final_layouts.as_of(0 if saved is None else saved.slot)

        def log_with_slot(event: str, /, **details: Any) -> None:
            log(event, **{"slot": self._members.slot, **details})

        clock = Clock(layouts.sizes)
        members = Membership(self._scenario, layouts.settings, hub, clock, log_with_slot)
        failures = FailureHandler(members, clock, log_with_slot, node_events)
        intake = Intake(hub, clock, members, failures, final_layouts.longest_message)
        collector = Collector(
            hub, clock, members, failures, intake, recorder, self._rounds_per_slot
        )
        self._plan = ReconfigurationPlan(
            layouts, final_layouts, hub.message_limit, clock, members, intake, collector, recorder
        )
        self._recorder = recorder
        self._clock = clock
        self._members = members
        self._failures = failures
        self._intake = intake
        self._collector = collector
        if saved is not None:
            self._resume(saved, layouts)

    def _resume(self, saved: Checkpoint, layouts: BufferLayouts) -> None:
        self._members.slot = saved.slot
        states = [
            (layouts.pad_report(link, report), memory)
            for link, (report, memory) in enumerate(saved.groups)
        ]
        self._clock.resume(saved.slot * self._rounds_per_slot, states)
        for link, report, rounds in saved.behind:
            self._clock.journal.load_lagging_link(link, layouts.pad_report(link, report), rounds)
        self._earlier_traffic.update(saved.traffic)

    def _run_rounds(self, pacer: Pacer) -> None:
        """Each turn begins with a round that has just closed, and ends by closing the next."""
        clock = self._clock
        while True:
            slot, phase = divmod(clock.round, self._rounds_per_slot)
            starts_slot = phase == 0
            self._members.slot = slot
            table, prices = self._unpack_reports()
            checkpoint = self.checkpoint if clock.has_checkpoint else None
            if not self._recorder.admit(table, slot, starts_slot, checkpoint):
                return
            if starts_slot and (pacer.holds_back or slot in self._plan.slots):
                began_at = time.monotonic()
                self._plan.between_slots(slot, pacer)
                self._failures.extend_deadlines(time.monotonic() - began_at)
            self._open_round(slot, phase, table[self._link_layout.power], prices)
            if not self._collector.collect_reports():
                return
            self._failures.track_silent_links(clock.round // self._rounds_per_slot)

    def _unpack_reports(self) -> tuple[Array, Array]:
        """Unpack the last reports into the recorder's next buffers.

        Returns:
            The links' table, `[row, channel, link]`, and the values that the links and then the
            monitors have published, `[value, channel, link]`. The first value is the price.
        """
        table, monitor_prices = self._recorder.next_table()
        self._fill_table(table, self._link_layout, first_link=0)
        published = table[self._link_layout.published]
        if not monitor_prices.size:
            return table, published
        self._fill_table(self._monitor_table, self._monitor_layout, first_link=table.shape[-1])
        from_monitors = self._monitor_table[self._monitor_layout.published]
        monitor_prices[...] = from_monitors[0]
        return table, np.concatenate([published, from_monitors], axis=-1)

    def _fill_table(self, table: Array, layout: ReportLayout, first_link: int) -> None:
        """Fill `table[row, channel, link]` from the reports of the links from `first_link` on."""
        rows, channels, size = table.shape
        end_link = first_link + size
        reports = b"".join(self._clock.reports[first_link:end_link])
        # Each report is its table, flattened, and then some counts that are not needed here.
        numbers = np.frombuffer(reports, "<f8").reshape(size, -1)
        table.reshape(rows * channels, size)[...] = numbers[:, : rows * channels].T
        silent = [link - first_link for link in self._clock.silent if first_link <= link < end_link]
        if silent:
            # Such a link keeps its last state, but has applied no gradient and published nothing.
            table[layout.applied, :, silent] = 0.0
            table[layout.published, :, silent] = np.nan
            if self._cluster.silent_radio == "off":
                table[layout.power, :, silent] = 0.0

    def _open_round(self, slot: int, phase: int, power: Array, published: Array) -> None:
        """Play the medium for `power[channel, link]` in mW, and give the clock the feedback."""
        timeline = self._members.scenario.timeline
        if not timeline.fixed:
            self._network = timeline.network_at(slot)
            self._csi = timeline.csi_at(slot)
        exchanged = published
        if self._is_reversed:
            # The feedback is cut up by link, so the link axis must lead.
            exchanged = self._network.medium.reversed_power(published).transpose(2, 0, 1)
        sinr, signal = self._network.feedback(power)
        measured = np.concatenate((sinr, signal)) if self._measures_signal else sinr
        next_slot = slot + 1
        must_checkpoint = (
            self._recorder.wants_checkpoint(next_slot, self._is_lossy)
            or next_slot in self._plan.slots
        )
        self._clock.open_round(
            measured.T.tobytes(),
            exchanged.tobytes(),
            csi=self._csi,
            is_exchanged_per_link=self._is_reversed,
            is_relayed=self._cluster.topology == "relay",
            # A checkpoint holds the reports that start a slot.
            may_checkpoint=phase == self._rounds_per_slot - 1,
            must_checkpoint=must_checkpoint,
        )

    def checkpoint(self) -> Checkpoint:
        """The links' last reports and memories. A run resumes only from the start of a slot."""
        clock = self._clock
        layouts = self._plan.final_layouts
        reports = [layouts.pad_report(link, report) for link, report in enumerate(clock.reports)]
        return Checkpoint(
            slot=clock.round // self._rounds_per_slot,
            groups=list(zip(reports, clock.journal.memories, strict=True)),
            traffic=self._traffic(),
            behind=clock.journal.lagging_links(),
        )

    def _traffic(self) -> dict[str, int]:
        """The counts of messages, bytes, drops and missed rounds, over all sessions of the run."""
        missed = Counter(missed_rounds=self._failures.missed_rounds)
        totals = self._earlier_traffic + self.hub.dropped + missed
        totals.update(
            to_links=self._members.outbox.sent,
            to_links_bytes=self._members.outbox.sent_bytes,
            from_links=self._intake.received,
            from_links_bytes=self._intake.received_bytes,
        )
        # The links' counts are summed as floats, which no count can make overflow.
        counts = np.array([(0, 0, 0), *self._intake.link_counts.values()], dtype=float)
        dropped, prices, price_bytes = (int(total) for total in counts.sum(axis=0))
        totals.update(at_links=dropped, direct_prices=prices, direct_price_bytes=price_bytes)
        return dict(totals)
