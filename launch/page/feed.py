"""What the page is told of a run. All of it comes from the run's folder, but for whether the run stands still."""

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
from ...nodes.base.numerics import to_db
from ..present.text import printable
from .history import History
from .snapshot import listed, network_at

_MOST_RECEIVERS, _MOST_MARKS = 6, 200
_STATUS_SECONDS = 1.0
_MARKED = {
    "action": "{text}",
    "link_rejoined": "Link {link} rejoined at slot {slot}.",
    "link_given_up": "Link {link} was given up at slot {slot}.",
}


class Feed:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        opened = RunFolder(folder)
        self._version = self._stamp()
        self._scenario = opened.scenario(for_reading=True)
        self._history = History(self._scenario.processes)
        self._start_events()

    def _start_events(self) -> None:
        self._events_read = 0
        self._marks: deque[dict[str, Any]] = deque(maxlen=_MOST_MARKS)
        self._socket: str | None = None
        self._status = "unfinished"

    def _stamp(self) -> tuple[int, int]:
        status = (self.folder / "run.json").stat()
        return status.st_ino, status.st_mtime_ns

    def _read_scenario(self) -> None:
        if (version := self._stamp()) != self._version:
            # An action may be changing its files just now; the next look will do.
            with suppress(InputError):
                before, self._scenario = (
                    self._scenario,
                    RunFolder(self.folder).scenario(for_reading=True),
                )
                self._version = version
                if any(
                    old.kind != new.kind
                    for old, new in zip(before.faults, self._scenario.faults, strict=False)
                ):
                    self._history = History(self._scenario.processes)

    def _read_events(self) -> None:
        if not (path := self.folder / "events.jsonl").exists():
            return
        if path.stat().st_size < self._events_read:
            self._start_events()
        with path.open("rb") as file:
            file.seek(self._events_read)
            whole = file.read().rpartition(b"\n")
        self._events_read += len(whole[0] + whole[1])
        for line in whole[0].splitlines():
            with suppress(ValueError, KeyError, TypeError):
                self._note(json.loads(line))

    def _note(self, event: dict[str, Any]) -> None:
        kind = event["event"]
        if kind in ("started", "listening", "ended"):
            self._socket, self._status = event.get("steering"), event.get("status", "unfinished")
        elif kind == "trace_replaced":
            self._history = History(self._scenario.processes)
        elif kind in _MARKED:
            self._marks.append(
                {"slot": int(event["slot"]), "text": printable(_MARKED[kind].format_map(event))}
            )

    def act(self, request: dict[str, Any]) -> dict[str, Any]:
        self._read_events()
        if self._socket is None:
            raise NotRunning("this run is not going on a cluster, so it cannot be steered")
        return ask(self.folder, self._socket, request).model_dump()

    def _tempo(self) -> dict[str, Any]:
        try:
            if self._socket is not None:
                reply = ask(self.folder, self._socket, {"action": "status"}, _STATUS_SECONDS)
                return {
                    "status": "paused" if reply.paused else "running",
                    "steerable": True,
                    "pace": reply.pace,
                }
        except (NotRunning, InputError):
            pass
        except SinrlabError:
            return {"status": "busy", "steerable": True}
        return {"status": self._status, "steerable": False}

    def about(self) -> dict[str, Any]:
        scenario = self._scenario
        return {
            "name": printable(scenario.name),
            "method": printable(scenario.method.name),
            "links": scenario.size,
            "labels": [printable(scenario.label(index)) for index in range(scenario.processes)],
        }

    def _receivers(self, chosen: int | None) -> dict[str, Any]:
        peaks = self._history.peaks
        highest = peaks.max(axis=0, initial=0.0)
        limited: list[int] = np.flatnonzero(highest).tolist()
        shown = (
            [chosen]
            if chosen in limited
            else sorted(sorted(limited, key=lambda own: -highest[own])[:_MOST_RECEIVERS])
        )
        curves = [{"index": own, "over_db": listed(to_db(peaks[:, own]), 3)} for own in shown]
        rest = listed(to_db(peaks.max(axis=1)), 3) if len(shown) < len(limited) else None
        return {"limited": limited, "curves": curves, "worst_db": rest}

    def state(self, slot: int | None = None, receiver: int | None = None) -> dict[str, Any]:
        """The network in this slot, by default the newest, and the curves of this receiver or of the most loaded."""
        self._read_events()
        tempo, trace = self._tempo(), Trace(self.folder / "trace.bin")
        self._read_scenario()
        scenario, last = self._scenario, trace.count - 1
        if trace.count < self._history.slots:
            self._history = History(scenario.processes)
        with np.errstate(all="ignore"):
            self._history.catch_up(trace, Evaluator.of(scenario))
            network = (
                network_at(scenario, trace, last if slot is None else min(slot, last))
                if trace.count
                else None
            )
            receivers = self._receivers(receiver)
        faults = [
            {
                "number": own.number + 1,
                "name": printable(f"{own.kind} on {own.on}"),
                "first": own.first_slot,
                "last": own.last_slot,
            }
            for own in scenario.faults
        ]
        return tempo | {
            "last": last,
            "planned": scenario.spec.algorithm.slots,
            "behind": self._history.slots < trace.count,
            "bin": self._history.width,
            "network": network,
            "curves": {name: listed(values) for name, values in self._history.samples.items()},
            "receivers": receivers,
            "faults": faults,
            "changes": scenario.timeline.epoch_starts[1:][-_MOST_MARKS:],
            "marks": [*self._marks],
        }
