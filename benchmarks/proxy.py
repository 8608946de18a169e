"""A TCP proxy on loopback whose connections can be cut."""

import random
import socket
import threading
from contextlib import suppress
from typing import Self


class Proxy:
    """Listens at `host` on free ports, and passes each connection to the same port at `target`."""

    def __init__(self, host: str, target: str, ports: int) -> None:
        self._target = target
        self.accepted = 0
        self._listeners = [socket.create_server((host, 0)) for _ in range(ports)]
        self.ports = [listener.getsockname()[1] for listener in self._listeners]
        self._connections: list[tuple[socket.socket, socket.socket]] = []
        for listener in self._listeners:
            threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for listener in self._listeners:
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()
        self.cut_all()

    def _accept(self, listener: socket.socket) -> None:
        with suppress(OSError):
            while True:
                connection, _ = listener.accept()
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, near: socket.socket) -> None:
        self.accepted += 1
        with (
            near,
            suppress(OSError),
            socket.create_connection((self._target, near.getsockname()[1])) as far,
        ):
            ends = (near, far)
            self._connections.append(ends)
            back = threading.Thread(target=_pass_on, args=(far, near), daemon=True)
            back.start()
            _pass_on(near, far)
            back.join()
            self._connections.remove(ends)

    def cut_all(self) -> None:
        for ends in list(self._connections):
            _shut(*ends)

    def cut_one(self, rng: random.Random) -> None:
        connections = list(self._connections)
        if connections:
            _shut(*rng.choice(connections))


def _shut(*ends: socket.socket) -> None:
    for end in ends:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)


def _pass_on(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(2**16):
            sink.sendall(data)
    _shut(source, sink)
