"""Admits link processes to the cluster, keeps in touch with them, and dismisses them at the end.

A process joins in three steps:

    1. It subscribes to a topic, which is its claim to a link. The `Roster` judges the claim.
    2. It gets `Setup`, with its settings, or else `Refused`.
    3. It answers `Ready`. If the run has started, it is then restored from its last report.

A reconfiguration takes every process through steps 2 and 3 again. Any message can be lost, so an
unanswered `Setup` is repeated, and so is the final `Stop`. A link that has had no feedback for a
while gets `Wait`, which shows it that the coordinator is alive.
"""

import copy
import math
import os
import time
from collections.abc import Iterable

from ...nodes.link.settings import LinkSettings
from ...nodes.wire.messages import (
    CENSUS,
    FORWARDER,
    BadMessage,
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
from .protocol.clock import Clock
from .protocol.feedback_sender import FeedbackSender
from .protocol.outbox import Outbox
from .protocol.roster import LinkRegistration, Refusal, Roster, check_version
from .transport import Hub

_MOST_REFUSALS_LOGGED = 100
_LONGEST_HOST_NAME = 255
_REMINDER_SECONDS = 0.25
_STOP_REPEAT_SECONDS = 0.25
# A setup is repeated after the longer of these times.
_SETUP_SECONDS = 1.0
_SETUP_SECONDS_PER_LINK = 0.02
# `Wait` is sent this often within the shortest of the links' timeouts, taken as at least 1 s.
_WAITS_PER_TIMEOUT = 4
_LEAST_TIMEOUT_SECONDS = 1.0


class Membership:
    """The processes of a cluster, and all that is said to them.

    Attributes:
        scenario: The one that the links have been set up for.
        slot: The slot of the last closed round. The engine keeps it up to date.
        between_rounds: Whether the run is paused or being reconfigured. No round is open then, so
            no feedback is sent and no report is taken.
        reconfiguration_count: How often the links' settings have changed in this session.
    """

    def __init__(
        self, scenario: Scenario, settings: LinkSettings, hub: Hub, clock: Clock, log: EventLog
    ) -> None:
        self._is_direct = scenario.spec.cluster.topology == "direct"
        self.scenario = scenario
        self.roster = Roster(clock.size, hub.listening.grants)
        self.outbox = Outbox(hub.send)
        self.feedback = FeedbackSender(
            clock, self.roster, self.outbox, settings.hears, self._is_direct
        )
        self.slot = 0
        self.between_rounds = False
        self.reconfiguration_count = 0
        self._settings = settings
        self._hub = hub
        self._clock = clock
        self._log = log
        # It tells this coordinator's messages from those of an earlier one at the same address.
        self._session_id = os.urandom(8).hex()
        self._shortest_timeout = math.inf
        self._wait_sent_at = -math.inf
        self._next_reminder_at = time.monotonic()
        self._refusal_count = 0
        self._keys_logged: set[str] = set()
        self._plugins_logged: set[str] = set()

    def start(self) -> None:
        """Note that all links have joined, and the rounds begin."""
        self.roster.started = True
        self.feedback.announce_peers()

    def poll(self) -> None:
        """Deal with new and closed connections, and send any reminders that are due."""
        for is_subscribed, topic, key in self._hub.subscription_changes():
            if is_subscribed:
                self._on_subscribed(topic, key)
            else:
                self._on_disconnected(topic)
        for key in self._hub.refused_keys - self._keys_logged:
            self._keys_logged.add(key)
            self._log("node_refused", reason=f"its key is not allowed: {key}")
        now = time.monotonic()
        if now >= self._next_reminder_at:
            self._next_reminder_at = now + _REMINDER_SECONDS
            self._send_reminders(now)
        self.outbox.flush()

    def _on_subscribed(self, topic: bytes, key: str | None) -> None:
        claim = Topic.unpack(topic)
        try:
            if claim.link == CENSUS:
                check_version(claim)
                self._grant_and_answer(topic, Size(self.roster.size))
            elif claim.link == FORWARDER:
                check_version(claim)
                self.outbox.forwarder_connected(topic, key)
                report_port = self._hub.report_address.port or 0
                self._grant_and_answer(topic, Route(report_port, self._session_id))
            else:
                registration = self.roster.claim(topic, key, claim.link in self._clock.given_up)
                self._hub.grant(topic)
                if registration is not None:
                    self._send_setup(registration)
        except Refusal as refusal:
            self._refuse(topic, str(refusal))

    def _grant_and_answer(self, topic: bytes, message: Message) -> None:
        self._hub.grant(topic)
        self.outbox.send(topic + encode(message))

    def _refuse(self, topic: bytes, reason: str) -> None:
        self._hub.dropped["unauthorised"] += 1
        self._refusal_count += 1
        if self._refusal_count <= _MOST_REFUSALS_LOGGED:
            self._log("node_refused", reason=reason)
        # Granting a registered link's topic, even to explain, would give away its feedback.
        if topic not in self.roster.by_topic:
            self._grant_and_answer(topic, Refused(reason))

    def _on_disconnected(self, topic: bytes) -> None:
        if Topic.unpack(topic).link == FORWARDER:
            self.outbox.forwarder_disconnected(topic)
            return
        registration = self.roster.leave(topic)
        if registration is not None:
            self._log("link_disconnected", link=registration.link + 1)

    def _send_setup(self, registration: LinkRegistration) -> None:
        link = registration.link
        report_address = self._hub.report_address
        setup = Setup(
            settings=self._settings.select(link).to_wire(),
            csi=self.scenario.timeline.csi_at(self.slot).select(link).to_wire(),
            report_port=report_address.port or 0,
            direct=self._is_direct,
            allowed_keys=list(self._hub.listening.grants or ()) if self._is_direct else [],
            sitting=self._session_id,
            wildcard=report_address.host if report_address.is_wildcard else "",
            reconfigure=self.reconfiguration_count,
            code=self.scenario.code_in_use,
        )
        self.outbox.post(registration, encode(setup))
        registration.setup_sent_at = time.monotonic()

    def _send_reminders(self, now: float) -> None:
        """Repeat each setup that is long unanswered, and send `Wait` if the links hear nothing."""
        setup_seconds = max(_SETUP_SECONDS, _SETUP_SECONDS_PER_LINK * self.roster.size)
        quiet_seconds = now - max(self.feedback.sent_to_all_at, self._wait_sent_at)
        is_wait_due = quiet_seconds > self._shortest_timeout / _WAITS_PER_TIMEOUT
        if is_wait_due:
            self._wait_sent_at = now
        for registration in self.roster.by_link.values():
            ready = registration.ready
            if ready is None and now - registration.setup_sent_at > setup_seconds:
                self._send_setup(registration)
            elif is_wait_due and (ready is None or ready.timeout < math.inf):
                self.outbox.post(registration, encode(Wait()))

    def accept_ready(self, registration: LinkRegistration, ready: Ready) -> None:
        """Take a process's answer to its setup, or raise `BadMessage`."""
        if ready.sitting != self._session_id or ready.reconfigure != self.reconfiguration_count:
            raise BadMessage("stale")
        if registration.ready is not None:
            raise BadMessage("repeated")
        if not self._has_valid_address(ready):
            raise BadMessage("malformed")
        registration.ready = ready
        timeout = max(_LEAST_TIMEOUT_SECONDS, ready.timeout)
        self._shortest_timeout = min(self._shortest_timeout, timeout)
        link = registration.link
        host = ready.host[:_LONGEST_HOST_NAME]
        self._log_differing_plugins(link, host, ready)
        if not registration.was_ready:
            event = "link_rejoined" if self.roster.started else "link_joined"
            self._log(event, link=link + 1, pid=ready.pid, host=host)
        # A reconfiguration has already arranged to restore the processes that answer it in time.
        is_reconfigured = registration.was_ready and self.between_rounds
        if self.roster.started and not is_reconfigured:
            self._rejoin(link)

    def _has_valid_address(self, ready: Ready) -> bool:
        """In the direct topology, a link must give the host and port of its prices."""
        match ready.address:
            case [str(), int() | None]:
                return True
            case []:
                return not self._is_direct
            case _:
                return False

    def _log_differing_plugins(self, link: int, host: str, ready: Ready) -> None:
        """Log each plug-in whose constants differ on a node, once. The summary warns of it."""
        for code in self.scenario.code_in_use:
            if code.name in ready.other_values and code.name not in self._plugins_logged:
                self._plugins_logged.add(code.name)
                self._log("code_differs", plugin=code.name, link=link + 1, host=host)

    def _rejoin(self, link: int) -> None:
        """Bring a link's new process into a run that has started."""
        self._clock.rejoin(link)
        self.feedback.announce_peers()
        if not self.between_rounds:
            # In the direct topology, the other links need its new address.
            self.feedback.send(list(self.roster.by_link) if self._is_direct else [link])

    def reconfigure(self, scenario: Scenario, settings: LinkSettings) -> None:
        """Send every link a new setup. None is ready until it has answered that."""
        self.scenario = scenario
        self._settings = settings
        self.feedback.hears = settings.hears
        self.reconfiguration_count += 1
        for registration in self.roster.by_link.values():
            if registration.ready is not None:
                registration.was_ready = True
            registration.ready = None
            self._send_setup(registration)
        self.outbox.flush()

    def kill(self, links: Iterable[int]) -> None:
        """Have these links' processes end at once. Their nodes replace them."""
        for link in links:
            self.outbox.post(self.roster.by_link[link], encode(Kill()))
        self.outbox.flush()

    def dismiss(self, error: str, seconds: float) -> None:
        """Tell the links to stop, and wait up to `seconds` for their connections to close."""
        stop = encode(Stop(error))
        # These messages are not part of the run's traffic, so a copy of the outbox counts them.
        outbox = copy.copy(self.outbox)
        deadline = time.monotonic() + seconds
        repeat_at = 0.0
        while (now := time.monotonic()) < deadline:
            connected = self._poll_while_dismissing(stop)
            if now >= repeat_at:
                repeat_at = now + _STOP_REPEAT_SECONDS
                for registration in connected:
                    outbox.post(registration, stop)
                outbox.flush()
            if all(registration.link in self._clock.given_up for registration in connected):
                return
            if self._hub.wait(min(repeat_at, deadline) - now):
                # Discard it, or `wait` would never sleep again.
                self._hub.receive()

    def _poll_while_dismissing(self, stop: bytes) -> list[LinkRegistration]:
        """Answer any newcomer with `stop`. Returns the registered processes still connected."""
        for is_subscribed, topic, _ in self._hub.subscription_changes():
            if not is_subscribed:
                self.roster.leave(topic)
            elif topic not in self.roster.by_topic:
                self._hub.grant(topic)
                self._hub.send(topic + stop)
        registrations = self.roster.by_link.values()
        return [registration for registration in registrations if registration.connections > 0]
