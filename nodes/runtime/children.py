"""Starting link processes by fork, which shares the imported libraries.

Each child watches its *lifeline*, a pipe that only its parent holds open. It therefore ends when
the parent does, even by SIGKILL.
"""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, Protocol, TypeAlias

from ..system.scheduling import batch_scheduling
from ..system.threads import use_one_thread
from ..wire.messages import FORWARDER, Topic
from .joining import NewSession
from .plan import NodePlan
from .process import run_link

Emit: TypeAlias = Callable[[dict[str, Any]], None]
"""Reports an event to whoever started the node."""

FAILED_STATUS = 1
NEW_SESSION_STATUS = 75
"""The exit status of a child that asks to be replaced, so that none of its state reaches a new
coordinator."""


class Children(Protocol):
    """The processes of a node, however they are started."""

    def start(self, topic: Topic) -> None:
        """Start the process of a link, or of the forwarder."""

    def wait(self) -> tuple[int, int]:
        """The next link to end, and its exit status, which is negative for a signal."""
        ...

    def kill_all(self) -> None: ...


def when_closed(descriptor: int, action: Callable[[], object]) -> None:
    """Call `action` on a new thread, once the other end of this pipe has been closed."""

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


def remove_folder(folder: str) -> None:
    import shutil  # Here, so that link processes do not load it.

    shutil.rmtree(folder, ignore_errors=True)


def run_child(plan: NodePlan, topic: Topic, lifeline: int, emit: Emit) -> NoReturn:
    """The whole life of a child process, which is a link or the forwarder."""
    is_forwarder = topic.link == FORWARDER

    def exit_as_orphan() -> NoReturn:
        if is_forwarder and plan.forwarder is not None:
            remove_folder(os.path.dirname(plan.forwarder))
        os._exit(FAILED_STATUS)

    status = FAILED_STATUS
    try:
        # Ctrl-C reaches the whole process group; the parent decides what follows.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        use_one_thread()
        when_closed(lifeline, exit_as_orphan)
        with batch_scheduling():
            error = run_link(plan, topic)
        if not error:
            status = 0
        elif is_forwarder:
            emit({"event": "node_failed", "error": error})
        else:
            emit({"event": "link_failed", "link": topic.link + 1, "error": error})
    except NewSession:
        status = NEW_SESSION_STATUS
    finally:
        os._exit(status)


class ForkedChildren:
    """`Children` that are forked from this process."""

    def __init__(self, plan: NodePlan, emit: Emit) -> None:
        self._plan = plan
        self._emit = emit
        self._lifeline, self._parents_end = os.pipe()
        self._link_of_pid: dict[int, int] = {}
        # The collector would otherwise touch every object in each child, and so copy its page.
        gc.freeze()

    def start(self, topic: Topic) -> None:
        pid = os.fork()
        if pid != 0:
            self._link_of_pid[pid] = topic.link
            return
        os.close(self._parents_end)
        if "numpy.random" in sys.modules:
            # Each link would otherwise draw the same numbers from NumPy's global generator.
            sys.modules["numpy.random"].seed()
        run_child(self._plan, topic, self._lifeline, self._emit)

    def wait(self) -> tuple[int, int]:
        while True:
            pid, status = os.wait()
            if pid in self._link_of_pid:
                return self._link_of_pid.pop(pid), os.waitstatus_to_exitcode(status)

    def kill_all(self) -> None:
        for pid in self._link_of_pid:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        with suppress(ChildProcessError):
            while self._link_of_pid:
                self.wait()
