"""Nodes that a launcher starts and ends: a process here, or ssh to one elsewhere. `nodes.host` is the other end."""

import json
import os
import queue
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from ...coordinator.session import NodeEvents
from ...nodes.base.errors import SinrlabError
from ...nodes.runtime.plan import NodePlan

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_GRACE = 0.6


class NodeCommand(NamedTuple):
    name: str
    command: list[str]
    plan: NodePlan
    remote: bool = False


class _Node:
    def __init__(self, node: NodeCommand, events: queue.SimpleQueue[dict[str, Any]]) -> None:
        self._node = node
        self._events = events
        self._last_words: deque[str] = deque(maxlen=5)
        try:
            # In a session of its own the node does not get the terminal's Ctrl-C, so the run can end in order.
            self.process = subprocess.Popen(
                node.command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE if node.remote else None,
                env=os.environ | ONE_THREAD,
                start_new_session=True,
            )
        except OSError as error:
            raise SinrlabError(f"cannot start {node.command[0]}: {error.strerror}") from None
        self._errors = threading.Thread(target=self._follow_errors, daemon=True)
        self._errors.start()
        self._reader = threading.Thread(target=self._follow, daemon=True)
        self._reader.start()

    def _follow_errors(self) -> None:
        for line in self.process.stderr or ():
            self._last_words.append(line.decode(errors="replace").strip()[:500])

    def _follow(self) -> None:
        process, links = self.process, {link + 1 for link in self._node.plan.links}
        assert process.stdin is not None
        with suppress(OSError, ValueError):
            # Keys travel here, where no other user can see them, and never on a command line.
            process.stdin.write(f"{self._node.plan.to_json()}\n".encode())
            process.stdin.flush()
        for line in process.stdout or ():
            # A login script may print anything, and a node speaks only for its own links.
            with suppress(ValueError):
                match json.loads(line):
                    case {"event": "node_failed", "error": str(error)}:
                        self._last_words.append(error)
                    case {"event": "link_failed", "link": int(link), "error": str(error)} if link in links:
                        self._report("link_failed", link=link, error=error)
                    case {"event": "link_restarted", "link": int(link), "status": int(status)} if link in links:
                        self._report("link_restarted", link=link, status=status)
                    case {"event": "link_lost", "link": int(link), "status": int(status), "restarts": int(restarts)}:
                        if link in links:
                            links.remove(link)
                            self._report("link_lost", link=link, status=status, restarts=restarts)
                    case _:
                        pass
        status = process.wait()
        self._errors.join(_GRACE)
        if links:
            error = " ".join(filter(None, self._last_words)) or f"it ended with status {status}"
            self._report("node_failed", links=sorted(links), error=f"{self._node.name}: {error}")

    def _report(self, event: str, **details: Any) -> None:
        self._events.put({"event": event, "node": self._node.name, **details})

    def ask_to_end(self) -> None:
        with suppress(OSError):
            assert self.process.stdin is not None
            self.process.stdin.close()

    def end(self, deadline: float) -> None:
        try:
            self.process.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL) if os.name == "posix" else self.process.kill()
            self.process.wait()
        self._reader.join(_GRACE)
        for stream, reader in ((self.process.stdout, self._reader), (self.process.stderr, self._errors)):
            if stream is not None and not reader.is_alive():
                stream.close()


@contextmanager
def managed_nodes(commands: list[NodeCommand]) -> Generator[NodeEvents]:
    events: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    nodes: list[_Node] = []

    def pending() -> Iterator[dict[str, Any]]:
        while not events.empty():
            yield events.get()

    try:
        for command in commands:
            nodes.append(_Node(command, events))
        yield pending
    finally:
        for node in nodes:
            node.ask_to_end()
        deadline = time.monotonic() + _GRACE
        for node in nodes:
            node.end(deadline)
