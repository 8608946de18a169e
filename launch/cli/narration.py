"""What a person sees of a run: progress while it goes, and its summary at the end."""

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
from .answers.run import run_answer
from .answers.screen import print_answer, short_path
from .display import Messages, say
from .live import wait_for_interrupt
from .options import print_json
from .wrapping import command_lines, wrapped

_EXIT_STATUS = {"finished": 0, "failed": 1, "diverged": 4, "interrupted": 130}
_MOST_WAITING_MESSAGES = 3
_EVENT_TEXTS = {
    "action": "{text}",
    "node_restarted": "The node on {node} ended with status {status}; restarting it.",
    "forwarder_restarted": "The forwarder on {node} ended with status {status}; restarting it.",
    "node_refused": "Refused a node: {reason}",
    "link_rejoined": "Link {link} rejoined at slot {slot}.",
    "link_given_up": "Going on without link {link} at slot {slot}: it {reason}",
    "trace_replaced": "The stored trace differs from slot {slot} on; it is kept as {old_trace}.",
}


def event_text(event: dict[str, Any]) -> str | None:
    """The event in words, if it is one to tell the user."""
    text = _EVENT_TEXTS.get(event["event"])
    return None if text is None else text.format_map(event)


class Narrator(ProgressObserver):
    """Prints what happens during a run, and serves its page if `watch` is set."""

    def __init__(
        self, bar: Progress | None, deployment: Deployment, watch: bool, messages: Messages
    ) -> None:
        super().__init__(bar)
        self._deployment = deployment
        self._watch = watch
        self._messages = messages
        self._missing: list[int] = []
        self._waiting_messages = 0
        self._page: WatchPage | None = None
        self._steered = False
        if watch:
            plotting_script()  # A missing extra is refused before any folder is made.
        for warning in deployment.bind_warnings():
            messages.say(f"Warning: {warning}")

    def begun(self, folder: Path) -> None:
        if self._watch:
            self._page = WatchPage(folder)
            self._messages.print([f"Watch at {self._page.url}"])
        if self._deployment.paused or self._deployment.pace:
            example = "--play" if self._deployment.paused else "--fault drop:price:probability=0.3"
            command = ["sinrlab", "inject", short_path(folder), *example.split()]
            self._messages.print(command_lines(command, "Steer it with: "))

    def listening(self, address: Address) -> None:
        if self._deployment.by_hand:
            self._messages.print(wrapped(f"Listening on {address}"))

    def waiting(self, missing: list[int], processes: int) -> None:
        super().waiting(missing, processes)
        # Whoever starts the nodes by hand needs to know which are missing, even without a bar.
        if self._bar is None and self._deployment.by_hand and missing != self._missing:
            self._waiting_messages += 1
            # They must leave room for the news that a node was refused.
            if self._waiting_messages <= _MOST_WAITING_MESSAGES or self._messages.unlimited:
                self._messages.say(f"Waiting for link(s) {format_links(missing)}")
        self._missing = missing

    def announce(self, text: str) -> None:
        self._messages.say(text)

    def event(self, event: dict[str, Any]) -> None:
        if event["event"] == "action":
            self._steered = True
        text = event_text(event)
        if text is not None:
            self._messages.say(text)

    def conclude(
        self,
        scenario: Scenario,
        summary: Summary,
        as_json: bool,
        details: bool,
        optimum: bool | None,
        is_resumed: bool = False,
    ) -> None:
        """Print the summary, and exit with its status. `as_json` to `optimum` are the flags."""
        if self._steered:
            # Actions have edited the stored scenario.
            scenario = replace(RunFolder(Path(summary.folder)).scenario(), read=scenario.read)
        # Someone at a terminal may want to go on looking at the page.
        may_linger = summary.status != "interrupted" and not as_json
        lingers = self._page is not None and may_linger and sys.stdin.isatty()
        if lingers:
            self._messages.print(["The page is served until Ctrl-C."])

        if not as_json:
            answer = run_answer(scenario, summary, optimum)
            if is_resumed:
                answer.read = ""  # It would only tell of the folder's own copy of the gains.
            print_answer(answer, details, self._messages)
        else:
            print_json(summary.to_json())
            if summary.error:
                say(f"Error: {summary.error}", err=True)
            elif summary.status == "interrupted":
                say(f"Interrupted. Go on with: sinrlab resume {summary.folder}", err=True)
        if lingers:
            wait_for_interrupt()
        sys.exit(_EXIT_STATUS[summary.status])
