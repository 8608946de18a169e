"""Who is which link: claims, refusals and ownership, with no input or output."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...nodes import VERSION
from ...nodes.wire.messages import PROTOCOL, RELEASE, Ready, Topic


class Refusal(Exception):
    """A claim that is not granted. The argument is the reason, for the node to show."""


@dataclass
class LinkRegistration:
    """The process that is a link now."""

    link: int
    claim: Topic
    topic: bytes
    key: str | None
    connections: int = 1
    ready: Ready | None = None
    """Set once the process is ready."""
    set_up_at: float = 0.0
    """When it was last sent its setup."""
    has_served: bool = False
    """Whether it was ready under an earlier setup."""

    def __post_init__(self) -> None:
        self.owner = self.claim.node, self.key


class Roster:
    """`grants` maps each allowed key to its links, None meaning any that is free. It is None without CURVE."""

    def __init__(self, size: int, grants: Mapping[str, list[int] | None] | None = None) -> None:
        self.size = size
        self.seats: dict[int, LinkRegistration] = {}
        self.by_topic: dict[bytes, LinkRegistration] = {}
        self.started = False
        self.claims = 0
        """How many seats have been given out."""
        self._grants = grants
        self._reserved = {link for links in (grants or {}).values() for link in links or ()}

    def check_version(self, claim: Topic) -> None:
        if (claim.protocol, claim.release) != (PROTOCOL, RELEASE):
            raise Refusal(
                f"version mismatch: the coordinator runs sinrlab {VERSION}, protocol {PROTOCOL}"
            )

    def _check_key(self, link: int, key: str | None, holder: LinkRegistration | None) -> None:
        if self._grants is None:
            return
        granted = self._grants.get(key or "", [])
        if link not in granted if granted is not None else link in self._reserved:
            raise Refusal(f"this node's key is not allowed to run link {link + 1}")
        if granted is None and self.started and holder is not None and holder.key != key:
            raise Refusal(f"link {link + 1} belongs to another key in this run")

    def claim(
        self, topic: bytes, key: str | None, given_up: bool = False
    ) -> LinkRegistration | None:
        """A new seat, or None when a seated process has only connected again. `given_up`: nobody waits for it."""
        claim = Topic.unpack(topic)
        self.check_version(claim)
        if claim.link >= self.size:
            raise Refusal(f"there is no link {claim.link + 1}; the scenario has {self.size}")
        holder = self.seats.get(claim.link)
        self._check_key(claim.link, key, holder)
        if holder is not None:
            own = holder.key == key and holder.claim.node == claim.node
            if own and holder.topic == topic:
                holder.connections += 1
                return None
            if own and (claim.incarnation - holder.claim.incarnation) % 2**16 >= 2**15:
                raise Refusal(f"link {claim.link + 1} has been restarted since")
            if holder.topic == topic or not (own or given_up or holder.connections <= 0):
                host = f" on {holder.ready.host}" if holder.ready else ""
                raise Refusal(
                    f"link {claim.link + 1} is claimed twice: a node{host} already runs it"
                )
            del self.by_topic[holder.topic]
        self.claims += 1
        self.seats[claim.link] = self.by_topic[topic] = LinkRegistration(
            claim.link, claim, topic, key
        )
        return self.seats[claim.link]

    def leave(self, topic: bytes) -> LinkRegistration | None:
        """Note a closed connection. Returns the seat if it was the last one."""
        if (seat := self.by_topic.get(topic)) is not None:
            seat.connections -= 1
        return seat if seat is not None and seat.connections == 0 else None

    def missing(self) -> list[int]:
        """The links with no ready process."""
        ready = {
            link
            for link, seat in self.seats.items()
            if seat.ready is not None and seat.connections > 0
        }
        return [link for link in range(self.size) if link not in ready]
