"""The cluster's housekeeping: admitting processes, repeating what is unanswered, and dealing with links that fail."""

import math
import os
import time
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from typing import Any

import numpy as np

from ...nodes.base.errors import SinrlabError
from ...nodes.link.settings import LinkSettings
from ...nodes.wire.addresses import format_links
from ...nodes.wire.messages import (
    CENSUS,
    FORWARDER,
    BadMessage,
    Blocked,
    Failed,
    Kill,
    Message,
    Ready,
    Refused,
    Route,
    Setup,
    Size,
    Stop,
    Topic,
    Wait,
    encode,
)
from ..log.folder import EventLog
from ..scenario.model import Scenario
from .clock import Clock
from .outbox import Outbox
from .roster import LinkRegistration, Refusal, Roster
from .transport import Hub

_MOST_REFUSALS_LOGGED = 100
_REMINDER_SECONDS = 0.25
_SETUP_SECONDS, _SETUP_SECONDS_A_LINK = 1.0, 0.02


class Membership:
    """`node_events` yields what the launcher's nodes have said since it was last called."""

    def __init__(
        self,
        scenario: Scenario,
        links: LinkSettings,
        hub: Hub,
        clock: Clock,
        log: EventLog,
        node_events: Callable[[], Iterable[dict[str, Any]]],
    ) -> None:
        self.roster = Roster(clock.size, hub.listening.grants)
        self.slot = 0
        self.outbox = Outbox(hub.send)
        self.blocked: dict[int, list[int]] = {}
        """In the direct topology, the prices that each link says it is waiting for in this round."""
        self.between_rounds = False
        """While no round is open, nothing is asked of a link, and no report is taken."""
        self.reconfiguration_slots = 0
        self._scenario = scenario
        self._links = links
        self._hub = hub
        self._clock = clock
        self._log = log
        self._node_events = node_events
        self._settings = scenario.spec.cluster
        self._direct = self._settings.topology == "direct"
        self._sitting = os.urandom(8).hex()
        self._directory_round = 0
        self._refusals = 0
        self._shortest_timeout = math.inf
        self._all_told_at = self._next_reminder = time.monotonic()
        self._keys_logged: set[str] = set()
        self._plugins_logged: set[str] = set()

    def send(self, topic: bytes, message: Message) -> None:
        self.outbox.send(topic + encode(message))

    def _send_setup(self, seat: LinkRegistration) -> None:
        settings = self._links.select(seat.link).to_wire()
        csi = self._scenario.timeline.csi_at(self.slot).select(seat.link).to_wire()
        allowed = list(self._hub.listening.grants or ()) if self._direct else []
        reports = self._hub.report_address
        wiring = (
            reports.port or 0,
            self._direct,
            allowed,
            self._sitting,
            reports.host if reports.is_wildcard else "",
        )
        setup = Setup(
            settings, csi, *wiring, self.reconfiguration_slots, self._scenario.code_in_use
        )
        self.outbox.post(seat, encode(setup))
        seat.set_up_at = time.monotonic()

    def reconfigure(self, scenario: Scenario, links: LinkSettings) -> None:
        """Give every link a new setup. None is ready until it has answered that."""
        self._scenario, self._links, self.reconfiguration_slots = (
            scenario,
            links,
            self.reconfiguration_slots + 1,
        )
        for seat in self.roster.seats.values():
            seat.has_served, seat.ready = seat.has_served or seat.ready is not None, None
            self._send_setup(seat)
        self.outbox.flush()

    def kill(self, links: Iterable[int]) -> None:
        for link in links:
            self.outbox.post(self.roster.seats[link], encode(Kill()))
        self.outbox.flush()

    def _direct_feedback(self, link: int) -> bytes:
        clock, hears = self._clock, self._links.hears
        peers: list[Any] = []
        if hears is not None and (clock.round <= self._directory_round or link in clock.silent):
            seats = [self.roster.seats[peer] for peer in np.flatnonzero(hears[link]).tolist()]
            peers = [[seat.link, *seat.ready.address, seat.key] for seat in seats if seat.ready]
        return clock.feedback(link, peers, sorted({*clock.silent, *clock.given_up}))

    def send_feedback(self, links: Sequence[int]) -> None:
        clock, seats = self._clock, self.roster.seats
        if len(links) == clock.size:
            self._all_told_at = time.monotonic()
        if unusual := clock.unusual():
            feedback = self._direct_feedback if self._direct else clock.feedback
            for link in sorted(unusual.intersection(links)):
                self.outbox.post(seats[link], feedback(link), awaited=link in clock.waiting)
            links = [link for link in links if link not in unusual]
        self.outbox.post_alike([seats[link] for link in links], clock.common, clock.sinrs(links))

    def repeat(self) -> None:
        """Send unanswered feedback again. In the direct topology any link may have to publish its price again."""
        waiting = self._clock.waiting
        asked = self.roster.seats if self._direct and waiting else waiting
        self.send_feedback(
            [link for link in sorted(asked) if self.roster.seats[link].ready is not None]
        )

    def _remind(self, now: float) -> None:
        """Repeat a setup that is long unanswered, and tell links that would give the coordinator up that it lives."""
        overdue = now - max(_SETUP_SECONDS, _SETUP_SECONDS_A_LINK * self.roster.size)
        if quiet := now - self._all_told_at > self._shortest_timeout / 4:
            self._all_told_at = now
        for seat in self.roster.seats.values():
            if seat.ready is None and seat.set_up_at < overdue:
                self._send_setup(seat)
            elif quiet and (seat.ready is None or seat.ready.timeout < math.inf):
                self.outbox.post(seat, encode(Wait()))

    def _subscribed(self, topic: bytes, key: str | None) -> None:
        claim = Topic.unpack(topic)
        try:
            if claim.link in (CENSUS, FORWARDER):
                self.roster.check_version(claim)
                self._hub.grant(topic)
                if forwards := claim.link == FORWARDER:
                    self.outbox.forwarder_came(topic, key)
                route = Route(self._hub.report_address.port or 0, self._sitting)
                self.send(topic, route if forwards else Size(self.roster.size))
                return
            seat = self.roster.claim(topic, key, claim.link in self._clock.given_up)
        except Refusal as refusal:
            self._hub.dropped["unauthorised"] += 1
            self._refusals += 1
            if self._refusals <= _MOST_REFUSALS_LOGGED:
                self._log("node_refused", reason=str(refusal))
            # Granting a seated link's topic, even to explain, would hand over its feedback.
            if topic not in self.roster.by_topic:
                self._hub.grant(topic)
                self.send(topic, Refused(str(refusal)))
            return
        self._hub.grant(topic)
        if seat is not None:
            self._send_setup(seat)

    def other_message(self, seat: LinkRegistration, message: Ready | Blocked | Failed) -> None:
        """Anything from a link but a report."""
        if isinstance(message, Failed):
            raise SinrlabError(
                f"{self._scenario.label(seat.link)} failed at slot {self.slot}: {message.error}"
            )
        if isinstance(message, Ready):
            self._ready(seat, message)
        elif message.round == self._clock.round:
            self.blocked[seat.link] = [
                peer
                for peer in message.awaited
                if type(peer) is int and 0 <= peer < self.roster.size
            ]
        else:
            raise BadMessage("stale")

    def _ready(self, seat: LinkRegistration, ready: Ready) -> None:
        if (ready.sitting, ready.reconfigure) != (self._sitting, self.reconfiguration_slots):
            raise BadMessage("stale")
        if seat.ready is not None:
            raise BadMessage("repeated")
        match ready.address:
            case [str(), int() | None]:
                pass
            case [] if not self._direct:
                pass
            case _:
                raise BadMessage("malformed")
        seat.ready = ready
        self._log_other_values(seat, ready)
        self._shortest_timeout = min(self._shortest_timeout, max(1.0, ready.timeout))
        event = "link_rejoined" if self.roster.started else "link_joined"
        if not seat.has_served:
            self._log(event, link=seat.link + 1, pid=ready.pid, host=ready.host[:255])
        elif self.between_rounds:
            return
        if self.roster.started:
            self._clock.rejoined(seat.link)
            # A link that has already answered this round may not see the repeat, so the next round carries it too.
            self._directory_round = self._clock.round + 1
            if not self.between_rounds:
                self.send_feedback([*self.roster.seats] if self._direct else [seat.link])

    def _log_other_values(self, seat: LinkRegistration, ready: Ready) -> None:
        """Once for each plug-in. The summary makes a warning of the event."""
        for code in self._scenario.code_in_use:
            if code.name in ready.other_values and code.name not in self._plugins_logged:
                self._plugins_logged.add(code.name)
                self._log(
                    "code_differs", plugin=code.name, link=seat.link + 1, host=ready.host[:255]
                )

    def start(self) -> None:
        self.roster.started = True
        self._directory_round = self._clock.round + 1

    def keep_house(self) -> None:
        for subscribed, topic, key in self._hub.notices():
            if subscribed:
                self._subscribed(topic, key)
            elif Topic.unpack(topic).link == FORWARDER:
                self.outbox.forwarder_left(topic)
            elif (seat := self.roster.leave(topic)) is not None:
                self._log("link_disconnected", link=seat.link + 1)
        for key in self._hub.refused_keys - self._keys_logged:
            self._keys_logged.add(key)
            self._log("node_refused", reason=f"its key is not allowed: {key}")
        for event in self._node_events():
            self._node_event(event.pop("event"), event)
        if (now := time.monotonic()) >= self._next_reminder:
            self._next_reminder = now + _REMINDER_SECONDS
            self._remind(now)
        self.outbox.flush()

    def _node_event(self, event: str, details: dict[str, Any]) -> None:
        self._log(event, **details)
        if event == "node_failed":
            self.lose(
                [link - 1 for link in details["links"]],
                f"stopped with its node: {details['error']}",
            )
        elif event == "link_failed":
            self.lose([details["link"] - 1], f"failed: {details['error']}")
        elif event == "link_lost" and details["status"] != 1:
            reason = f"ended with status {details['status']} after {details['restarts']} restart(s) (cluster.restarts)"
            self.lose([details["link"] - 1], reason)

    def overdue(self, links: Iterable[int]) -> None:
        """These links have let the deadline pass. One that only waits for another's price is not to blame."""
        links = list(links)
        culprits = [link for link in links if link not in self.blocked]
        culprits = culprits or sorted(
            {peer for link in links for peer in self.blocked[link]} - self._clock.given_up
        )
        self.lose(
            culprits or links,
            f"did not answer within {self._settings.deadline:g} s (cluster.deadline)",
        )

    def lose(self, links: list[int], reason: str) -> None:
        """Apply the scenario's policy. A run cannot go on without a link that has never reported."""
        scenario, clock = self._scenario, self._clock
        if self._settings.on_missing == "stop" or not self.roster.started or clock.round == 0:
            who = scenario.label(links[0]) if len(links) == 1 else f"links {format_links(links)}"
            when = f"at slot {self.slot}" if self.roster.started else "at start-up"
            raise SinrlabError(f"{when}, {who} {reason}")
        for link in links:
            clock.give_up(link)
            self._log("link_given_up", link=link + 1, reason=reason)
        if len(clock.given_up) == clock.size:
            raise SinrlabError(f"at slot {self.slot}, every link is gone; the last {reason}")

    def dismiss(self, error: str, patience: float) -> None:
        """Tell the links to stop, until their connections have closed."""
        stop, deadline = encode(Stop(error)), time.monotonic() + patience
        repeat_at, last_words = 0.0, copy(self.outbox)  # They are not counted.
        while (now := time.monotonic()) < deadline:
            for subscribed, topic, _ in self._hub.notices():
                if not subscribed:
                    self.roster.leave(topic)
                elif topic not in self.roster.by_topic:
                    self._hub.grant(topic)
                    self._hub.send(topic + stop)
            seats = [seat for seat in self.roster.seats.values() if seat.connections > 0]
            if now >= repeat_at:
                repeat_at = now + 0.25
                for seat in seats:
                    last_words.post(seat, stop)
                last_words.flush()
            if all(seat.link in self._clock.given_up for seat in seats):
                return
            if self._hub.wait(min(repeat_at, deadline) - now):
                self._hub.receive()
