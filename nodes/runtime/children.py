"""Starting link processes by fork, which shares the imported libraries.

Each child watches a pipe that only its parent holds open, so it ends when the parent does, even by SIGKILL.
"""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any, NoReturn, TypeAlias

from ..system.scheduling import waiting_its_turn
from ..wire.messages import FORWARDER, Topic
from .joining import NewSitting
from .plan import NodePlan
from .process import run_link

Emit: TypeAlias = Callable[[dict[str, Any]], None]

FAILED_STATUS = 1
NEW_SITTING_STATUS = 75
"""The link asks to be replaced by a new process, so that nothing of it reaches the new coordinator."""


def when_closed(descriptor: int, action: Callable[[], object]) -> None:
    def watch() -> None:
        with suppress(OSError):
            while os.read(descriptor, 4096):
                pass
        action()

    threading.Thread(target=watch, daemon=True).start()


def private_stdin() -> int:
    """Move standard input to a new descriptor, which is returned, and leave the null device there.

    On Windows, importing NumPy or SciPy hangs while another thread reads standard input (NumPy
    issue 24290), and a plug-in may import them at any time.
    """
    moved = os.dup(0)
    null = os.open(os.devnull, os.O_RDONLY)
    os.dup2(null, 0)
    os.close(null)
    return moved


def remove_sockets(forwarder: str) -> None:
    import_module("shutil").rmtree(os.path.dirname(forwarder), ignore_errors=True)


def _abandoned(forwarder: str | None) -> NoReturn:
    if forwarder is not None:
        remove_sockets(forwarder)
    os._exit(FAILED_STATUS)


def live_as_link(plan: NodePlan, topic: Topic, lifeline: int, emit: Emit) -> NoReturn:
    status = FAILED_STATUS
    try:
        # Ctrl-C reaches the whole process group; the parent decides what follows.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        when_closed(
            lifeline, partial(_abandoned, plan.forwarder if topic.link == FORWARDER else None)
        )
        with waiting_its_turn():
            error = run_link(plan, topic)
        if error:
            who = (
                {"event": "node_failed"}
                if topic.link == FORWARDER
                else {"event": "link_failed", "link": topic.link + 1}
            )
            emit(who | {"error": error})
        else:
            status = 0
    except NewSitting:
        status = NEW_SITTING_STATUS
    finally:
        os._exit(status)


class Forked:
    def __init__(self, plan: NodePlan, emit: Emit) -> None:
        self._plan = plan
        self._emit = emit
        self._lifeline, self._held = os.pipe()
        self._links: dict[int, int] = {}
        # The collector would otherwise touch every object in each child, and so copy its page.
        gc.freeze()

    def start(self, topic: Topic) -> None:
        if pid := os.fork():
            self._links[pid] = topic.link
        else:
            os.close(self._held)
            if "numpy.random" in sys.modules:
                # Each link would otherwise draw the same numbers from NumPy's global generator.
                sys.modules["numpy.random"].seed()
            live_as_link(self._plan, topic, self._lifeline, self._emit)

    def wait(self) -> tuple[int, int]:
        """The next link to end, and its exit status, which is negative for a signal."""
        while True:
            pid, status = os.wait()
            if pid in self._links:
                return self._links.pop(pid), os.waitstatus_to_exitcode(status)

    def kill_all(self) -> None:
        for pid in self._links:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        with suppress(ChildProcessError):
            while self._links:
                self.wait()
