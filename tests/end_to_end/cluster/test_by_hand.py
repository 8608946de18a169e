"""A coordinator and nodes started one by one on loopback, and clients that are not nodes at all."""

import os
import socket
import stat
from pathlib import Path

import msgpack
import numpy as np
import psutil
import pytest
import zmq
from proxy import Proxy
from support import (
    ENDLESS,
    GAINS,
    cli,
    cluster,
    document,
    events,
    gone,
    wait_for,
    wait_for_progress,
    write,
)

import sinrlab.launch as sinrlab
from sinrlab.nodes.link.group import LinkGroup
from sinrlab.nodes.link.local_csi import LocalCsi
from sinrlab.nodes.link.settings import LinkSettings
from sinrlab.nodes.wire import keys, messages
from sinrlab.nodes.wire.messages import (
    TOPIC_BYTES,
    Feedback,
    Ready,
    Report,
    Stop,
    Topic,
    decode,
    encode,
)

DROP = ("--fault", "drop:price:probability=0.3")


def listen(start, *flags, bind="127.0.0.1:0", content=None):
    output = ("--out", "run", "--json", "--no-optimum")
    coordinator = start("coordinator", write(content), "--bind", bind, *output, *flags)
    return coordinator, wait_for(lambda: events("run", "listening"))[0]["address"]


@pytest.fixture
def raw():
    """Makes a ZeroMQ socket connected to a coordinator of the test."""
    context = zmq.Context()
    sockets = []

    def connect(kind, address, key=None, subscribe=()):
        client = context.socket(kind)
        sockets.append(client)
        client.rcvtimeo = 60_000
        if key:
            pair = keys.read_secret(Path(f"{key}.key"))
            client.curve_publickey = pair.public.encode()
            client.curve_secretkey = pair.secret.encode()
            client.curve_serverkey = keys.read_public(Path("server.pub")).encode()
        for topic in subscribe:
            client.subscribe(topic)
        client.connect(address)
        return client

    yield connect
    context.destroy(linger=0)


@pytest.mark.long
def test_nodes_may_start_first_and_the_coordinator_says_who_is_missing(start, tmp_path_factory):
    address = f"ipc://{tmp_path_factory.mktemp('s')}/c"
    early = start("node", "--connect", address, "--links", "1,3", cwd="/")
    coordinator, _ = listen(start, "--slots", 100, *DROP, bind=address)
    wait_for(lambda: "Waiting for link(s) 2\n" in coordinator.stderr)
    start("node", "--connect", address, "--links", "2", cwd="/").ends()
    early.ends()
    assert coordinator.ends().json()["digest"] == cluster("run").digest


@pytest.mark.long
@pytest.mark.parametrize("host", ["localhost", "[::1]"])
def test_host_names_ipv6_and_ranks(start, host):
    if host == "[::1]":
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError:
            pytest.skip("this machine has no IPv6 loopback")
    coordinator, address = listen(start, "--slots", 30, "--topology", "direct", bind=f"{host}:0")
    address = f"{host}:{address.rpartition(':')[2]}"
    ranks = [
        {"SLURM_PROCID": str(rank), "SLURM_NTASKS": "2", "SLURM_STEP_ID": "0"} for rank in range(2)
    ]
    for node in [start("node", "--connect", address, env=os.environ | rank) for rank in ranks]:
        node.ends()
    assert coordinator.ends().json()["digest"] == cluster(slots=30).digest


@pytest.mark.long
def test_wrong_claims_are_refused_and_the_run_goes_on(start, raw):
    coordinator, address = listen(start, "--slots", ENDLESS)
    first = start("node", "--connect", address, "--links", "all")
    wait_for_progress("run")
    assert (
        "link 2 is claimed twice"
        in start("node", "--connect", address, "--links", "2").ends(1).stderr
    )
    assert (
        "there is no link 4" in cli("node", "--connect", address, "--links", "4", status=2).output
    )
    for other in ({"protocol": 99}, {"release": messages.RELEASE ^ 1}):
        old = raw(zmq.SUB, address, subscribe=[Topic(0, b"12345678", **other).pack()])
        assert "version mismatch" in decode(old.recv()[TOPIC_BYTES:]).reason
    assert (
        "Address already in use" in cli("coordinator", "paper", "--bind", address, status=1).output
    )
    wait_for_progress("run")
    coordinator.interrupt()
    first.ends()


def test_a_node_and_a_coordinator_give_up_after_their_wait(start):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        assert (
            "no coordinator answered"
            in cli("node", "--connect", address, "--links", 1, "--wait", 0.3, status=1).output
        )
    assert (
        "link(s) 1-3 did not join"
        in cli("coordinator", write(), "--bind", "127.0.0.1:0", "--wait", 0.3, status=1).output
    )


