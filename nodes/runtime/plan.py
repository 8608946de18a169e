"""What a node is started with. It holds nothing of the scenario."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple, Self

from ..wire.addresses import Address
from ..wire.messages import FORWARDER, Topic
from ..wire.sockets import KeyPair


class Target(NamedTuple):
    """Where a process connects, and with which keys."""

    address: Address
    keys: KeyPair | None
    server_key: str | None


@dataclass(frozen=True)
class NodePlan:
    """A node's instructions: which links to run, and how to reach their coordinator.

    Attributes:
        links: Their indices, from 0.
        wait: Seconds to wait for the coordinator at the start.
        timeout: Seconds of silence after which the coordinator counts as gone. None where a pipe
            tells that instead.
        restarts: How often each killed process is replaced.
        own_host: Where other links reach this node in the direct topology, if that is not its
            address on the route to the coordinator.
        scratch: A local launcher's folder of ipc sockets. The node removes it if the launcher is
            killed.
        plugins: The classes that are registered in the launcher's process, pickled. Only a local
            launcher's pipe carries them.
        identity, first_incarnation: For the node's topics; `identity` is in hex. They let a
            launcher start a killed node again as the same one.
        forwards: Whether the node may run a forwarder.
        forwarder: The ipc path at which the links find their forwarder. The node chooses it.
    """

    coordinator: Address
    links: list[int]
    keys: KeyPair | None = None
    server_key: str | None = None
    wait: float = 60.0
    timeout: float | None = 15.0
    restarts: int = 5
    own_host: str | None = None
    scratch: str | None = None
    plugins: str | None = field(default=None, repr=False)
    identity: str | None = field(default=None, repr=False)
    first_incarnation: int = 0
    forwards: bool = False
    forwarder: str | None = None

    def target_of(self, topic: Topic) -> Target:
        """Where a process connects: a link to its forwarder, if any, or else to the coordinator."""
        if self.forwarder is not None and topic.link != FORWARDER:
            return Target(Address(self.forwarder), None, None)
        return Target(self.coordinator, self.keys, self.server_key)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        fields: dict[str, Any] = json.loads(text)
        fields["coordinator"] = Address(*fields["coordinator"])
        if fields["keys"] is not None:
            fields["keys"] = KeyPair(*fields["keys"])
        return cls(**fields)
