"""Admitting only allowed keys, by answering libzmq's authentication requests (ZAP, RFC 27).

pyzmq's own authenticator needs an event loop with `add_reader`, which Windows' default loop lacks. This one needs none.
"""

import threading
from collections.abc import Collection, Generator
from contextlib import contextmanager

import zmq
from zmq.utils import z85

from .sockets import Context, Socket

_REQUESTS = "inproc://zeromq.zap.01"
_MOST_REFUSALS_KEPT = 100


def _answer_requests(socket: Socket, allowed: Collection[str], refused: set[str]) -> None:
    """Until a message of one frame comes, which no request is."""
    while len(request := socket.recv_multipart()) > 1:
        version, number, _, _, _, mechanism, *credentials = request
        key = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else ""
        if key not in allowed and len(refused) < _MOST_REFUSALS_KEPT:
            refused.add(key)
        # The user id comes back with every frame of that connection.
        verdict = (b"200", b"OK", key.encode()) if key in allowed else (b"400", b"Unknown key", b"")
        socket.send_multipart([version, number, *verdict, b""])


@contextmanager
def authenticator(context: Context, allowed: Collection[str]) -> Generator[set[str]]:
    """Admit only these public keys, and collect those refused. Without this, CURVE admits anyone."""
    refused: set[str] = set()
    with context.socket(zmq.REP) as requests, context.socket(zmq.REQ) as stopper:
        requests.linger = stopper.linger = 0
        requests.bind(_REQUESTS)
        stopper.connect(_REQUESTS)
        guard = threading.Thread(
            target=_answer_requests, args=(requests, allowed, refused), daemon=True
        )
        guard.start()
        try:
            yield refused
        finally:
            stopper.send(b"")
            guard.join()
