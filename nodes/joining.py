"""The first contact with the coordinator, and a plain reason when it fails."""

import struct
import time
from typing import Any

import zmq

from . import VERSION
from .errors import SinrlabError
from .plan import NodePlan
from .wire.messages import CENSUS, PROTOCOL, REFUSED, SETUP, SIZE, STOP, TOPIC_BYTES, BadMessage, Topic, decode
from .wire.sockets import Context, Socket, connect, new_socket

_HANDSHAKE_FAILED = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
# One failure can be a coordinator that was starting or stopping.
_FAILURES_TO_BELIEVE = 3


class RunEnded(Exception):
    """The coordinator has ended the run. The argument is its error, or ""."""


def _judge(event: int, failures: int, plan: NodePlan) -> None:
    if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
        raise SinrlabError(f"the coordinator at {plan.coordinator} does not allow this node's key; add it to --allow")
    if failures >= _FAILURES_TO_BELIEVE or event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
        hint = "the coordinator's key is wrong, or it runs with --insecure" if plan.keys else "it may require keys"
        raise SinrlabError(f"the handshake with {plan.coordinator} failed: {hint}; check --key and --server-key")


def subscribe(context: Context, plan: NodePlan, topic: Topic) -> tuple[Socket, Any]:
    """Subscribe to the topic, which claims its link. Returns the socket and the setup, or for a census the size."""
    socket = new_socket(context, zmq.SUB)
    monitor = socket.get_monitor_socket(_HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_FAILED_AUTH)
    socket.subscribe(topic.pack())
    connect(socket, plan.coordinator, plan.keys, plan.server_key)
    poller = zmq.Poller()
    poller.register(socket, zmq.POLLIN)
    poller.register(monitor, zmq.POLLIN)
    deadline, failures = time.monotonic() + plan.wait, 0
    try:
        while (left := deadline - time.monotonic()) > 0:
            ready = dict(poller.poll(int(1000 * left) + 1))
            if socket in ready:
                try:
                    _, kind, *fields = decode(socket.recv()[TOPIC_BYTES:])
                except BadMessage:
                    continue
                if kind == REFUSED:
                    own = f" (this node: sinrlab {VERSION}, protocol {PROTOCOL})" if "version" in fields[0] else ""
                    raise SinrlabError(f"the coordinator refused: {fields[0]}{own}")
                if kind == STOP:
                    raise RunEnded(fields[0])
                if kind == (SIZE if topic.link == CENSUS else SETUP):
                    return socket, fields[0]
            elif monitor in ready:
                failures += 1
                _judge(struct.unpack_from("=H", monitor.recv_multipart()[0])[0], failures, plan)
    finally:
        socket.disable_monitor()
        monitor.close(linger=0)
    raise SinrlabError(
        f"no coordinator answered at {plan.coordinator} within {plan.wait:g} s; "
        "check the address and any firewall, or wait longer with --wait"
    )


def census(plan: NodePlan) -> int:
    """Wait for the coordinator and ask how many links there are. No context outlives this, so forking stays safe."""
    context: Context = zmq.Context()
    try:
        socket, size = subscribe(context, plan, Topic(CENSUS, bytes(8)))
        socket.close()
        return size
    finally:
        context.destroy(linger=0)