@pytest.mark.long
def test_a_node_exits_when_its_coordinator_is_gone_and_the_run_resumes_by_hand(start):
    coordinator, address = listen(start, "--slots", ENDLESS, *DROP)
    node = start("node", "--connect", address, "--links", "all", "--timeout", 4)
    wait_for_progress("run")
    links = node.descendants()
    coordinator.process.kill()
    assert "the coordinator is gone" in node.ends(1).stderr
    assert all(map(gone, links))
    resumed = start(
        "resume", "run", "--bind", "127.0.0.1:0", "--slots", sinrlab.load("run").slots + 9, "--json"
    )
    address = wait_for(lambda: events("run", "listening")[1:])[0]["address"]
    start("node", "--connect", address, "--links", "all").ends()
    assert resumed.ends().json()["digest"] == cluster("run").digest


def numbers_in(value):
    if isinstance(value, dict):
        return numbers_in(list(value.values()))
    if isinstance(value, list | tuple):
        return [number for item in value for number in numbers_in(item)]
    if isinstance(value, bytes):
        return np.frombuffer(value).tolist() if len(value) % 8 == 0 else []
    return [value] if isinstance(value, float) else []


@pytest.mark.long
@pytest.mark.parametrize("exchange", ["broadcast", "reversed"])
def test_a_link_is_sent_nothing_of_another_but_its_price(start, raw, exchange):
    secrets = {
        "noise": "0.0123 mW",
        "p_max": "0.987 mW",
        "weight": 0.456,
        "sinr_min": "1.11 linear",
        "name": "hush",
    }
    content = document([{}, secrets, secrets], algorithm={"exchange": exchange, "slots": 20})
    coordinator, address = listen(start, content=content)
    start("node", "--connect", address, "--links", "2-3")
    # The test is link 1, and reports a fixed state.
    topic = Topic(0, b"observer").pack()
    down = raw(zmq.SUB, address, subscribe=[topic, b""])
    frames = [down.recv()]
    setup = decode(frames[0][TOPIC_BYTES:])
    up = raw(zmq.XPUB, f"tcp://127.0.0.1:{setup.report_port}")
    up.recv()
    up.send(encode(Ready(topic, 1, "test", [], setup.sitting, np.inf)))
    numbers = LinkGroup(
        LinkSettings.from_wire(setup.settings), LocalCsi.from_wire(setup.csi), "cluster"
    ).report()
    while not isinstance(message := decode(frames[-1][TOPIC_BYTES:]), Stop):
        if isinstance(message, Feedback):
            up.send(encode(Report(topic, message.round + 1, numbers, b"", 0, 0, 0)))
        frames.append(down.recv())
    down.close()
    assert coordinator.ends().json()["slots"] == 20
    assert all(frame.startswith(topic) and b"hush" not in frame for frame in frames)
    series = sinrlab.load("run").series()
    known_gains = GAINS[0] if exchange == "broadcast" else GAINS[0][:1]
    assert set(numbers_in(setup)) <= {0.0, 1.0, 0.01, np.inf, -np.inf, *known_gains}
    feedback = {
        m.round: m
        for m in (decode(frame[TOPIC_BYTES:]) for frame in frames)
        if isinstance(m, Feedback)
    }
    assert len(feedback) == 21
    for slot in range(20):
        _, _, *extras, exchanged, sinr = feedback[slot]
        power, prices = series["on_air_mw"][slot], series["price"][slot]
        assert not any(extras)
        assert numbers_in(exchanged) == pytest.approx(
            prices if exchange == "broadcast" else [GAINS[0] @ prices]
        )
        assert numbers_in(sinr) == pytest.approx(
            [power[0] / (0.01 + np.array(GAINS)[1:, 0] @ power[1:])]
        )


def report_port(coordinator, address):
    listening = {
        c.laddr.port
        for c in psutil.Process(coordinator.process.pid).net_connections()
        if c.status == "LISTEN"
    }
    return f"tcp://127.0.0.1:{(listening - {int(address.rpartition(':')[2])}).pop()}"


@pytest.mark.long
def test_bad_messages_are_counted_and_stop_no_one(start, raw):
    coordinator, address = listen(start, "--slots", ENDLESS, *DROP)
    start("node", "--connect", address, "--links", "all")
    wait_for_progress("run")
    up = raw(zmq.XPUB, report_port(coordinator, address))
    up.recv()
    forged = encode(Report(Topic(0, b"12345678").pack(), 5, bytes(224), b"", 0, 0, 0))
    for frame in (
        forged[:-3],
        b"",
        b"\xc1",
        bytes(100_000),
        msgpack.packb([1, messages.KINDS[Report]]),
        forged,
    ):
        up.send(frame)
    wait_for_progress("run")
    summary = coordinator.interrupt()
    dropped = summary["messages"]["dropped"]
    assert [
        dropped[reason] for reason in ("malformed", "oversized", "wrong_version", "unauthorised")
    ] == [3, 1, 1, 1]
    assert summary["digest"] == cluster("run", slots=summary["slots"]).digest


