"""Nodes that a launcher starts and ends: a process here, or ssh to one elsewhere. `nodes.host` is the other end."""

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
from typing import IO, Any, NamedTuple

from ...coordinator.session import NodeEvents
from ...nodes.runtime.children import FAILED_STATUS
from ...nodes.runtime.plan import NodePlan
from . import ssh

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_GRACE = 0.6
# By default sshd starts to drop connections when ten have not yet logged in, and a jump host gets them all.
_LOGINS_AT_ONCE = 8
_RETRY_PAUSES = (0.5, 1.0, 2.0, 4.0, 8.0)
# A new node's links must outrank all that went before, also those whose restart was lost with the connection.
_UNHEARD_RESTARTS = 16


class NodeCommand(NamedTuple):
    name: str
    command: list[str]
    plan: NodePlan
    remote: bool = False


def _lines(stream: IO[bytes] | None) -> Iterator[bytes]:
    if stream is not None:
        with stream:
            yield from stream


def _close_input(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        assert process.stdin is not None
        process.stdin.close()


class _Node:
    """`logins` is held from the start of ssh until it has logged in."""

    def __init__(
        self,
        node: NodeCommand,
        events: queue.SimpleQueue[dict[str, Any]],
        logins: threading.Semaphore,
    ) -> None:
        self._node = node
        self._events = events
        self._logins = logins
        self._links = {link + 1 for link in node.plan.links}
        self._last_words: deque[str] = deque(maxlen=5)
        self._process: subprocess.Popen[bytes] | None = None
        self._began = self._logged_in = False
        self._identity, self._incarnation = os.urandom(8).hex(), 0
        self._ending = threading.Event()
        self._starting = threading.Lock()
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        self._keeper.start()

    def _keep(self) -> None:
        pauses, restarts = iter(_RETRY_PAUSES), 0
        while True:
            status, error = self._run_once()
            if (
                self._began
                and status not in (0, FAILED_STATUS)
                and restarts < self._node.plan.restarts
            ):
                if self._ending.is_set() or not self._links:
                    return
                restarts += 1
                self._incarnation += _UNHEARD_RESTARTS
                self._report("node_restarted", status=status)
            elif not self._logged_in and ssh.turned_away(error) and (pause := next(pauses, None)):
                # Those that were turned away together must not come back together.
                self._ending.wait(pause * random.SystemRandom().uniform(0.5, 1.5))
            else:
                if self._links:
                    self._report(
                        "node_failed",
                        links=sorted(self._links),
                        error=f"{self._node.name}: {error}",
                    )
                return

    def _start(self) -> subprocess.Popen[bytes]:
        with self._starting:
            if self._ending.is_set():
                raise OSError(0, "the run has ended")
            # In a session of its own the node does not get the terminal's Ctrl-C, so the run can end in order.
            self._process = subprocess.Popen(
                self._node.command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE if self._node.remote else None,
                env=os.environ | ONE_THREAD,
                start_new_session=True,
            )
            return self._process

    def _run_once(self) -> tuple[int, str]:
        """Follow the node to its end. Returns its status, and why it ended."""
        self._began, self._logged_in = False, not self._node.remote
        self._last_words.clear()
        self._logins.acquire()
        try:
            process = self._start()
        except OSError as error:
            self._logins.release()
            return FAILED_STATUS, f"cannot start {self._node.command[0]}: {error.strerror}"
        errors = threading.Thread(target=self._follow_errors, args=(process,), daemon=True)
        errors.start()
        self._follow(process)
        status = process.wait()
        errors.join(_GRACE)
        _close_input(process)
        return status, " ".join(filter(None, self._last_words)) or f"it ended with status {status}"

    def _follow_errors(self, process: subprocess.Popen[bytes]) -> None:
        lines = (line.decode(errors="replace").strip() for line in _lines(process.stderr))
        for line in lines:
            if line.endswith(ssh.LOGGED_IN):
                self._logged_in = True
                break
            self._last_words.append(line[:500])
        self._logins.release()
        for line in lines:
            self._last_words.append(line[:500])

    def _follow(self, process: subprocess.Popen[bytes]) -> None:
        links = self._links
        own = sorted(link - 1 for link in links)
        plan = replace(
            self._node.plan, links=own, identity=self._identity, first_incarnation=self._incarnation
        )
        assert process.stdin is not None
        with suppress(OSError, ValueError):
            # Keys travel here, where no other user can see them, and never on a command line.
            process.stdin.write(f"{plan.to_json()}\n".encode())
            process.stdin.flush()
        for line in _lines(process.stdout):
            # A login script may print anything, and a node speaks only for its own links.
            with suppress(ValueError):
                match json.loads(line):
                    case {"event": "node_started"}:
                        self._began = True
                    case {"event": "forwarder_restarted", "status": int(status)}:
                        self._report("forwarder_restarted", status=status)
                    case {"event": "node_failed", "error": str(error)}:
                        self._last_words.append(error)
                    case {"event": "link_failed", "link": int(link), "error": str(error)} if (
                        link in links
                    ):
                        self._report("link_failed", link=link, error=error)
                    case {"event": "link_restarted", "link": int(link), "status": int(status)} if (
                        link in links
                    ):
                        self._incarnation += 1
                        self._report("link_restarted", link=link, status=status)
                    case {
                        "event": "link_lost",
                        "link": int(link),
                        "status": int(status),
                        "restarts": int(restarts),
                    }:
                        if link in links:
                            links.remove(link)
                            self._report("link_lost", link=link, status=status, restarts=restarts)
                    case _:
                        pass

    def _report(self, event: str, **details: Any) -> None:
        self._events.put({"event": event, "node": self._node.name, **details})

    def ask_to_end(self) -> None:
        with self._starting:
            self._ending.set()
        if self._process is not None:
            _close_input(self._process)

    def end(self, deadline: float) -> None:
        if (process := self._process) is not None:
            try:
                process.wait(max(0.0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()
                process.wait()
        self._keeper.join(_GRACE)


@contextmanager
def managed_nodes(commands: list[NodeCommand]) -> Generator[NodeEvents]:
    events: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    nodes: list[_Node] = []
    logins = threading.Semaphore(_LOGINS_AT_ONCE)

    def pending() -> Iterator[dict[str, Any]]:
        while not events.empty():
            yield events.get()

    try:
        for command in commands:
            nodes.append(_Node(command, events, logins))
        yield pending
    finally:
        for node in nodes:
            node.ask_to_end()
        deadline = time.monotonic() + _GRACE
        for node in nodes:
            node.end(deadline)
