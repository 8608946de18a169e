"""A node: the parent of one machine's link processes.

It has imported NumPy and pyzmq but holds no scenario and no ZeroMQ context, so forking from it is
cheap and safe.

Run as a module, it is *managed* by a launcher. The plan comes on standard input, whose end is the
order to stop, and events go to standard output as JSON lines.
"""

import base64
import json
import os
import pickle
import signal
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from typing import Any

import zmq

from ..link.warm_up import trace_ahead
from ..plugins.code_in_use import REGISTRIES
from ..system.streams import guard_streams
from ..system.threads import thread_count
from ..wire.addresses import private_ipc_folder
from ..wire.messages import Topic
from .children import (
    FAILED_STATUS,
    Children,
    Emit,
    ForkedChildren,
    private_stdin,
    remove_folder,
    run_child,
    when_closed,
)
from .plan import NodePlan
from .supervisor import Supervisor

THIS_PROCESS = os.urandom(16)
"""A random token, by which a process knows the plug-ins that it has pickled itself."""
# For this many links, it pays to trace the usual rules once, before forking.
_FEWEST_LINKS_TO_TRACE_AHEAD = 8


def register_packed(packed: str) -> None:
    """Register the classes that the user's launcher has pickled. Never pass it network data."""
    origin, search_path, pickled = pickle.loads(base64.b64decode(packed))
    if origin == THIS_PROCESS:
        # Unpickling would overwrite the attributes of the user's own classes with copies.
        return
    sys.path += [entry for entry in search_path if entry not in sys.path]
    for (noun, name), plugin in pickle.loads(pickled).items():
        REGISTRIES[noun].register(name, plugin)


def load_plugins(plan: NodePlan, installed: bool) -> bool:
    """Load the plan's plug-ins, and return whether it is still safe to fork.

    It is not if one of them has started threads, as a model's library may. A forked child would
    lack those threads, and wait for them for ever.

    Args:
        installed: Import every installed one too, so that no name from the network causes that.
    """
    threads_before = thread_count()
    if installed:
        for registry in REGISTRIES.values():
            registry.load_installed()
    if plan.plugins is not None:
        register_packed(plan.plugins)
    return thread_count() == threads_before


def host_links(plan: NodePlan, emit: Emit, may_fork: bool) -> bool:
    """Run the links to their end. Returns whether all ended well."""
    children: Children
    if may_fork and hasattr(os, "fork") and os.environ.get("SINRLAB_START_METHOD") != "spawn":
        if plan.forwards and len(plan.links) > 1 and zmq.has("ipc"):
            plan = replace(plan, forwarder=f"{private_ipc_folder()}/f")
        if len(plan.links) >= _FEWEST_LINKS_TO_TRACE_AHEAD:
            trace_ahead()
        children = ForkedChildren(plan, emit)
    else:
        # What this process imports takes memory in every forked link, so this is imported late.
        from .spawned import SpawnedChildren

        children = SpawnedChildren(plan, emit)
    try:
        return Supervisor(plan, children, emit).run()
    finally:
        children.kill_all()
        if plan.forwarder is not None:
            remove_folder(os.path.dirname(plan.forwarder))


def _take_stdout_for_events() -> Emit:
    """Keep standard output for events. Whatever a plug-in prints goes to standard error."""
    guard_streams(results_on_stdout=False)
    events = os.dup(1)
    os.dup2(2, 1)

    def emit(event: dict[str, Any]) -> None:
        with suppress(BrokenPipeError):
            os.write(events, f"{json.dumps(event)}\n".encode())

    return emit


def managed(local: bool, one_link: bool = False) -> int:
    """Be a node that a launcher manages, and return the exit status.

    Args:
        local: Whether the launcher has started this process itself. Only then may it pass code,
            or name a folder to remove.
        one_link: Be a spawned child instead, whose topic follows the plan on standard input.
    """
    emit = _take_stdout_for_events()
    plan = NodePlan.from_json(sys.stdin.buffer.readline())
    if not local:
        plan = replace(plan, plugins=None, scratch=None)
    if one_link:
        load_plugins(plan, installed=True)
        topic = Topic.unpack(bytes.fromhex(sys.stdin.buffer.readline().decode()))
        run_child(plan, topic, private_stdin(), emit)

    # SIGTERM now raises KeyboardInterrupt, which also ends a wait for the children.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    launcher_has_left = threading.Event()

    def stop() -> None:
        launcher_has_left.set()
        os.kill(os.getpid(), signal.SIGTERM)

    try:
        lifeline = private_stdin()
        # This comes before a thread blocks on the pipe; see `private_stdin`.
        may_fork = load_plugins(plan, installed=not local)
        when_closed(lifeline, stop)
        emit({"event": "node_started"})
        return 0 if host_links(plan, emit, may_fork) else FAILED_STATUS
    except KeyboardInterrupt:
        return 0
    except Exception as error:
        emit({"event": "node_failed", "error": f"{type(error).__name__}: {error}"})
        return FAILED_STATUS
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if plan.scratch is not None and launcher_has_left.is_set():
            remove_folder(plan.scratch)


if __name__ == "__main__":
    os._exit(managed(local=True, one_link="--one-link" in sys.argv))
