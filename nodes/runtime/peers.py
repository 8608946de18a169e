"""The sockets of the direct topology: one PUB for a link's own price, and one SUB for each link that it hears.

A SUB socket cannot tell which of its publishers sent a message, so sharing one would let a link speak for another.
"""

from typing import Any

import zmq

from ..wire.addresses import Address
from ..wire.sockets import Context, Socket, bind, connect, new_socket
from .plan import NodePlan


class Peers:
    def __init__(self, context: Context, plan: NodePlan, name: str, network_size: int) -> None:
        self._context = context
        self._plan = plan
        self.publisher = new_socket(context, zmq.PUB)
        own = plan.coordinator.facing() if plan.own_host is None else Address(plan.own_host, 0)
        self.address = bind(self.publisher, own.beside(name), plan.keys, network_size)
        self.sockets: dict[int, Socket] = {}
        self._addresses: dict[int, Address] = {}

    def connect(self, directory: list[Any]) -> None:
        """Follow `[link, host, port, key]` entries; a restarted link has a new address."""
        for link, host, port, key in directory:
            if self._addresses.get(link) != (address := Address(host, port)):
                if link in self.sockets:
                    self.sockets[link].close()
                self._addresses[link] = address
                self.sockets[link] = socket = new_socket(self._context, zmq.SUB)
                socket.subscribe(b"")
                connect(socket, address, self._plan.keys, key)
