"""The decoder and both protocol state machines, driven by Hypothesis without sockets."""

import zlib
from functools import cache

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from support import document

import sinrlab.launch as sinrlab
from sinrlab.coordinator.cluster.protocol.clock import BufferSizes, Clock
from sinrlab.coordinator.cluster.protocol.repeat_timer import RepeatTimer
from sinrlab.coordinator.cluster.protocol.roster import Refusal, Roster
from sinrlab.coordinator.engines.setup import link_settings
from sinrlab.coordinator.log.checkpoint import Checkpoint
from sinrlab.nodes.link.protocol import LinkProtocol
from sinrlab.nodes.wire import messages
from sinrlab.nodes.wire.messages import (
    BadMessage,
    Batch,
    BatchContent,
    Feedback,
    Refused,
    Report,
    Topic,
    decode,
    encode,
)

VALID = encode(Report(b"topic", 3, bytes(16), b"", 0, 0, 0))
ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=24),
    lambda inner: (
        st.lists(inner, max_size=5)
        | st.dictionaries(st.text(max_size=3) | st.integers(0, 3), inner, max_size=2)
    ),
    max_leaves=6,
)
PLAUSIBLE = st.tuples(st.integers(2, 4), st.integers(-1, 15), st.lists(ANYTHING, max_size=7)).map(
    lambda parts: msgpack.packb([parts[0], parts[1], *parts[2]])
)


@given(st.binary(max_size=60) | ANYTHING.map(msgpack.packb) | PLAUSIBLE)
@settings(max_examples=400)
def test_the_decoder_returns_a_whole_message_or_names_the_fault(data):
    try:
        message = decode(data)
    except BadMessage as bad:
        assert bad.args in (("malformed",), ("wrong_version",))
    else:
        version, kind, *_ = msgpack.unpackb(data)
        assert msgpack.unpackb(encode(message))[1] == kind
        assert version == messages.PROTOCOL or isinstance(message, Refused)


def test_every_truncation_and_any_extra_byte_is_malformed():
    truncated = [VALID[:length] for length in range(len(VALID))]
    for data in [*truncated, VALID + b"\0", b"\x91" * 5000, b"\xdd\xff\xff\xff\xff"]:
        with pytest.raises(BadMessage, match="malformed"):
            decode(data)


def buffer_sizes(link):
    return BufferSizes(len(link.group.report()), len(link.group.memory.to_bytes()))


class Wires:
    """A clock and three links, with messages in flight between them."""

    def __init__(self, method, direct):
        content = document(
            [{"interference_max": "0.02 mW"}, {}, {"sinr_min": "9 dB"}], problem="typical"
        )
        content["changes"] = [
            {"slot": 2, "gain_db": -3.0},
            {"slot": 3, "links": [2], "p_max": "0.5 mW"},
        ]
        content |= {"dynamics": {"training_interval": 2}, "algorithm": {"method": method}}
        scenario = sinrlab.scenario(
            content, faults=["delay:delay=1,jitter=1,receivers=[1,2]", "sleep:probability=0.2"]
        )
        self.timeline = scenario.timeline
        self.config = link_settings(scenario, [0])
        self.direct = direct
        self.links = [self.new_link(link, 0) for link in range(3)]
        self.sample = self.links[0].group
        self.clock = Clock([buffer_sizes(link) for link in self.links])
        self.in_flight, self.history = [], []
        self.repeat()

    def new_link(self, link, slot):
        csi = self.timeline.csi_at(slot).select(link)
        return LinkProtocol(bytes([link]), self.config.select(link), csi, self.direct)

    def repeat(self):
        self.in_flight += [("down", link, self.clock.feedback(link)) for link in range(3)]

    def restart(self, link):
        # A new process has a new topic, so it gets nothing that was meant for the old one.
        self.in_flight = [entry for entry in self.in_flight if entry[1] != link]
        self.links[link] = self.new_link(
            link, max(len(self.history) - 1, 0) // self.sample.rounds_per_slot
        )
        self.clock.rejoin(link)

    def deliver(self, way, link, data):
        protocol = self.links[link]
        try:
            if way == "up":
                if isinstance(message := decode(data), Report):
                    self.clock.accept(link, message.round, message.numbers, message.memory)
                answer = None
            else:
                answer = (
                    protocol.feedback(decode(data)) if way == "down" else protocol.hear(way, data)
                )
        except BadMessage:
            answer = None
        if answer is not None:
            self.in_flight.append(("up", link, answer))
        self.in_flight += [
            (link, peer, price)
            for price in protocol.outgoing_prices
            for peer in range(3)
            if peer != link
        ]
        protocol.outgoing_prices.clear()
        if not self.clock.awaited:
            self.next_round()

    def next_round(self):
        self.clock.close_round()
        self.history.append(list(self.clock.reports))
        table = np.frombuffer(b"".join(self.clock.reports)).reshape(3, -1).T
        slot, layout = self.clock.round // self.sample.rounds_per_slot, self.sample.layout
        sinr = self.timeline.network_at(slot).sinr(table[None, layout.power].copy())
        prices, csi = table[layout.published].tobytes(), self.timeline.csi_at(slot)
        self.clock.open_round(
            sinr.tobytes(),
            prices,
            csi=csi,
            is_relayed=not self.direct,
            must_checkpoint=slot % 5 == 4,
        )
        self.repeat()

    def run_to(self, rounds):
        for _ in range(2000 + 200 * rounds):
            if len(self.history) >= rounds:
                return self.history[:rounds]
            if not self.in_flight:
                self.repeat()
            self.deliver(*self.in_flight.pop(0))
        raise AssertionError("the protocol is stuck")


