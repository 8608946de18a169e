"""What a cluster does about links that fail, fall silent or miss rounds.

A link is lost when its node says so, or when it lets `cluster.deadline` pass without an answer.
`cluster.on_missing` then decides: the run either stops with an error, or gives the link up and goes
on without it until it is heard from again.
"""

import time
from collections.abc import Callable, Collection, Iterable
from typing import Any, NoReturn, TypeAlias

from ...nodes.base.errors import SinrlabError
from ...nodes.runtime.children import FAILED_STATUS
from ...nodes.wire.addresses import format_links
from ...nodes.wire.messages import BadMessage, Blocked, Failed
from ..log.folder import EventLog
from .membership import Membership
from .protocol.clock import Clock

NodeEvents: TypeAlias = Callable[[], Iterable[dict[str, Any]]]
"""Gives the events that the launcher's nodes have reported since it was last called."""


class FailureHandler:
    """Decides when a link is lost, and applies the scenario's policy.

    Attributes:
        missed_rounds: How many reports have been missed in this session, over all links.
    """

    def __init__(
        self, members: Membership, clock: Clock, log: EventLog, node_events: NodeEvents
    ) -> None:
        self.missed_rounds = 0
        self._members = members
        self._clock = clock
        self._log = log
        self._node_events = node_events
        self._cluster = members.scenario.spec.cluster
        # In the direct topology, the peers whose prices each link says it lacks in this round.
        self._blocked_by: dict[int, list[int]] = {}
        # For each link that is missing rounds, when that began, on the monotonic clock.
        self._missing_since: dict[int, float] = {}

    def poll_nodes(self) -> None:
        """Log the nodes' events, and act on those that mean a link is lost. They count from 1."""
        for details in self._node_events():
            event = details.pop("event")
            self._log(event, **details)
            if event == "node_failed":
                links = [link - 1 for link in details["links"]]
                self._lose(links, f"stopped with its node: {details['error']}")
            elif event == "link_failed":
                self._lose([details["link"] - 1], f"failed: {details['error']}")
            elif event == "link_lost" and details["status"] != FAILED_STATUS:
                # With that status the link has raised an error, which is reported by itself.
                reason = (
                    f"ended with status {details['status']} "
                    f"after {details['restarts']} restart(s) (cluster.restarts)"
                )
                self._lose([details["link"] - 1], reason)

    def on_failed(self, link: int, message: Failed) -> NoReturn:
        """A link's own error ends the run under any policy."""
        label = self._members.scenario.label(link)
        raise SinrlabError(f"{label} failed at slot {self._members.slot}: {message.error}")

    def on_blocked(self, link: int, message: Blocked) -> None:
        """Note whose prices a link is waiting for, or raise `BadMessage`."""
        if message.round != self._clock.round:
            raise BadMessage("stale")
        self._blocked_by[link] = [
            peer for peer in message.awaited if type(peer) is int and 0 <= peer < self._clock.size
        ]

    def on_deadline(self, links: Collection[int]) -> None:
        """Lose the links that are to blame for these having let the deadline pass."""
        # A link that only waits for a peer's price is not to blame, but that peer is.
        culprits = [link for link in links if link not in self._blocked_by]
        if not culprits:
            peers = {peer for link in links for peer in self._blocked_by[link]}
            culprits = sorted(peers - self._clock.given_up)
        if not culprits:
            culprits = list(links)
        self._lose(
            culprits, f"did not answer within {self._cluster.deadline:g} s (cluster.deadline)"
        )

    def on_round_closed(self) -> None:
        self._blocked_by.clear()

    def track_silent_links(self, slot: int) -> None:
        """Log the links that missed the round just closed, and those that are back.

        With `cluster.slot_time` a round closes without them, so their deadline is checked here.
        """
        clock = self._clock
        if not clock.silent and not self._missing_since:
            return
        now = time.monotonic()
        for link in self._missing_since.keys() - clock.silent:
            del self._missing_since[link]
            self._log("link_back", link=link + 1, slot=slot)
        for link in clock.silent:
            self.missed_rounds += 1
            if link not in self._missing_since:
                self._missing_since[link] = now
                self._log("link_missed", link=link + 1, slot=slot)
            if link in clock.given_up:
                # It is lost already, so its deadline does not run.
                self._missing_since[link] = now
        deadline = self._cluster.deadline
        overdue = [link for link, since in self._missing_since.items() if now - since > deadline]
        if overdue:
            self.on_deadline(overdue)

    def extend_deadlines(self, seconds: float) -> None:
        """Excuse the silent links for a time in which no round was open."""
        for link in self._missing_since:
            self._missing_since[link] += seconds

    def _lose(self, links: list[int], reason: str) -> None:
        """Give these links up, or raise the error that stops the run."""
        members = self._members
        clock = self._clock
        # No run can go on without a link that has never reported.
        have_reported = members.roster.started and clock.round > 0
        if self._cluster.on_missing == "stop" or not have_reported:
            when = f"at slot {members.slot}" if members.roster.started else "at start-up"
            if len(links) == 1:
                raise SinrlabError(f"{when}, {members.scenario.label(links[0])} {reason}")
            raise SinrlabError(f"{when}, links {format_links(links)} {reason}")
        for link in links:
            clock.give_up(link)
            self._log("link_given_up", link=link + 1, reason=reason)
        if len(clock.given_up) == clock.size:
            raise SinrlabError(f"at slot {members.slot}, every link is gone; the last {reason}")
