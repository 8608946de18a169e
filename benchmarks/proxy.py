"""A TCP proxy on loopback whose connections can be cut."""

import random
import socket
import threading
from contextlib import suppress
from typing import Self


class Proxy:
    """It listens at `host` on some free ports, and passes each connection to the same port at `target`."""

    def __init__(self, host: str, target: str, ports: int) -> None:
        self._target, self.accepted = target, 0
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
        self.cut(None)

    def _accept(self, listener: socket.socket) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(
                    target=self._serve, args=(listener.accept()[0],), daemon=True
                ).start()

    def _serve(self, near: socket.socket) -> None:
        self.accepted += 1
        with (
            near,
            suppress(OSError),
            socket.create_connection((self._target, near.getsockname()[1])) as far,
        ):
            self._connections.append(ends := (near, far))
            back = threading.Thread(target=_pass_on, args=(far, near), daemon=True)
            back.start()
            _pass_on(near, far)
            back.join()
            self._connections.remove(ends)

    def cut(self, rng: random.Random | None) -> None:
        """One at random, or all."""
        connections = list(self._connections)
        for ends in (
            connections if rng is None else rng.sample(connections, min(1, len(connections)))
        ):
            _shut(*ends)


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
