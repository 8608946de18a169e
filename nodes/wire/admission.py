"""Admitting only allowed keys, by answering libzmq's authentication requests (ZAP, RFC 27).

pyzmq's own authenticator needs an event loop with `add_reader`, which Windows' default loop lacks.
This one needs only a thread.
"""

import threading
from collections.abc import Collection, Generator
from contextlib import contextmanager

import zmq
from zmq.utils import z85

from .sockets import Context, Socket

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_MOST_REFUSALS_KEPT = 100


def _answer_requests(socket: Socket, allowed: Collection[str], refused: set[str]) -> None:
    """Answer requests until the order to stop, which is a message of one frame."""
    while len(request := socket.recv_multipart()) > 1:
        version, request_id, _domain, _address, _identity, mechanism, *credentials = request
        key = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else ""
        if key in allowed:
            # The key becomes the user id, which comes with every frame of that connection.
            reply = [b"200", b"OK", key.encode()]
        else:
            reply = [b"400", b"Unknown key", b""]
            if len(refused) < _MOST_REFUSALS_KEPT:
                refused.add(key)
        socket.send_multipart([version, request_id, *reply, b""])


@contextmanager
def authenticator(context: Context, allowed: Collection[str]) -> Generator[set[str]]:
    """Within the block, admit only these public keys. Without this, CURVE admits anyone.

    Yields the set in which the refused keys are collected.
    """
    refused: set[str] = set()
    with context.socket(zmq.REP) as requests, context.socket(zmq.REQ) as stopper:
        requests.linger = stopper.linger = 0
        requests.bind(_ZAP_ENDPOINT)
        stopper.connect(_ZAP_ENDPOINT)
        thread = threading.Thread(
            target=_answer_requests, args=(requests, allowed, refused), daemon=True
        )
        thread.start()
        try:
            yield refused
        finally:
            stopper.send(b"")
            thread.join()
