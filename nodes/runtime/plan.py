"""What a node is started with. It holds nothing of the scenario."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from ..wire.addresses import Address
from ..wire.messages import FORWARDER, Topic
from ..wire.sockets import KeyPair


@dataclass(frozen=True)
class NodePlan:
    coordinator: Address
    links: list[int]
    keys: KeyPair | None = None
    server_key: str | None = None
    wait: float = 60.0
    """Seconds to wait for the coordinator at the start."""
    timeout: float | None = 15.0
    """Seconds of silence after which the coordinator counts as gone. None where a pipe tells that instead."""
    restarts: int = 5
    own_host: str | None = None
    """Where other links reach this node in the direct topology, if not on the route to the coordinator."""
    scratch: str | None = None
    """A local launcher's folder of ipc sockets, which the node removes in case the launcher was killed."""
    plugins: str | None = field(default=None, repr=False)
    """Classes registered in the launcher's own process, pickled. Only a local launcher's pipe carries them."""
    identity: str | None = field(default=None, repr=False)
    first_incarnation: int = 0
    """With `identity`, they let a launcher start a killed node again as the same one."""
    forwards: bool = False
    forwarder: str | None = None
    """The ipc path at which this node's links find their forwarder. The node chooses it."""

    def way_in(
        self, topic: Topic, report_port: int | None = None
    ) -> tuple[Address, KeyPair | None, str | None]:
        """Where a process connects for feedback, or else for reports, and with which keys."""
        forwarded = self.forwarder is not None and topic.link != FORWARDER
        address = Address(self.forwarder or "") if forwarded else self.coordinator
        address = address if report_port is None else address.beside("up", report_port)
        return (address, None, None) if forwarded else (address, self.keys, self.server_key)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        fields: dict[str, Any] = json.loads(text)
        fields["coordinator"] = Address(*fields["coordinator"])
        fields["keys"] = fields["keys"] and KeyPair(*fields["keys"])
        return cls(**fields)
