"""ZeroMQ sockets with the settings that sinrlab needs, and CURVE where keys are given."""

import math
import os
import socket as os_socket
import stat
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import zmq

from ..base.errors import SinrlabError
from .addresses import Address

Socket: TypeAlias = "zmq.Socket[bytes]"
Context: TypeAlias = "zmq.Context[zmq.Socket[bytes]]"

SPARE_DESCRIPTORS = 64
"""The open files that a process needs besides those for its peers."""
_MOST_QUEUED_MESSAGES = 64
_LEAST_BACKLOG = 128
_GIVE_UP_MS = 5000
_LONGEST_MS = 2**31 - 1


class KeyPair(NamedTuple):
    """A CURVE key pair, as Z85 text. Its `repr` leaves out the secret."""

    public: str
    secret: str

    def __repr__(self) -> str:
        return f"KeyPair(public={self.public!r})"


def new_key_pair() -> KeyPair:
    public, secret = zmq.curve_keypair()
    return KeyPair(public.decode(), secret.decode())


def allow_descriptors(needed: int, purpose: str) -> None:
    """Raise the limit on open files if it is too low: libzmq aborts the process when it is hit."""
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
    """A timeout as ZeroMQ takes it: in ms, with -1 for no limit.

    None means no limit, and so does a time that ZeroMQ cannot count, which is over 24 days.
    """
    if seconds is None or 1000 * seconds >= _LONGEST_MS:
        return -1
    return max(0, math.ceil(1000 * seconds))


def new_socket(context: Context, kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    # All that matters is sent again until it is answered, so a stopped peer needs no long queue.
    socket.sndhwm = _MOST_QUEUED_MESSAGES
    # A subscriber never writes, so only a probe can tell it that the connection has been dropped.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 2
    socket.tcp_keepalive_intvl = 1
    # After a long partition, a new connection is quicker than TCP's backed-off retries.
    socket.tcp_maxrt = _GIVE_UP_MS
    socket.connect_timeout = _GIVE_UP_MS
    return socket


def sender_of(socket: Socket) -> Callable[[bytes], object]:
    """`socket.send` without pyzmq's wrapper in Python, for a frame that is sent in every round."""
    return super(zmq.Socket, socket).send


def connect(socket: Socket, address: Address, keys: KeyPair | None, server_key: str | None) -> None:
    """Connect, with CURVE if both this end's keys and the server's public key are given."""
    socket.ipv6 = address.is_ipv6
    if keys is not None and server_key is not None:
        socket.curve_publickey = keys.public.encode()
        socket.curve_secretkey = keys.secret.encode()
        socket.curve_serverkey = server_key.encode()
    try:
        socket.connect(str(address))
    except zmq.ZMQError as error:
        raise SinrlabError(f"cannot connect to {address}: {error.strerror}") from None


def _check_free(path: str) -> None:
    """Raise an OSError unless an ipc path is free, or holds only a dead socket.

    ZeroMQ would silently take over a socket that is in use, or delete any other file there.
    """
    if not os.path.lexists(path):
        return
    if stat.S_ISSOCK(os.lstat(path).st_mode):
        with os_socket.socket(os_socket.AF_UNIX) as probe:
            try:
                probe.connect(path)
            except ConnectionRefusedError:
                return
    raise OSError("Address already in use")


def bind(socket: Socket, address: Address, keys: KeyPair | None, peers: int) -> Address:
    """Listen for about this many peers. Returns the address, with the port that was chosen."""
    socket.ipv6 = address.is_ipv6
    socket.backlog = max(_LEAST_BACKLOG, peers)
    if keys is not None:
        socket.curve_secretkey = keys.secret.encode()
        socket.curve_server = True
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
    endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
    return Address(address.host, int(endpoint.rpartition(":")[2]))
