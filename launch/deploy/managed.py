"""Nodes that sinrlab starts and ends itself: a process on this machine, or ssh to another one.

The node (`nodes/runtime/host.py`) reads its plan from standard input, as one line of JSON. It
writes its events to standard output in the same form, and ends when its input is closed. One
thread supervises each node, and puts the events on a queue that the coordinator polls.
"""

import json
import os
import queue
import random
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import IO, Any, NamedTuple, TypeAlias

from ...coordinator.cluster.failures import NodeEvents
from ...nodes.runtime.children import FAILED_STATUS
from ...nodes.runtime.plan import NodePlan
from ...nodes.system.threads import ONE_THREAD
from . import ssh

_GRACE_SECONDS = 0.6
# By default sshd starts to drop connections when ten have not yet logged in, and a jump host gets
# the connections to all hosts.
_LOGINS_AT_ONCE = 8
_RETRY_SECONDS = (0.5, 1.0, 2.0, 4.0, 8.0)
# The links of a restarted node need higher incarnation numbers than all before them. This leaves
# room for restarts of links whose reports were lost with the connection.
_UNREPORTED_RESTARTS = 16
_ERROR_LINES_KEPT = 5
_ERROR_LINE_LENGTH = 500

_Event: TypeAlias = dict[str, Any]


class NodeCommand(NamedTuple):
    """How to start one node. A `remote` command is ssh."""

    name: str
    command: list[str]
    plan: NodePlan
    remote: bool = False


def _lines(stream: IO[bytes] | None) -> Iterator[bytes]:
    """The lines of a pipe, which is closed at its end."""
    if stream is not None:
        with stream:
            yield from stream


