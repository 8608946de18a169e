"""The sockets of the direct topology: one PUB for a link's own price, and one SUB for each link that it hears.

A SUB socket cannot tell which of its publishers sent a message, so sharing one would let a link speak for another.
"""

from typing import Any

import zmq

from ..wire.addresses import Address
from ..wire.sockets import Context, Socket, bind, connect, new_socket
from .plan import NodePlan


def price_address(plan: NodePlan, wildcard: str) -> Address:
    """Where a link publishes. `wildcard` is set if the coordinator listens on every address of its machine."""
    if plan.own_host is not None:
        return Address(plan.own_host, 0)
    facing = plan.coordinator.facing()
    # On the coordinator's own machine the route to it, often loopback, says nothing of how others come here.
    beside_coordinator = facing.is_local or facing.host == plan.coordinator.host
    return Address(wildcard, 0) if wildcard and beside_coordinator else facing


class Peers:
    def __init__(self, context: Context, plan: NodePlan, own: Address, network_size: int) -> None:
        self._context = context
        self._plan = plan
        self.publisher = new_socket(context, zmq.PUB)
        self.address = bind(self.publisher, own, plan.keys, network_size)
        self.sockets: dict[int, Socket] = {}
        self._addresses: dict[int, Address] = {}

    def connect(self, directory: list[Any]) -> None:
        """Follow `[link, host, port, key]` entries, which a restart changes. A wildcard is the coordinator's host."""
        for link, host, port, key in directory:
            if (address := Address(host, port)).is_wildcard:
                address = Address(self._plan.coordinator.host, port)
            if self._addresses.get(link) != address:
                if link in self.sockets:
                    self.sockets[link].close()
                self._addresses[link] = address
                self.sockets[link] = socket = new_socket(self._context, zmq.SUB)
                socket.subscribe(b"")
                connect(socket, address, self._plan.keys, key)
