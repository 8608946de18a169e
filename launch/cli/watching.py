"""What a person sees of a run: progress while it goes, and its summary at the end."""

import sys
import time
from collections.abc import Callable
from typing import Any

from ...coordinator.log.trace import TraceHeader
from ...coordinator.results.allocation import Snapshot, Yardstick
from ...coordinator.results.metrics import SumUtility, Violation
from ...coordinator.results.schema import PointSummary, Summary
from ...coordinator.scenario.model import Scenario
from ...coordinator.session import Observer
from ...nodes.base.numerics import Value
from ...nodes.wire.addresses import Address, format_links
from ..present import tables
from .display import say, show, warn
from .options import print_json

_EXIT_STATUS = {"finished": 0, "failed": 1, "diverged": 4, "interrupted": 130}
_MOST_LINKS_SHOWN = 50
_NOTICES = {
    "node_restarted": "The node on {node} ended with status {status}; restarting it.",
    "forwarder_restarted": "The forwarder on {node} ended with status {status}; restarting it.",
    "node_refused": "Refused a node: {reason}",
    "link_rejoined": "Link {link} rejoined at slot {slot}.",
    "link_given_up": "Going on without link {link} at slot {slot}: it {reason}",
    "trace_replaced": "The stored trace differs from slot {slot} on; it is kept as {old_trace}.",
}


class Watcher(Observer):
    """`by_hand`: someone must start the nodes, and needs to know which are missing, on a terminal or not."""

    def __init__(self, scenario: Scenario, bar: Callable[[int, int, str], None] | None, by_hand: bool) -> None:
        self._scenario = scenario
        self._bar = bar
        self._by_hand = by_hand
        self._missing: list[int] = []
        self._next_draw = 0.0

    def listening(self, address: Address) -> None:
        if self._by_hand:
            say(f"Listening on {address}", err=True)

    def waiting(self, missing: list[int]) -> None:
        if self._bar is not None:
            self._bar(
                self._scenario.processes - len(missing),
                self._scenario.processes,
                f"waiting for {format_links(missing)}",
            )
        elif self._by_hand and missing != self._missing:
            say(f"Waiting for link(s) {format_links(missing)}", err=True)
        self._missing = missing

    def announce(self, text: str) -> None:
        say(text, err=True)

    def event(self, event: dict[str, Any]) -> None:
        if event["event"] in _NOTICES:
            say(_NOTICES[event["event"]].format_map(event), err=True)

    def progress(self, header: TraceHeader, record: Value) -> None:
        if self._bar is None or time.monotonic() < self._next_draw:
            return
        self._next_draw = time.monotonic() + 0.1
        span = self._scenario.timeline.span_at(slot := int(record["slot"]))
        text = "no link is on the air"
        if span.members:
            weighted = Yardstick.of(self._scenario).points(span, Snapshot.of(header, record))["weighted"]
            text = f"utility {SumUtility().of(weighted):.4f}  violation {Violation().of(weighted):.4f}"
        self._bar(slot, self._scenario.spec.algorithm.slots, text)


def show_result(scenario: Scenario, points: dict[str, PointSummary], slot: int) -> None:
    show(tables.link_table(scenario, points, slot, _MOST_LINKS_SHOWN))
    show(tables.point_table(points))


def conclude(scenario: Scenario, summary: Summary, as_json: bool) -> None:
    """Print the summary, and exit with its status."""
    status = summary.status
    if as_json:
        print_json(summary.to_json())
    else:
        rate = f" at {summary.slots_per_second:,.0f} a second" if summary.slots_per_second else ""
        say(f"{scenario.name}: {status} after {summary.slots:,} slots{rate}" + ", settled" * summary.settled)
        if scenario.read.line:
            say(scenario.read.line)
        if summary.last is not None:
            say("")
            show_result(scenario, tables.shown_points(summary), summary.slots)
            for table in tables.receiver_tables(summary.on_air, _MOST_LINKS_SHOWN):
                show(table)
            for line in tables.detail_lines(summary):
                say(line)
        say(f"Log: {summary.folder}")
        if summary.verdict is not None:
            say(summary.verdict.text)
        warn(summary.warnings)
    if summary.error:
        say(f"Error: {summary.error}", err=True)
    elif status == "interrupted":
        say(f"Interrupted. Go on with: sinrlab resume {summary.folder}", err=True)
    sys.exit(_EXIT_STATUS[status])