def _close_input(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin is not None
    with suppress(OSError):
        process.stdin.close()


def _kill_with_children(process: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError):
        if os.name == "posix":
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()


class _NodeSupervisor:
    """A thread that starts one node, passes on its events, and restarts it if it dies."""

    def __init__(
        self, node: NodeCommand, events: queue.SimpleQueue[_Event], logins: threading.Semaphore
    ) -> None:
        """`logins` is held from the start of ssh until it has logged in."""
        self._node = node
        self._events = events
        self._logins = logins
        # The links that the node has not lost. They count from 1 here, as they do in events.
        self._links = {link + 1 for link in node.plan.links}
        self._identity = os.urandom(8).hex()
        self._incarnation = 0

        # Of the present attempt to run the node.
        self._process: subprocess.Popen[bytes] | None = None
        self._logged_in = False
        self._node_started = False
        self._error_lines: deque[str] = deque(maxlen=_ERROR_LINES_KEPT)

        self._ending = threading.Event()
        # It keeps a process from being started after `ask_to_end` has looked for one.
        self._start_lock = threading.Lock()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()

    def _supervise(self) -> None:
        retry_seconds = list(_RETRY_SECONDS)
        restarts = 0
        while True:
            status, error = self._run_once()
            crashed = self._node_started and status not in (0, FAILED_STATUS)
            if crashed and restarts < self._node.plan.restarts:
                if self._ending.is_set() or not self._links:
                    return
                restarts += 1
                self._incarnation += _UNREPORTED_RESTARTS
                self._report("node_restarted", status=status)
            elif not self._logged_in and ssh.server_was_busy(error) and retry_seconds:
                # Connections that were dropped together must not come back together.
                jitter = random.SystemRandom().uniform(0.5, 1.5)
                self._ending.wait(retry_seconds.pop(0) * jitter)
            else:
                if self._links:
                    error = f"{self._node.name}: {error}"
                    self._report("node_failed", links=sorted(self._links), error=error)
                return

    def _run_once(self) -> tuple[int, str]:
        """Start the node and follow it to its end. Return its exit status, and why it ended."""
        self._node_started = False
        self._logged_in = not self._node.remote
        self._error_lines.clear()
        self._logins.acquire()
        try:
            process = self._start_process()
        except OSError as error:
            self._logins.release()
            return FAILED_STATUS, f"cannot start {self._node.command[0]}: {error.strerror}"
        error_reader = threading.Thread(target=self._read_errors, args=(process,), daemon=True)
        error_reader.start()
        self._send_plan(process)
        for line in _lines(process.stdout):
            # A login script may print anything.
            with suppress(ValueError):
                self._handle(json.loads(line))
        status = process.wait()
        error_reader.join(_GRACE_SECONDS)
        _close_input(process)
        reason = " ".join(filter(None, self._error_lines))
        return status, reason or f"it ended with status {status}"

    def _start_process(self) -> subprocess.Popen[bytes]:
        with self._start_lock:
            if self._ending.is_set():
                raise OSError(0, "the run has ended")
            # In a new session the node misses the terminal's Ctrl-C, so the run can end in order.
            self._process = subprocess.Popen(
                self._node.command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE if self._node.remote else None,
                env=os.environ | ONE_THREAD,
                start_new_session=True,
            )
            return self._process

    def _read_errors(self, process: subprocess.Popen[bytes]) -> None:
        """Keep the last lines of standard error, and release `logins` once the login is over."""
        lines = (line.decode(errors="replace").strip() for line in _lines(process.stderr))
        for line in lines:
            if line.endswith(ssh.LOGGED_IN):
                self._logged_in = True
                break
            self._error_lines.append(line[:_ERROR_LINE_LENGTH])
        self._logins.release()
        for line in lines:
            self._error_lines.append(line[:_ERROR_LINE_LENGTH])

    def _send_plan(self, process: subprocess.Popen[bytes]) -> None:
        plan = replace(
            self._node.plan,
            links=sorted(link - 1 for link in self._links),
            identity=self._identity,
            first_incarnation=self._incarnation,
        )
        assert process.stdin is not None
        with suppress(OSError, ValueError):
            # Keys travel here, where no other user can see them, and never on a command line.
            process.stdin.write(f"{plan.to_json()}\n".encode())
            process.stdin.flush()

    def _handle(self, event: object) -> None:
        """Act on one event from the node. What it says of links that it does not run is ignored."""
        match event:
            case {"event": "node_started"}:
                self._node_started = True
            case {"event": "forwarder_restarted", "status": int(status)}:
                self._report("forwarder_restarted", status=status)
            case {"event": "node_failed", "error": str(error)}:
                self._error_lines.append(error)
            case {"event": "link_failed", "link": int(link), "error": str(error)}:
                if link in self._links:
                    self._report("link_failed", link=link, error=error)
            case {"event": "link_restarted", "link": int(link), "status": int(status)}:
                if link in self._links:
                    self._incarnation += 1
                    self._report("link_restarted", link=link, status=status)
            case {
                "event": "link_lost",
                "link": int(link),
                "status": int(status),
                "restarts": int(restarts),
            }:
                if link in self._links:
                    self._links.remove(link)
                    self._report("link_lost", link=link, status=status, restarts=restarts)
            case _:
                pass

    def _report(self, event: str, **details: object) -> None:
        self._events.put({"event": event, "node": self._node.name, **details})

    def ask_to_end(self) -> None:
        with self._start_lock:
            self._ending.set()
        if self._process is not None:
            _close_input(self._process)

    def wait_or_kill(self, deadline: float) -> None:
        """Wait for the node's end until `deadline` on the monotonic clock, and then kill it."""
        process = self._process
        if process is not None:
            try:
                process.wait(max(0.0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                _kill_with_children(process)
                process.wait()
        self._thread.join(_GRACE_SECONDS)


@contextmanager
def managed_nodes(commands: list[NodeCommand]) -> Generator[NodeEvents]:
    """Run the nodes while the context lasts. It yields a function that gives their new events."""
    events: queue.SimpleQueue[_Event] = queue.SimpleQueue()
    supervisors: list[_NodeSupervisor] = []
    logins = threading.Semaphore(_LOGINS_AT_ONCE)

    def new_events() -> Iterator[_Event]:
        while not events.empty():
            yield events.get()

    try:
        for command in commands:
            supervisors.append(_NodeSupervisor(command, events, logins))
        yield new_events
    finally:
        for supervisor in supervisors:
            supervisor.ask_to_end()
        deadline = time.monotonic() + _GRACE_SECONDS
        for supervisor in supervisors:
            supervisor.wait_or_kill(deadline)