@cache
def undisturbed(method):
    with np.errstate(all="ignore"):
        return Wires(method, direct=False).run_to(130)


class UnreliableNetwork(RuleBasedStateMachine):
    """No loss, repeat, reordering, truncation or restart changes the committed reports."""

    @initialize(method=st.sampled_from(["gradient", "augmented"]), direct=st.booleans())
    def start(self, method, direct):
        self.method, self.wires = method, Wires(method, direct)

    @precondition(lambda self: self.wires.in_flight)
    @rule(
        pick=st.integers(0, 50),
        fate=st.sampled_from(["deliver", "deliver", "lose", "repeat", "truncate"]),
    )
    def carry(self, pick, fate):
        flight = self.wires.in_flight
        way, link, data = (
            flight[pick % len(flight)] if fate == "repeat" else flight.pop(pick % len(flight))
        )
        if fate != "lose":
            with np.errstate(all="ignore"):
                self.wires.deliver(way, link, data[:-1] if fate == "truncate" else data)

    @rule()
    def finish_a_round(self):
        with np.errstate(all="ignore"):
            self.wires.run_to(len(self.wires.history) + 1)

    @rule()
    def time_out(self):
        self.wires.repeat()

    @rule(link=st.integers(0, 2))
    def restart(self, link):
        self.wires.restart(link)

    def teardown(self):
        if hasattr(self, "wires"):
            with np.errstate(all="ignore"):
                history = self.wires.run_to(len(self.wires.history) + 3)
            assert history == undisturbed(self.method)[: len(history)]


TestUnreliableNetwork = UnreliableNetwork.TestCase
TestUnreliableNetwork.settings = settings(max_examples=60, stateful_step_count=40)


