"""The first contact with the coordinator, and a plain reason when it fails.

A process joins in two steps. It subscribes on the *downlink* and waits for the answer, which names
the port for reports. It then connects its *uplink* there.
"""

import struct
import time
from collections.abc import Iterator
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
_FIRST_BYTE_OF_GREETING = b"\xff"
_GREETING_SECONDS = 2.0
_Answer = TypeVar("_Answer", Setup, Size, Route)


class RunEnded(Exception):
    """The coordinator has ended the run. The argument is its error, or ""."""


class NewSession(Exception):
    """Another coordinator has taken the address, and knows nothing of this process's state."""


def check_session(joined: Setup | Route, offered: Setup | Route) -> None:
    """Raise an exception if a message comes from another session than the one that was joined."""
    if offered.sitting == joined.sitting:
        return
    if isinstance(joined, Setup) and isinstance(offered, Setup):
        # The node's links were chosen for one size of network.
        size = offered.settings.get("network_size")
        if size != joined.settings["network_size"]:
            raise RunEnded(
                f"another run, of {size} links, has taken its address; "
                "start this node again to join that"
            )
    raise NewSession


def _is_listening(coordinator: Address) -> bool:
    """Whether ZeroMQ answers at the address, rather than a tunnel with nothing behind it.

    Such a tunnel also accepts a connection and drops it, but only ZeroMQ sends a greeting first.
    """
    if coordinator.port is None:
        return True
    try:
        with create_connection((coordinator.host, coordinator.port), _GREETING_SECONDS) as probe:
            return probe.recv(1) == _FIRST_BYTE_OF_GREETING
    except OSError:
        return False


def _raise_if_hopeless(event: int, failures: int, plan: NodePlan) -> None:
    """After a failed handshake, raise an error unless it is worth trying again."""
    if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
        raise SinrlabError(
            f"the coordinator at {plan.coordinator} does not allow this node's key; "
            "add it to --allow"
        )
    if failures >= _FAILURES_TO_BELIEVE or event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
        hint = "it may require keys"
        if plan.keys:
            hint = "the coordinator's key is wrong, or it runs with --insecure"
        raise SinrlabError(
            f"the handshake with {plan.coordinator} failed: {hint}; check --key and --server-key"
        )


def _receive(socket: Socket) -> Message | None:
    """The next message, or None if it is malformed. A refusal or a stop raises an exception."""
    try:
        message = decode(socket.recv()[TOPIC_BYTES:])
    except BadMessage:
        return None
    if isinstance(message, Refused):
        error = f"the coordinator refused: {message.reason}"
        if "version" in message.reason:
            error += f" (this node: sinrlab {VERSION}, protocol {PROTOCOL})"
        raise SinrlabError(error)
    if isinstance(message, Stop):
        raise RunEnded(message.error)
    return message


def _readable_sockets(sockets: list[Socket], seconds: float) -> Iterator[list[Socket]]:
    """Yield the sockets that have something to read, again and again until the time is up."""
    poller = zmq.Poller()
    for socket in sockets:
        poller.register(socket, zmq.POLLIN)
    deadline = time.monotonic() + seconds
    while (seconds_left := deadline - time.monotonic()) > 0:
        yield [socket for socket, _ in poller.poll(timeout_ms(seconds_left))]


def subscribe(
    socket: Socket,
    plan: NodePlan,
    topic: Topic,
    wanted: type[_Answer],
    monitor: "Socket | None" = None,
) -> _Answer:
    """Subscribe to the topic, which claims its link, and wait for the `wanted` kind of answer.

    Args:
        monitor: A ZeroMQ monitor of the socket's failed handshakes, to explain wrong keys.
    """
    socket.subscribe(topic.pack())
    target = plan.target_of(topic)
    connect(socket, target.address, target.keys, target.server_key)
    failures = 0
    for readable in _readable_sockets([socket, monitor] if monitor else [socket], plan.wait):
        if socket in readable:
            answer = _receive(socket)
            if isinstance(answer, wanted):
                return answer
        if monitor is not None and monitor in readable:
            failures = failures + 1 if _is_listening(plan.coordinator) else 0
            (event,) = struct.unpack_from("=H", monitor.recv_multipart()[0])
            _raise_if_hopeless(event, failures, plan)
    raise SinrlabError(
        f"no coordinator answered at {plan.coordinator} within {plan.wait:g} s; "
        "check the address and any firewall, or wait longer with --wait"
    )


def open_uplink(
    context: Context, downlink: Socket, plan: NodePlan, topic: Topic, joined: Setup | Route
) -> Socket:
    """Connect the socket for reports, and wait until the coordinator has subscribed to it.

    Anything sent before that would be lost.
    """
    uplink = new_socket(context, zmq.XPUB)
    target = plan.target_of(topic)
    address = target.address.beside("up", joined.report_port)
    connect(uplink, address, target.keys, target.server_key)
    for readable in _readable_sockets([uplink, downlink], plan.wait):
        if uplink in readable:
            return uplink
        if downlink in readable:
            message = _receive(downlink)
            if isinstance(message, Setup | Route):
                check_session(joined, message)
    raise SinrlabError(
        f"cannot reach the coordinator's report port, {address}; see its --report-port"
    )


def census(plan: NodePlan) -> int:
    """Wait for the coordinator, try the keys, and return how many links there are.

    It leaves no ZeroMQ context behind, so the caller can fork afterwards.
    """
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
