"""What the page is told of a run, as JSON.

All of it is read from the run's folder, so the run does no work for the page. Only whether the run
is paused, and its pace, are asked of the coordinator.
"""

import json
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...coordinator.live.channel import NotRunning, ask
from ...coordinator.log.folder import RunFolder
from ...coordinator.log.trace import Trace
from ...coordinator.results.metrics.evaluator import Evaluator
from ...nodes.base.errors import InputError, SinrlabError
from ...nodes.base.numerics import Array, to_db
from ..present.objective_curve import ObjectiveCurve
from ..present.text import printable
from .fault_menu import fault_menu
from .history import History
from .optima import Optima
from .snapshot import json_list, network_at

_MAX_RECEIVER_CURVES = 6
_MAX_MARKS = 200
_STATUS_TIMEOUT_SECONDS = 1.0
# The events that get a mark on the timeline, each with the template of its text.
_MARK_TEXTS = {
    "action": "{text}",
    "link_rejoined": "Link {link} rejoined at slot {slot}.",
    "link_given_up": "Link {link} was given up at slot {slot}.",
}


class Feed:
    """Follows a run's folder, and answers the page's three requests: `about`, `state` and `act`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        run_folder = RunFolder(folder)
        self._scenario_version = self._stored_version()
        self._scenario = run_folder.scenario(for_reading=True)
        self._optima = Optima(self._scenario)
        self._reset_history()
        self._reset_events()

    def _reset_history(self) -> None:
        self._history = History(self._scenario.processes)

    def _reset_events(self) -> None:
        self._event_bytes_read = 0
        self._marks: deque[dict[str, Any]] = deque(maxlen=_MAX_MARKS)
        self._socket: str | None = None
        self._logged_status = "unfinished"

    def _stored_version(self) -> tuple[int, int]:
        """A value that changes whenever the stored scenario is edited."""
        stat = (self.folder / "run.json").stat()
        return stat.st_ino, stat.st_mtime_ns

    def _refresh_scenario(self) -> None:
        version = self._stored_version()
        if version == self._scenario_version:
            return
        try:
            scenario = RunFolder(self.folder).scenario(for_reading=True)
        except InputError:
            # An action may be changing its files just now; the next request will do.
            return
        fault_pairs = zip(self._scenario.faults, scenario.faults, strict=False)
        self._scenario = scenario
        self._scenario_version = version
        self._optima.close()
        self._optima = Optima(scenario)
        # Actions only add faults or end them. Any other change may alter past slots' figures.
        if any(old.kind != new.kind for old, new in fault_pairs):
            self._reset_history()

    def _read_new_events(self) -> None:
        path = self.folder / "events.jsonl"
        if not path.exists():
            return
        if path.stat().st_size < self._event_bytes_read:
            self._reset_events()
        with path.open("rb") as file:
            file.seek(self._event_bytes_read)
            # A last line without its newline is still being written.
            lines, newline, _ = file.read().rpartition(b"\n")
        self._event_bytes_read += len(lines) + len(newline)
        for line in lines.splitlines():
            with suppress(ValueError, KeyError, TypeError):
                self._handle_event(json.loads(line))

    def _handle_event(self, event: dict[str, Any]) -> None:
        kind = event["event"]
        if kind in ("started", "listening", "ended"):
            self._socket = event.get("steering")
            self._logged_status = event.get("status", "unfinished")
        elif kind == "trace_replaced":
            self._reset_history()
        elif kind in _MARK_TEXTS:
            text = printable(_MARK_TEXTS[kind].format_map(event))
            self._marks.append({"slot": int(event["slot"]), "text": text})

    def _status(self) -> dict[str, Any]:
        """The run's status: from its coordinator if that answers, and else from its log."""
        not_running = {"status": self._logged_status, "steerable": False}
        if self._socket is None:
            return not_running
        try:
            reply = ask(self.folder, self._socket, {"action": "status"}, _STATUS_TIMEOUT_SECONDS)
        except (NotRunning, InputError):
            return not_running
        except SinrlabError:
            return {"status": "busy", "steerable": True}
        status = "paused" if reply.paused else "running"
        return {"status": status, "steerable": True, "pace": reply.pace}

    def _receivers(self, chosen: int | None) -> dict[str, Any]:
        """What the receivers with a maximum received, in dB over it.

        "limited" lists them all, and "curves" has the chosen one or the most loaded. If that leaves
        any out, "worst_db" is the highest of all.
        """
        loads = self._history.peak_loads
        highest = loads.max(axis=0, initial=0.0)
        limited: list[int] = np.flatnonzero(highest).tolist()
        if chosen is not None and chosen in limited:
            shown = [chosen]
        else:
            by_load = sorted(limited, key=lambda receiver: -highest[receiver])
            shown = sorted(by_load[:_MAX_RECEIVER_CURVES])
        curves = [
            {"index": receiver, "over_db": json_list(to_db(loads[:, receiver]), digits=3)}
            for receiver in shown
        ]
        worst_db = None
        if len(shown) < len(limited):
            worst_loads: Array = loads.max(axis=1)
            worst_db = json_list(to_db(worst_loads), digits=3)
        return {"limited": limited, "curves": curves, "worst_db": worst_db}

    def _faults(self) -> list[dict[str, Any]]:
        return [
            {
                "number": fault.number + 1,
                "name": printable(f"{fault.kind} on {fault.on}"),
                "first": fault.first_slot,
                "last": fault.last_slot,
            }
            for fault in self._scenario.faults
        ]

    def about(self) -> dict[str, Any]:
        """What never changes during a run."""
        scenario = self._scenario
        return {
            "name": printable(scenario.name),
            "method": printable(scenario.method.name),
            "links": scenario.size,
            "labels": [printable(scenario.label(index)) for index in range(scenario.processes)],
            "objective": ObjectiveCurve(Evaluator.of(scenario)).label,
            "fault_menu": fault_menu(scenario),
        }

    def state(self, slot: int | None = None, receiver: int | None = None) -> dict[str, Any]:
        """All that the page draws.

        Args:
            slot: The slot in which to show the network. By default the newest.
            receiver: The receiver whose curve to show, from 0. By default the most loaded ones.
        """
        self._read_new_events()
        status = self._status()
        # The scenario is read after the trace, so that it holds every action that the trace does.
        trace = Trace(self.folder / "trace.bin")
        self._refresh_scenario()
        scenario = self._scenario
        if trace.count < self._history.slots:
            self._reset_history()
        history = self._history

        last_slot = trace.count - 1
        shown_slot = last_slot if slot is None else min(slot, last_slot)
        with np.errstate(all="ignore"):
            history.catch_up(trace, Evaluator.of(scenario))
            network = network_at(scenario, trace, shown_slot) if trace.count else None
            receivers = self._receivers(receiver)
        return status | {
            "last": last_slot,
            "planned": scenario.spec.algorithm.slots,
            "behind": history.slots < trace.count,
            "bin": history.bin_slots,
            "network": network,
            "curves": {name: json_list(values) for name, values in history.samples.items()},
            "optimum": self._optima.up_to(last_slot),
            "receivers": receivers,
            "faults": self._faults(),
            "changes": scenario.timeline.epoch_starts[1:][-_MAX_MARKS:],
            "marks": list(self._marks),
        }

    def act(self, request: dict[str, Any]) -> dict[str, Any]:
        """Pass an action to the coordinator, and return its reply."""
        self._read_new_events()
        if self._socket is None:
            raise NotRunning("this run is not going on a cluster, so it cannot be steered")
        return ask(self.folder, self._socket, request).model_dump()