def resumed_from_checkpoint(clock, slot, sizes):
    """A new clock for one link, from the checkpoint file that this one would give."""
    groups = [(clock.reports[0], clock.journal.memories[0])]
    checkpoint = Checkpoint(slot, groups, {}, behind=clock.journal.lagging_links())
    saved = Checkpoint.unpack(checkpoint.pack())
    resumed = Clock([sizes])
    resumed.resume(slot, saved.groups)
    for link, report, rounds in saved.behind:
        resumed.journal.load_lagging_link(link, report, rounds)
    return resumed


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(12))
def test_a_late_or_restarted_link_keeps_only_its_accepted_steps(seed):
    """Its twin takes only those steps. Now and then the coordinator resumes from a checkpoint."""
    keys = {
        "algorithm.protect": seed % 2 == 0,
        "dynamics.training_interval": 3,
        "dynamics.doppler": 0.01,
    }
    scenario = sinrlab.scenario(
        document([{"interference_max": "0.02 mW"}, {}, {}]), keys, ["delay:delay=2,jitter=2"]
    )
    config = link_settings(scenario, [0], lossy=True).select(0)
    timeline = scenario.timeline
    rng = np.random.default_rng(seed)
    link, twin = (LinkProtocol(b"", config, timeline.csi_at(0).select(0)) for _ in range(2))
    measurements = 2 if config.measures_signal else 1
    clock = Clock([buffer_sizes(twin)])
    clock.accept(0, 0, twin.group.report())
    with np.errstate(all="ignore"):
        for slot in range(60):
            clock.close_round()
            resumed = clock.has_checkpoint and rng.random() < 0.5
            if resumed:
                clock = resumed_from_checkpoint(clock, slot, buffer_sizes(twin))
            sinr = rng.uniform(5, 9, measurements).tobytes()
            prices = rng.uniform(0, 9, 3 * len(twin.group.message)).tobytes()
            clock.open_round(sinr, prices, csi=timeline.csi_at(slot), must_checkpoint=slot % 9 == 8)
            if resumed or rng.random() < 0.2:
                link = LinkProtocol(b"", config, timeline.csi_at(slot).select(0))
                clock.rejoin(0)
            fate = rng.choice(["in time", "in time", "late", "lost"])
            report = None if fate == "lost" else decode(link.feedback(decode(clock.feedback(0))))
            if fate == "in time":
                clock.accept(0, report.round, report.numbers, report.memory)
                twin.group.learn(timeline.csi_at(slot).select(0))
                twin.group.restore(slot, twin.group.report(), twin.group.memory.to_bytes())
                twin.feedback(Feedback(slot, False, [], {}, [], [], prices, sinr))
                assert (link.group.report(), link.group.memory.to_bytes()) == (
                    twin.group.report(),
                    twin.group.memory.to_bytes(),
                )


def test_repeats_wait_for_several_times_what_a_round_has_taken():
    timer = RepeatTimer(links=10, deadline=15)
    for _ in range(3):
        timer.add_round(0.7)
    assert 2 < timer.first_wait == timer.next_wait(timer.first_wait) <= 5
    for _ in range(30):
        timer.add_round(0.001)
    assert (timer.first_wait, timer.next_wait(0.1), timer.next_wait(0.8)) == (0.1, 0.2, 1.0)
    assert RepeatTimer(links=1000, deadline=15).first_wait == 5


@pytest.mark.parametrize(
    "content",
    [
        b"no zlib",
        zlib.compress(bytes(10**8), 1),
        zlib.compress(msgpack.packb([1, [b"t"], [], []])),
        zlib.compress(msgpack.packb([1, [[]], [b""], []])),
    ],
    ids=range(4),
)
def test_a_batch_that_is_damaged_or_unpacks_to_too_much_is_malformed(content):
    with pytest.raises(BadMessage, match="malformed"):
        BatchContent.of(Batch(True, content), 10**6)


@pytest.mark.parametrize("sinr", [np.nan, -1.0])
def test_a_link_refuses_feedback_that_is_no_sinr(sinr):
    link = Wires("augmented", direct=False).links[0]
    with pytest.raises(BadMessage):
        link.feedback(Feedback(0, False, [], {}, [], [], bytes(24), np.float64(sinr).tobytes()))
    assert link.group.round == 0


def test_a_link_passes_only_to_a_restart_or_after_its_holder_left():
    roster = Roster(2, {"A": None, "B": None})
    first, restarted, rival = (
        Topic(0, *claim).pack() for claim in ((b"node one", 0), (b"node one", 1), (b"node two", 0))
    )
    roster.claim(first, "A")
    roster.started = True
    assert roster.claim(restarted, "A").topic == restarted
    for topic, key, reason in (
        (first, "A", "restarted since"),
        (rival, "A", "twice"),
        (restarted, "B", "another key"),
    ):
        with pytest.raises(Refusal, match=reason):
            roster.claim(topic, key)
    roster.leave(restarted)
    assert roster.claim(rival, "A").topic == rival
    assert list(roster.by_topic) == [rival]
