"""What a person sees of a run: progress while it goes, and its summary at the end."""

import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...coordinator.log.folder import RunFolder
from ...coordinator.results.schema import Summary
from ...coordinator.scenario.model import Scenario
from ...nodes.wire.addresses import Address, format_links
from ..api.progress import ProgressObserver
from ..deploy.launchers import Deployment
from ..page.process import WatchPage, plotting_script
from ..present.notebook import Progress
from ..present.runs.details import detail_lines
from ..present.runs.result_tables import run_tables
from .display import say, show, warn
from .live import wait_for_interrupt
from .options import print_json

_EXIT_STATUS = {"finished": 0, "failed": 1, "diverged": 4, "interrupted": 130}
_EVENT_TEXTS = {
    "action": "{text}",
    "node_restarted": "The node on {node} ended with status {status}; restarting it.",
    "forwarder_restarted": "The forwarder on {node} ended with status {status}; restarting it.",
    "node_refused": "Refused a node: {reason}",
    "link_rejoined": "Link {link} rejoined at slot {slot}.",
    "link_given_up": "Going on without link {link} at slot {slot}: it {reason}",
    "trace_replaced": "The stored trace differs from slot {slot} on; it is kept as {old_trace}.",
}


class Narrator(ProgressObserver):
    """Prints what happens during a run, and serves its page if `watch` is set."""

    def __init__(self, bar: Progress | None, deployment: Deployment, watch: bool) -> None:
        super().__init__(bar)
        self._deployment = deployment
        self._watch = watch
        self._missing: list[int] = []
        self._page: WatchPage | None = None
        self._steered = False
        if watch:
            plotting_script()  # A missing extra is refused before any folder is made.

    def begun(self, folder: Path) -> None:
        if self._watch:
            self._page = WatchPage(folder)
            say(f"Watch at {self._page.url}", err=True)
        if self._deployment.paused or self._deployment.pace:
            example = "--play" if self._deployment.paused else "--fault drop:price:probability=0.3"
            say(f"Steer it with: sinrlab inject {shlex.quote(str(folder))} {example}", err=True)

    def listening(self, address: Address) -> None:
        if self._deployment.by_hand:
            say(f"Listening on {address}", err=True)

    def waiting(self, missing: list[int], processes: int) -> None:
        super().waiting(missing, processes)
        # Whoever starts the nodes by hand needs to know which are missing, even without a bar.
        if self._bar is None and self._deployment.by_hand and missing != self._missing:
            say(f"Waiting for link(s) {format_links(missing)}", err=True)
        self._missing = missing

    def announce(self, text: str) -> None:
        say(text, err=True)

    def event(self, event: dict[str, Any]) -> None:
        if event["event"] == "action":
            self._steered = True
        if event["event"] in _EVENT_TEXTS:
            say(_EVENT_TEXTS[event["event"]].format_map(event), err=True)

    def conclude(self, scenario: Scenario, summary: Summary, as_json: bool) -> None:
        """Print the summary, and exit with its status."""
        if self._steered:
            # Actions have edited the stored scenario.
            scenario = replace(RunFolder(Path(summary.folder)).scenario(), read=scenario.read)
        if as_json:
            print_json(summary.to_json())
        else:
            _print_summary(scenario, summary)
        if summary.error:
            say(f"Error: {summary.error}", err=True)
        elif summary.status == "interrupted":
            say(f"Interrupted. Go on with: sinrlab resume {summary.folder}", err=True)

        # Someone at a terminal may want to go on looking at the page.
        may_linger = summary.status != "interrupted" and not as_json
        if self._page is not None and may_linger and sys.stdin.isatty():
            say(f"Still serving {self._page.url} until Ctrl-C.", err=True)
            wait_for_interrupt()
        sys.exit(_EXIT_STATUS[summary.status])


def _print_summary(scenario: Scenario, summary: Summary) -> None:
    headline = f"{scenario.name}: {summary.status} after {summary.slots:,} slots"
    if summary.slots_per_second:
        headline += f" at {summary.slots_per_second:,.0f} a second"
    if summary.settled:
        headline += ", converged"
    say(headline)
    if scenario.read.line:
        say(scenario.read.line)
    if summary.last is not None:
        say("")
        for table in run_tables(scenario, summary):
            show(table)
        for line in detail_lines(summary):
            say(line)
    say(f"Log: {summary.folder}")
    if summary.verdict is not None:
        say(summary.verdict.text)
    warn(summary.warnings)
