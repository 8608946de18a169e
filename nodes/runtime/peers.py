"""The sockets of the direct topology, in which links send their prices to each other.

A link has one PUB socket for its price, and one SUB socket for each link that it hears. A SUB
socket cannot tell which publisher sent a message, so sharing one would let a link speak for
another.
"""

from typing import Any

import zmq

from ..wire.addresses import Address
from ..wire.sockets import Context, Socket, bind, connect, new_socket
from .plan import NodePlan


def price_address(plan: NodePlan, wildcard: str) -> Address:
    """The address at which a link publishes its prices. The system chooses the port.

    Args:
        wildcard: `Setup.wildcard`, which is set if the coordinator listens on every address.
    """
    if plan.own_host is not None:
        return Address(plan.own_host, 0)
    on_route = plan.coordinator.source_address()
    # On the coordinator's machine, the route to it says nothing of how other machines get here.
    on_same_machine = on_route.is_local or on_route.host == plan.coordinator.host
    return Address(wildcard, 0) if wildcard and on_same_machine else on_route


class Peers:
    """One link's sockets to the other links.

    Attributes:
        publisher: For this link's prices. It is bound to `address`.
        sockets: For the prices of each link that this one hears.
    """

    def __init__(
        self, context: Context, plan: NodePlan, address: Address, network_size: int
    ) -> None:
        self._context = context
        self._plan = plan
        self.publisher = new_socket(context, zmq.PUB)
        self.address = bind(self.publisher, address, plan.keys, network_size)
        self.sockets: dict[int, Socket] = {}
        self._addresses: dict[int, Address] = {}

    def connect(self, directory: list[Any]) -> None:
        """Subscribe to each `[link, host, port, key]` that is new, or that a restart has moved."""
        for link, host, port, key in directory:
            address = Address(host, port)
            if address.is_wildcard:
                # That link is on the coordinator's machine.
                address = Address(self._plan.coordinator.host, port)
            if self._addresses.get(link) == address:
                continue
            if link in self.sockets:
                self.sockets[link].close()
            socket = new_socket(self._context, zmq.SUB)
            self.sockets[link] = socket
            self._addresses[link] = address
            socket.subscribe(b"")
            connect(socket, address, self._plan.keys, key)
