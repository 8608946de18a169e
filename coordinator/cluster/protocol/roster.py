"""Which process runs which link.

A process claims a link by subscribing to a `Topic`, which names the link, the process's node, and
its incarnation, a number that the node raises at each restart. The roster grants or refuses each
claim. A link passes to another process only if that is a restart on the same node, or if the
holder has disconnected or been given up.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from ....nodes import VERSION
from ....nodes.wire.messages import PROTOCOL, RELEASE, Ready, Topic

# An incarnation has 16 bits, and wraps around.
_INCARNATIONS = 2**16

Owner: TypeAlias = tuple[bytes, str | None]
"""A node's random identity, and its CURVE key if keys are in use."""
Grants: TypeAlias = Mapping[str, list[int] | None]
"""The links that each allowed key may run. None means any that no other key has reserved."""


class Refusal(Exception):
    """A claim that is not granted. The argument is the reason, for the node to show."""


@dataclass
class LinkRegistration:
    """The process that runs a link now.

    Attributes:
        claim: Its `topic`, unpacked.
        connections: How many are open. There can briefly be two when it reconnects.
        ready: Its answer to the present setup, once that has come.
        setup_sent_at: When it was last sent its setup, on the monotonic clock.
        was_ready: Whether it answered an earlier setup, before a reconfiguration.
    """

    link: int
    claim: Topic
    topic: bytes
    key: str | None
    connections: int = 1
    ready: Ready | None = None
    setup_sent_at: float = 0.0
    was_ready: bool = False

    def __post_init__(self) -> None:
        self.owner: Owner = (self.claim.node, self.key)


def check_version(claim: Topic) -> None:
    """Refuse a process that runs another release of sinrlab."""
    if (claim.protocol, claim.release) != (PROTOCOL, RELEASE):
        raise Refusal(
            f"version mismatch: the coordinator runs sinrlab {VERSION}, protocol {PROTOCOL}"
        )


class Roster:
    """The registration of each link that has been claimed.

    Attributes:
        started: Whether the rounds have begun. From then on a link stays with its key.
        claims_granted: How many registrations have been made so far.
    """

    def __init__(self, size: int, grants: Grants | None = None) -> None:
        """`grants` is None if the cluster uses no keys."""
        self.size = size
        self.by_link: dict[int, LinkRegistration] = {}
        self.by_topic: dict[bytes, LinkRegistration] = {}
        self.started = False
        self.claims_granted = 0
        self._grants = grants
        self._reserved: set[int] = set()
        for links in (grants or {}).values():
            self._reserved.update(links or ())

    def claim(
        self, topic: bytes, key: str | None, is_given_up: bool = False
    ) -> LinkRegistration | None:
        """Register a process as the link that its topic names, or raise `Refusal`.

        Args:
            is_given_up: Whether the run has stopped waiting for that link's present process.

        Returns:
            The new registration, or None if a registered process has only connected again.
        """
        claim = Topic.unpack(topic)
        check_version(claim)
        if claim.link >= self.size:
            raise Refusal(f"there is no link {claim.link + 1}; the scenario has {self.size}")
        holder = self.by_link.get(claim.link)
        self._check_key(claim.link, key, holder)
        if holder is not None:
            if holder.topic == topic and holder.key == key:
                holder.connections += 1
                return None
            _check_takeover(holder, claim, key, is_given_up)
            del self.by_topic[holder.topic]
        registration = LinkRegistration(claim.link, claim, topic, key)
        self.by_link[claim.link] = registration
        self.by_topic[topic] = registration
        self.claims_granted += 1
        return registration

    def _check_key(self, link: int, key: str | None, holder: LinkRegistration | None) -> None:
        if self._grants is None:
            return
        granted = self._grants.get(key or "", [])
        is_allowed = (link not in self._reserved) if granted is None else (link in granted)
        if not is_allowed:
            raise Refusal(f"this node's key is not allowed to run link {link + 1}")
        if granted is None and self.started and holder is not None and holder.key != key:
            raise Refusal(f"link {link + 1} belongs to another key in this run")

    def leave(self, topic: bytes) -> LinkRegistration | None:
        """Note a closed connection. Returns the registration if that was its last one."""
        registration = self.by_topic.get(topic)
        if registration is None:
            return None
        registration.connections -= 1
        return registration if registration.connections == 0 else None

    def is_ready(self, link: int) -> bool:
        """Whether a registered link has answered its present setup."""
        return self.by_link[link].ready is not None

    def missing(self) -> list[int]:
        """The links that have no process that is ready and connected."""
        present = {
            link
            for link, registration in self.by_link.items()
            if registration.ready is not None and registration.connections > 0
        }
        return [link for link in range(self.size) if link not in present]


def _check_takeover(
    holder: LinkRegistration, claim: Topic, key: str | None, is_given_up: bool
) -> None:
    """Refuse a claim to a link that another process holds, unless it may replace that process."""
    if holder.owner == (claim.node, key):
        restarts = (claim.incarnation - holder.claim.incarnation) % _INCARNATIONS
        is_older = restarts >= _INCARNATIONS // 2
        if is_older:
            raise Refusal(f"link {claim.link + 1} has been restarted since")
        return
    is_vacant = is_given_up or holder.connections <= 0
    # The holder's own topic under another key is never granted.
    if not is_vacant or claim == holder.claim:
        host = f" on {holder.ready.host}" if holder.ready else ""
        raise Refusal(f"link {claim.link + 1} is claimed twice: a node{host} already runs it")
