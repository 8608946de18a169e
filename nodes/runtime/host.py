"""A node: the parent of one machine's link processes. It starts them, restarts those killed, and ends with them.

It has imported NumPy and pyzmq but holds no scenario and no ZeroMQ context, so forking from it is cheap and safe.
Run as a module it is managed by a launcher: the plan comes on standard input, whose end is the order to stop, and
events go to standard output as JSON lines.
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
from importlib import import_module
from typing import Any

import zmq

from ..link.warm_up import trace_ahead
from ..plugins.code_in_use import REGISTRIES
from ..system.streams import guard_streams
from ..wire.addresses import private_ipc_folder
from ..wire.messages import FORWARDER, Topic
from .children import (
    FAILED_STATUS,
    NEW_SITTING_STATUS,
    Emit,
    Forked,
    live_as_link,
    private_stdin,
    remove_sockets,
    when_closed,
)
from .plan import NodePlan
from .process import KILLED_ON_REQUEST

THIS_PROCESS = os.urandom(16)
_FEWEST_LINKS_TO_SHARE_A_TRACE = 8


def register_packed(packed: str) -> None:
    """Register the classes that the user's own launcher has pickled; nothing from the network comes here."""
    origin, search_path, pickled = pickle.loads(base64.b64decode(packed))
    if origin == THIS_PROCESS:
        # Unpickling would overwrite the attributes of the user's own classes with copies.
        return
    sys.path += [entry for entry in search_path if entry not in sys.path]
    for (noun, name), plugin in pickle.loads(pickled).items():
        REGISTRIES[noun].register(name, plugin)


def load_installed_plugins() -> None:
    """A node that faces a network does this first, so that no name that it is sent can cause an import."""
    for registry in REGISTRIES.values():
        registry.load_installed()


def host_links(plan: NodePlan, emit: Emit) -> bool:
    """Run the links to their end. Returns whether all ended well."""
    spawn = not hasattr(os, "fork") or os.environ.get("SINRLAB_START_METHOD") == "spawn"
    if plan.forwards and len(plan.links) > 1 and not spawn and zmq.has("ipc"):
        plan = replace(plan, forwarder=f"{private_ipc_folder()}/f")
    if not spawn and len(plan.links) >= _FEWEST_LINKS_TO_SHARE_A_TRACE:
        trace_ahead()
    # Every link pays for a share of what is imported here, so what is rarely needed is imported late.
    children = (import_module(".spawned", __package__).Spawned if spawn else Forked)(plan, emit)
    try:
        return _keep_alive(plan, children, emit)
    finally:
        children.kill_all()
        if plan.forwarder is not None:
            remove_sockets(plan.forwarder)


def _keep_alive(plan: NodePlan, children: Forked, emit: Emit) -> bool:
    node = bytes.fromhex(plan.identity) if plan.identity else os.urandom(8)
    everyone = [FORWARDER] * bool(plan.forwarder) + plan.links
    running = {link: Topic(link, node, plan.first_incarnation) for link in everyone}
    restarts = dict.fromkeys(everyone, 0)
    all_well = True
    for topic in running.values():
        children.start(topic)
    while len(running) > (FORWARDER in running):
        link, status = children.wait()
        topic = running.pop(link)
        # A process that ends with an error of its own has reported it, and would only meet it again.
        killed = status not in (0, FAILED_STATUS, NEW_SITTING_STATUS)
        if status == NEW_SITTING_STATUS:
            restarts[link] = 0
            emit(
                {"event": "node_renewed"}
                if link == FORWARDER
                else {"event": "link_renewed", "link": link + 1}
            )
        elif status == KILLED_ON_REQUEST or (killed and restarts[link] < plan.restarts):
            restarts[link] += status != KILLED_ON_REQUEST
            who = (
                {"event": "forwarder_restarted"}
                if link == FORWARDER
                else {"event": "link_restarted", "link": link + 1}
            )
            emit(who | {"status": status})
        elif link == FORWARDER:
            if killed:
                emit(
                    {
                        "event": "node_failed",
                        "error": f"its forwarder ended with status {status}, and no restart is left",
                    }
                )
            return all_well and status == 0
        else:
            if status != 0:
                all_well = False
                emit(
                    {
                        "event": "link_lost",
                        "link": link + 1,
                        "status": status,
                        "restarts": restarts[link],
                    }
                )
            continue
        running[link] = topic._replace(incarnation=topic.incarnation + 1)
        children.start(running[link])
    return all_well


def _load_plugins(plan: NodePlan, local: bool) -> None:
    if not local:
        load_installed_plugins()
    if plan.plugins is not None:
        register_packed(plan.plugins)


def managed(local: bool, one_link: bool = False) -> int:
    """Only a `local` launcher, which started this process itself, may pass code to it."""
    guard_streams(results_on_stdout=False)
    events = os.dup(1)
    # Whatever a plug-in prints must not be taken for an event.
    os.dup2(2, 1)

    def emit(event: dict[str, Any]) -> None:
        with suppress(BrokenPipeError):
            os.write(events, f"{json.dumps(event)}\n".encode())

    plan = NodePlan.from_json(sys.stdin.buffer.readline())
    plan = plan if local else replace(plan, plugins=None, scratch=None)
    if one_link:
        _load_plugins(plan, local=False)
        topic = Topic.unpack(bytes.fromhex(sys.stdin.buffer.readline().decode()))
        live_as_link(plan, topic, private_stdin(), emit)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    abandoned = threading.Event()

    def stop() -> None:
        abandoned.set()
        os.kill(os.getpid(), signal.SIGTERM)

    try:
        lifeline = private_stdin()
        # Before a thread blocks on the pipe; see `private_stdin`.
        _load_plugins(plan, local)
        when_closed(lifeline, stop)
        emit({"event": "node_started"})
        return 0 if host_links(plan, emit) else FAILED_STATUS
    except KeyboardInterrupt:
        return 0
    except Exception as error:
        emit({"event": "node_failed", "error": f"{type(error).__name__}: {error}"})
        return FAILED_STATUS
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if plan.scratch is not None and abandoned.is_set():
            import_module("shutil").rmtree(plan.scratch, ignore_errors=True)


if __name__ == "__main__":
    os._exit(managed(local=True, one_link="--one-link" in sys.argv))
