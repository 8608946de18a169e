"""Runs that go on in the background while Python steers them."""

import math
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, Self

from ...coordinator.live.actions import Reply
from ...coordinator.live.channel import NotRunning
from ...coordinator.log.folder import RunFolder
from ...coordinator.results.schema import Summary
from ...coordinator.scenario.settings import plain
from ...coordinator.scenario.store import Faults, ScenarioLike, Settings
from ...coordinator.session import Observer
from ...nodes.base.errors import InputError, SinrlabError
from ..deploy import runner
from ..deploy.launchers import Transport
from ..deploy.methods import MethodLike
from ..page.process import WatchPage
from ..present import notebook
from .functions import deployment_of, finished_run, scenario_to_run
from .results import Run
from .steering import SteeringClient

_POLL_SECONDS = 0.1


def _as_list(numbers: int | str | Iterable[int]) -> list[int] | str:
    """One number or several as a list. Text such as "1-5,8" is left for the coordinator to read."""
    if isinstance(numbers, str):
        return numbers
    return plain(list(numbers) if isinstance(numbers, Iterable) else [numbers])


class LiveRun:
    """A cluster that is running. `start` and `attach` give one.

    Each action returns a `Reply` with the slot from which it holds. Injected faults, cleared faults
    and switched links are stored in the run's folder, so that `run(folder)` repeats the experiment
    with the same digest. An action that cannot be done raises `InputError` and changes nothing.
    Links and faults count from 1.

    Leaving a `with` block stops a run that `start` began, if it is still going.

    Attributes:
        folder: The run's folder.

    Example:
        >>> with sinrlab.start("application-2", slots=200, paused=True) as live:
        ...     live.step(50)
        ...     live.inject("drop:price:probability=0.5", duration=40)
        ...     live.switch_off(3)
        ...     run = live.wait()
        <Reply: The run goes on to slot 50, and pauses there.>
        <Reply: Fault 1 (drop on price) acts from slot 52 to slot 91.>
        <Reply: Link(s) 3 are off from slot 52.>
        >>> sinrlab.run(run.folder).digest == run.digest
        True
    """

    def __init__(self, folder: Path, outcome: "Future[Summary] | None" = None) -> None:
        self.folder = folder
        # Only a run that `start` began in this process has one.
        self._outcome = outcome
        self._client = SteeringClient(folder)

    def __repr__(self) -> str:
        return f"<LiveRun {self.folder}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._outcome is not None:
            with suppress(NotRunning):
                self.stop()
            # This waits for the run's end, without raising its error.
            self._outcome.exception()

    def _act(self, action: str, **details: Any) -> Reply:
        reply = self._client.act({"action": action} | plain(details))
        notebook.issue_warnings(reply.warnings)
        return reply

    def status(self) -> Reply:
        """Ask where the run is. See the reply's `now`, `paused` and `pace`."""
        return self._act("status")

    def inject(
        self, *faults: str | Mapping[str, Any], at: int | None = None, duration: int | None = None
    ) -> Reply:
        """Add faults, each in the short form of `--fault` or as a dictionary of its keys.

        Args:
            at: Their first slot. By default the earliest, which is two or three slots away.
            duration: In slots. By default they last until `lift` clears them.
        """
        return self._act("inject", faults=faults, at=at, duration=duration)

    def lift(self, faults: int | str | Sequence[int] | None = None) -> Reply:
        """Clear the faults with these numbers, planned or injected; by default all active ones."""
        return self._act("lift", faults=None if faults is None else _as_list(faults))

    def switch_off(self, links: int | str | Sequence[int], at: int | None = None) -> Reply:
        """Take links out of the network, from the slot `at` or the earliest.

        They send nothing and no longer count.
        """
        return self._act("off", links=_as_list(links), at=at)

    def switch_on(self, links: int | str | Sequence[int], at: int | None = None) -> Reply:
        """Bring links back into the network, each with the state that it had."""
        return self._act("on", links=_as_list(links), at=at)

    def kill(self, links: int | str | Sequence[int]) -> Reply:
        """Kill these links' processes. They restart with their state, so no number changes."""
        return self._act("kill", links=_as_list(links))

    def pause(self) -> Reply:
        """Pause at the next slot. It returns once the run has paused."""
        return self._act("pause")

    def step(self, slots: int = 1) -> Reply:
        """Run so many slots and pause. It returns once they are done."""
        return self._act("step", slots=slots)

    def play(self) -> Reply:
        """Go on after a pause."""
        return self._act("play")

    def pace(self, seconds: float) -> Reply:
        """Let each slot take at least so many seconds; 0 is full speed."""
        return self._act("pace", seconds=seconds)

    def stop(self) -> Reply:
        """Finish the run at the next slot, as if it had been planned so."""
        return self._act("stop")

    def watch(self, port: int = 0) -> WatchPage:
        """Serve the run's page, as `watch` does."""
        return watch(self.folder, port)

    def wait(self, progress: notebook.ProgressChoice = None) -> Run:
        """Let the run go on to its end, from a pause too, and return it.

        Interrupting this leaves the run going.

        Args:
            progress: As for `run`.
        """
        with notebook.progress_for(progress) as bar, suppress(NotRunning):
            self._follow(bar)
        if self._outcome is not None:
            return finished_run(self._outcome.result())
        # Another process runs it, and may still be writing the summary.
        while RunFolder(self.folder).is_being_written():
            time.sleep(_POLL_SECONDS)
        summary = Run(self.folder).stored.summary
        if summary.status != "finished":
            detail = summary.error or "resume can finish it"
            raise SinrlabError(f"{self.folder}: the run is {summary.status}: {detail}")
        return finished_run(summary)

    def _follow(self, bar: notebook.Progress | None) -> NoReturn:
        """End any pause, and then poll the run until its end raises `NotRunning`."""
        status = self.status()
        if status.pauses_at is not None:
            self.play()
        planned_slots = 0
        if bar is not None:
            planned_slots = RunFolder(self.folder).scenario(for_reading=True).spec.algorithm.slots
        while True:
            if bar is not None:
                bar(status.now, planned_slots, "")
            time.sleep(_POLL_SECONDS)
            status = self.status()


