"""ZeroMQ sockets with the settings that every one of ours needs, and CURVE where keys are given."""

import math
import os
import socket as plain
import stat
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import zmq

from ..base.errors import SinrlabError
from .addresses import Address

Socket: TypeAlias = "zmq.Socket[bytes]"
Context: TypeAlias = "zmq.Context[zmq.Socket[bytes]]"

_QUEUE = 64
_GIVE_UP_MS = 5000
_LONGEST_MS = 2**31 - 1


class KeyPair(NamedTuple):
    """Z85 text."""

    public: str
    secret: str

    def __repr__(self) -> str:
        return f"KeyPair(public={self.public!r})"


def new_key_pair() -> KeyPair:
    public, secret = zmq.curve_keypair()
    return KeyPair(public.decode(), secret.decode())


def allow_descriptors(needed: int, purpose: str) -> None:
    """Raise the soft limit if it is too low: libzmq aborts the process when it runs out."""
    if os.name != "posix":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            raise SinrlabError(
                f"{purpose} needs {needed} open files, but the hard limit is {hard}; "
                f"raise it (ulimit -n {needed}, or nofile in limits.conf)"
            ) from None


def timeout_ms(seconds: float | None) -> int:
    """As ZeroMQ takes it. None means for ever, and so does a time that it cannot count, which is over 24 days."""
    return (
        -1
        if seconds is None or 1000 * seconds >= _LONGEST_MS
        else max(0, math.ceil(1000 * seconds))
    )


def new_socket(context: Context, kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    # Everything that matters is sent again until it is answered, so a stopped peer needs no long queue.
    socket.sndhwm = _QUEUE
    # A subscriber never writes, so only a probe can tell it that the other end has dropped the connection.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 2, 1
    # After a long partition, a new connection is quicker than TCP's backed-off retries.
    socket.tcp_maxrt = socket.connect_timeout = _GIVE_UP_MS
    return socket


def connect(socket: Socket, address: Address, keys: KeyPair | None, server_key: str | None) -> None:
    socket.ipv6 = address.is_ipv6
    if keys is not None and server_key is not None:
        socket.curve_publickey, socket.curve_secretkey = keys.public.encode(), keys.secret.encode()
        socket.curve_serverkey = server_key.encode()
    try:
        socket.connect(str(address))
    except zmq.ZMQError as error:
        raise SinrlabError(f"cannot connect to {address}: {error.strerror}") from None


def _check_free(path: str) -> None:
    """ZeroMQ would take over an ipc path in use, or delete a file there, without a word."""
    if os.path.lexists(path):
        with plain.socket(plain.AF_UNIX) as probe, suppress(ConnectionRefusedError):
            if stat.S_ISSOCK(os.lstat(path).st_mode):
                probe.connect(path)
            raise OSError("Address already in use")


def bind(socket: Socket, address: Address, keys: KeyPair | None, peers: int) -> Address:
    """Bind, and return the address with the port that was chosen."""
    socket.ipv6 = address.is_ipv6
    socket.backlog = max(128, peers)
    if keys is not None:
        socket.curve_secretkey, socket.curve_server = keys.secret.encode(), True
    try:
        if address.port is None:
            _check_free(address.host)
        socket.bind(str(address))
    except (zmq.ZMQError, OSError) as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise SinrlabError(
            f"cannot listen on {address}: {reason}; choose another address or port"
        ) from None
    if address.port is None:
        os.chmod(address.host, 0o600)
        return address
    return Address(
        address.host, int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
    )
