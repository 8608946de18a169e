"""The first contact with the coordinator, and a plain reason when it fails."""

import struct
import time
from contextlib import suppress
from socket import create_connection
from typing import TypeVar

import zmq

from .. import VERSION
from ..base.errors import SinrlabError
from ..wire.addresses import Address
from ..wire.messages import (
    CENSUS,
    PROTOCOL,
    TOPIC_BYTES,
    BadMessage,
    Message,
    Refused,
    Route,
    Setup,
    Size,
    Stop,
    Topic,
    decode,
)
from ..wire.sockets import Context, Socket, connect, new_socket, timeout_ms
from .plan import NodePlan

_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
# One failure can be a coordinator that was starting or stopping.
_FAILURES_TO_BELIEVE = 3
_GREETING, _GREETING_SECONDS = b"\xff", 2.0
_Answer = TypeVar("_Answer", Setup, Size, Route)


class RunEnded(Exception):
    """The coordinator has ended the run. The argument is its error, or ""."""


class NewSitting(Exception):
    """Another coordinator process has taken the address, and knows nothing of what this link holds."""


def check_sitting(joined: Setup | Route, offered: Setup | Route) -> None:
    if offered.sitting == joined.sitting:
        return
    if isinstance(joined, Route) or isinstance(offered, Route):
        raise NewSitting
    # The node's share of the links was chosen for one size of network.
    if (size := offered.settings.get("network_size")) != joined.settings["network_size"]:
        raise RunEnded(
            f"another run, of {size} links, has taken its address; start this node again to join that"
        )
    raise NewSitting


def _is_listening(coordinator: Address) -> bool:
    """A tunnel with nothing behind it also takes a connection and drops it, but only ZeroMQ greets first."""
    if coordinator.port is None:
        return True
    with (
        suppress(OSError),
        create_connection((coordinator.host, coordinator.port), _GREETING_SECONDS) as connection,
    ):
        return connection.recv(1) == _GREETING
    return False


def _judge(event: int, failures: int, plan: NodePlan) -> None:
    if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
        raise SinrlabError(
            f"the coordinator at {plan.coordinator} does not allow this node's key; add it to --allow"
        )
    if failures >= _FAILURES_TO_BELIEVE or event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
        hint = (
            "the coordinator's key is wrong, or it runs with --insecure"
            if plan.keys
            else "it may require keys"
        )
        raise SinrlabError(
            f"the handshake with {plan.coordinator} failed: {hint}; check --key and --server-key"
        )


def _answer(socket: Socket) -> Message | None:
    """The next message, unless it ends the attempt or makes no sense."""
    try:
        message = decode(socket.recv()[TOPIC_BYTES:])
    except BadMessage:
        return None
    if isinstance(message, Refused):
        own = (
            f" (this node: sinrlab {VERSION}, protocol {PROTOCOL})"
            if "version" in message.reason
            else ""
        )
        raise SinrlabError(f"the coordinator refused: {message.reason}{own}")
    if isinstance(message, Stop):
        raise RunEnded(message.error)
    return message


def subscribe(
    socket: Socket,
    plan: NodePlan,
    topic: Topic,
    wanted: type[_Answer],
    monitor: "Socket | None" = None,
) -> _Answer:
    """Subscribe to the topic, which claims its link, and wait for the answer."""
    socket.subscribe(topic.pack())
    connect(socket, *plan.way_in(topic))
    poller = zmq.Poller()
    for watched in filter(None, (socket, monitor)):
        poller.register(watched, zmq.POLLIN)
    deadline, failures = time.monotonic() + plan.wait, 0
    while (left := deadline - time.monotonic()) > 0:
        ready = dict(poller.poll(timeout_ms(left)))
        if socket in ready and isinstance(answer := _answer(socket), wanted):
            return answer
        if monitor is not None and monitor in ready:
            failures = failures + 1 if _is_listening(plan.coordinator) else 0
            _judge(struct.unpack_from("=H", monitor.recv_multipart()[0])[0], failures, plan)
    raise SinrlabError(
        f"no coordinator answered at {plan.coordinator} within {plan.wait:g} s; "
        "check the address and any firewall, or wait longer with --wait"
    )


def _await_uplink(uplink: Socket, downlink: Socket, joined: Setup | Route, seconds: float) -> bool:
    """Wait until the coordinator subscribes to the link's reports: anything sent before that would be lost."""
    poller = zmq.Poller()
    for watched in (uplink, downlink):
        poller.register(watched, zmq.POLLIN)
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        ready = dict(poller.poll(timeout_ms(left)))
        if uplink in ready:
            return True
        if downlink in ready and isinstance(offered := _answer(downlink), Setup | Route):
            check_sitting(joined, offered)
    return False


def census(plan: NodePlan) -> int:
    """Wait for the coordinator, try the keys, and ask how many links there are. No context is left to be forked."""
    context: Context = zmq.Context()
    with (
        context,
        new_socket(context, zmq.SUB) as socket,
        socket.get_monitor_socket(_HANDSHAKE_FAILED) as monitor,
    ):
        try:
            return subscribe(socket, plan, Topic(CENSUS, bytes(8)), Size, monitor).links
        finally:
            socket.disable_monitor()


def open_uplink(
    context: Context, downlink: Socket, plan: NodePlan, topic: Topic, joined: Setup | Route
) -> Socket:
    uplink, way = new_socket(context, zmq.XPUB), plan.way_in(topic, joined.report_port)
    connect(uplink, *way)
    if not _await_uplink(uplink, downlink, joined, plan.wait):
        raise SinrlabError(
            f"cannot reach the coordinator's report port, {way[0]}; see its --report-port"
        )
    return uplink
