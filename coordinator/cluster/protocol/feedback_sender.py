"""Sends the clock's feedback to the links, for the first time or as a repeat."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....nodes.base.numerics import Mask
from .clock import Clock
from .outbox import Outbox
from .roster import Roster


class FeedbackSender:
    """In the direct topology, it adds to the feedback where a link's peers publish their prices.

    Attributes:
        hears: `[link, peer]`: whose prices each link needs. None on the reversed network.
        sent_to_all_at: When every link was last sent feedback, on the monotonic clock.
    """

    def __init__(
        self, clock: Clock, roster: Roster, outbox: Outbox, hears: Mask | None, is_direct: bool
    ) -> None:
        self.hears = hears
        self.sent_to_all_at = time.monotonic()
        self._clock = clock
        self._roster = roster
        self._outbox = outbox
        self._is_direct = is_direct
        self._announce_peers_until = 0

    def send(self, links: Sequence[int]) -> None:
        """Send these links the feedback that asks for this round's reports."""
        clock = self._clock
        registrations = self._roster.by_link
        if len(links) == clock.size:
            self.sent_to_all_at = time.monotonic()
        unusual = clock.unusual_links()
        if unusual:
            encoded_feedback = self._direct_feedback if self._is_direct else clock.feedback
            for link in sorted(unusual & set(links)):
                is_awaited = link in clock.awaited
                self._outbox.post(registrations[link], encoded_feedback(link), is_awaited)
            links = [link for link in links if link not in unusual]
        recipients = [registrations[link] for link in links]
        self._outbox.send_usual(recipients, clock.usual_feedback, clock.sinrs(links))

    def repeat(self) -> None:
        """Send the feedback again to the links that have not answered it."""
        links = self._clock.awaited
        if links and self._is_direct:
            # They may lack a price of any other link, which a repeat makes it publish again.
            links = self._roster.by_link.keys()
        self.send([link for link in sorted(links) if self._roster.is_ready(link)])

    def announce_peers(self) -> None:
        """Have the feedback carry the peers' addresses, after a process has joined."""
        # A link that has already answered this round may not see a repeat, so the next round
        # carries them too.
        self._announce_peers_until = self._clock.round + 1

    def _direct_feedback(self, link: int) -> bytes:
        clock = self._clock
        needs_peers = clock.round <= self._announce_peers_until or link in clock.silent
        peers = self._peers_of(link) if needs_peers else []
        return clock.feedback(link, peers, silent=sorted({*clock.silent, *clock.given_up}))

    def _peers_of(self, link: int) -> list[list[Any]]:
        """`[link, host, port, key]` of each ready process whose prices this link needs."""
        if self.hears is None:
            return []
        peers = [self._roster.by_link[peer] for peer in np.flatnonzero(self.hears[link]).tolist()]
        return [[peer.link, *peer.ready.address, peer.key] for peer in peers if peer.ready]