class _FirstSlotGate(Observer):
    """Holds a run at its first slot until its `LiveRun` exists, or a short one could end first."""

    def __init__(self) -> None:
        self.reached = threading.Event()
        self.opened = threading.Event()
        self.folder: Path | None = None

    def begun(self, folder: Path) -> None:
        self.folder = folder

    def event(self, event: dict[str, Any]) -> None:
        if event["event"] == "first_slot":
            self.reached.set()
            self.opened.wait()


def start(
    source: ScenarioLike,
    *,
    method: MethodLike | None = None,
    paused: bool = False,
    pace: float = 0.0,
    transport: Transport | None = None,
    slots: int | None = None,
    seed: int | None = None,
    settings: Settings = None,
    faults: Faults = (),
    until_settled: bool = False,
    hosts: str | Path | None = None,
    out: str | Path | None = None,
    force: bool = False,
    optimum: bool | None = None,
) -> LiveRun:
    """Begin a run on the cluster engine in the background, and return once its links have joined.

    The run lives in this Python process, and ends with it. The arguments that are not listed are
    those of `run`.

    Args:
        paused: Pause at slot 0.
        pace: The minimum duration of a slot, in seconds.

    Example:
        >>> with sinrlab.start("application-2", slots=100_000) as live:
        ...     reply = live.inject("delay:price:delay=3")
        >>> sinrlab.load(live.folder).status
        'finished'
    """
    if not 0 <= pace < math.inf:
        raise InputError(f"pace is the seconds of a slot, and cannot be {pace!r}")
    planned = scenario_to_run(source, method, settings, faults, slots, seed, until_settled)
    deployment = replace(deployment_of(transport, hosts), pace=pace, paused=paused)
    folder = None if out is None else Path(out)
    gate = _FirstSlotGate()
    outcome: Future[Summary] = Future()

    def run_to_end() -> None:
        try:
            summary = runner.start(planned, "cluster", deployment, folder, force, optimum, gate)
            outcome.set_result(summary)
        except BaseException as error:
            outcome.set_exception(error)
        # A run that failed early has never reached its first slot.
        gate.reached.set()

    threading.Thread(target=run_to_end, daemon=True).start()
    try:
        gate.reached.wait()
        if outcome.done():
            # This raises the error that ended it.
            finished_run(outcome.result())
        assert gate.folder is not None
        return LiveRun(gate.folder, outcome)
    finally:
        gate.opened.set()


def attach(folder: str | Path) -> LiveRun:
    """Steer a run that is going on this machine, however it was started. Only its owner can.

    Example:
        >>> with sinrlab.start("application-2", paused=True) as live:
        ...     sinrlab.attach(live.folder).step(10).slot
        10
    """
    live = LiveRun(Path(folder).absolute())
    live.status()
    return live


def watch(folder: str | Path, port: int = 0) -> WatchPage:
    """Serve the page of a run, going or finished, in the background. It needs the extra `watch`.

    Args:
        folder: The run's folder.
        port: The port on 127.0.0.1; 0 for any free one.

    Example:
        >>> run = sinrlab.run("application-2", engine="inline", slots=100)
        >>> page = sinrlab.watch(run.folder)
        >>> page.url.startswith("http://127.0.0.1:")
        True
        >>> page.close()
    """
    return WatchPage(Path(folder).absolute(), port)