@pytest.mark.long
@pytest.mark.parametrize("topology", ["relay", "direct"])
def test_keys_decide_who_may_be_which_link(start, raw, topology):
    cli("keygen", "server", "a", "b", "stranger")
    Path("allowed").write_text(
        f"{Path('a.pub').read_text().strip()} 1-2\n{Path('b.pub').read_text()}"
    )
    server_keys = ("--key", "server.key", "--allow", "allowed")
    flags = (*server_keys, "--topology", topology, "--slots", ENDLESS)
    coordinator, address = listen(start, *flags, *DROP)

    def node(key, server="server"):
        node_keys = ("--key", f"{key}.key", "--server-key", f"{server}.pub")
        return "node", "--connect", address, *node_keys, "--links"

    assert "does not allow this node's key" in cli(*node("stranger"), 1, status=1).output
    assert "coordinator's key is wrong" in cli(*node("a", "b"), 1, status=1).output
    assert "may require keys" in cli("node", "--connect", address, "--links", 1, status=1).output
    assert "not allowed to run link 1" in start(*node("b"), 1).ends(1).stderr
    prefixes = [b"", Topic(0, bytes(8)).pack()[:7]]
    spies = [raw(zmq.SUB, address, key, prefixes) for key in ("b", "stranger")]
    nodes = [start(*node("a"), "1-2"), start(*node("b"), "3")]
    wait_for_progress("run")
    summary = coordinator.interrupt()
    assert [spy.poll(0) for spy in spies] == [0, 0]
    assert (
        summary["digest"]
        == cluster("run", slots=summary["slots"], settings={"cluster.topology": "relay"}).digest
    )
    assert [node.ends().stderr for node in nodes] == ["", ""]


def test_a_network_address_needs_keys():
    # Both refusals come before any socket is made.
    assert "--insecure" in cli("coordinator", "paper", "--bind", "*:0", status=2).output
    assert "--insecure" in cli("node", "--connect", "0.0.0.0:1", "--links", 1, status=2).output
    cli("keygen", "server")
    assert (
        "admits anyone"
        in cli(
            "coordinator", "paper", "--bind", "127.0.0.1:0", "--key", "server.key", status=2
        ).output
    )


def test_key_files_are_private_and_never_overwritten():
    cli("keygen", "keys/a")
    secret = Path("keys/a.key")
    before = secret.read_text()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    cli("keygen", "keys/a", status=2)
    assert secret.read_text() == before
    with pytest.raises(sinrlab.InputError, match="not a public key") as error:
        keys.read_grants([secret])
    assert before.split()[1] not in str(error.value)
    secret.chmod(0o644)
    with pytest.raises(sinrlab.InputError, match="chmod 600"):
        keys.read_secret(secret)


def test_an_ipc_path_in_use_is_not_taken_over():
    Path("notes").write_text("mine")
    assert "already in use" in cli("coordinator", "paper", "--bind", "ipc://notes", status=1).output
    assert Path("notes").read_text() == "mine"


@pytest.mark.long
@pytest.mark.parametrize("more", [{}, {"exchange": "reversed"}, {"method": "wmmse"}])
def test_a_forwarding_node_takes_two_messages_a_round_and_keeps_the_digest(start, more):
    content = {
        "channel": {"model": "rayleigh"},
        "layout": {"links": 12},
        "algorithm": {"slots": 200} | more,
    }
    content |= {
        "defaults": {"noise": "1 mW", "p_max": "1 mW"},
        "faults": [{"kind": "delay", "delay": 2}],
    }
    coordinator, address = listen(start, content=content)
    nodes = [start("node", "--connect", address, "--links", links) for links in ("1-3,9-12", "4-8")]
    summary = coordinator.ends().json()
    # WMMSE takes two rounds per slot.
    rounds = 400 if "method" in more else 200
    assert [node.ends().stderr for node in nodes] == ["", ""]
    assert 2 * 2 * rounds < summary["messages"]["sent"] < 2 * 3 * rounds
    assert summary["digest"] == cluster(content, optimum=False).digest


@pytest.mark.long
def test_a_forwarder_gets_nothing_of_the_links_of_another_key(start, raw):
    cli("keygen", "server", "allowed/mine", "allowed/other")
    _, address = listen(start, "--key", "server.key", "--allow", "allowed")
    spy = raw(zmq.SUB, address, "allowed/other", [Topic(messages.FORWARDER, b"one node").pack()])
    assert isinstance(decode(spy.recv()[TOPIC_BYTES:]), messages.Route)
    link = raw(zmq.SUB, address, "allowed/mine", [Topic(0, b"one node").pack()])
    assert [type(decode(link.recv()[TOPIC_BYTES:])) for _ in range(2)] == [messages.Setup] * 2
    assert not spy.poll(0)


@pytest.mark.long
def test_a_node_behind_a_tunnel_waits_for_its_coordinator(start):
    with Proxy("127.0.0.3", "127.0.0.2", 2) as tunnel:
        node = start("node", "--connect", f"127.0.0.3:{tunnel.ports[0]}", "--links", "all")
        wait_for(lambda: tunnel.accepted > 12 or node.process.poll() is not None)
        flags = ("--slots", 5, "--report-port", tunnel.ports[1])
        coordinator, _ = listen(start, *flags, bind=f"127.0.0.2:{tunnel.ports[0]}")
        assert (node.ends().stderr, coordinator.ends().json()["slots"]) == ("", 5)
