"""Nodes whose coordinator is killed, and the next coordinator on its address."""

import pytest
import zmq
from support import (
    ENDLESS,
    cli,
    cluster,
    document,
    events,
    link_pids,
    wait_for,
    wait_for_progress,
    write,
)

import sinrlab.launch as sinrlab
from sinrlab.nodes.wire.messages import TOPIC_BYTES, Ready, Topic, decode, encode

pytestmark = pytest.mark.long

FAULTS = ("--fault", "delay:price:delay=1,jitter=2", "--fault", "gaussian:gradient:std=0.01")
OUTPUT = ("--json", "--no-optimum")


def orphaned_nodes(start, *flags, bind="127.0.0.1:0", node_flags=()):
    """Two nodes whose coordinator has been killed in mid-run, and its address."""
    run = start(
        "coordinator", write(), "--bind", bind, "--slots", ENDLESS, "--out", "run", *FAULTS, *flags
    )
    address = wait_for(lambda: events("run", "listening"))[0]["address"]
    patient = ("--connect", address, "--timeout", 80, "--restarts", 0, *node_flags)
    nodes = [start("node", *patient, "--links", links) for links in ("1-2", "3")]
    wait_for_progress("run")
    run.process.kill()
    run.ends(-9)
    return nodes, address


@pytest.mark.parametrize("topology", ["relay", "direct"])
@pytest.mark.parametrize("way", ["keys", "no keys", "ipc"])
def test_nodes_rejoin_a_resumed_coordinator(start, topology, way):
    cli("keygen", "server", "node")
    ours = ("--key", "server.key", "--allow", "node.pub") if way == "keys" else ()
    theirs = ("--key", "node.key", "--server-key", "server.pub") if way == "keys" else ()
    bind = "ipc://socket" if way == "ipc" else "127.0.0.1:0"
    nodes, address = orphaned_nodes(
        start, "--topology", topology, *ours, bind=bind, node_flags=theirs
    )
    slots = sinrlab.load("run").slots + 30
    resumed = (
        start("resume", "run", "--bind", address, *ours, "--slots", slots, *OUTPUT).ends().json()
    )
    assert [node.ends().stderr.count("joins a new coordinator") for node in nodes] == [3, 1]
    assert (
        resumed["digest"]
        == cluster("run", slots=slots, settings={"cluster.topology": "relay"}).digest
    )


def test_another_run_on_the_address_gets_new_processes_with_no_state(start):
    nodes, address = orphaned_nodes(start)
    other = write(
        document([{}, {"weight": 2.0}, {}], algorithm={"method": "gradient", "slots": 30}),
        "other.toml",
    )
    summary = (
        start("coordinator", other, "--bind", address, "--out", "other", *OUTPUT).ends().json()
    )
    assert [node.ends().stdout for node in nodes] == ["", ""]
    assert summary["digest"] == cluster(other).digest
    assert not {*link_pids("run").values()} & {*link_pids("other").values()}


def test_nodes_leave_a_run_of_another_size_to_new_nodes(start):
    nodes, address = orphaned_nodes(start)
    other = start("coordinator", "paper", "--bind", address, "--slots", 10, *OUTPUT)
    assert all("another run, of 10 links" in node.ends(1).stderr for node in nodes)
    start("node", "--connect", address, "--links", "all").ends()
    assert other.ends().json()["digest"] == cluster("paper", slots=10).digest


def test_a_ready_meant_for_an_earlier_coordinator_does_not_register_a_link(start):
    start("coordinator", write(), "--bind", "127.0.0.1:0", "--out", "run")
    topic = Topic(0, b"old link").pack()
    with zmq.Context() as context, context.socket(zmq.SUB) as down, context.socket(zmq.XPUB) as up:
        down.rcvtimeo = up.rcvtimeo = 60_000
        down.linger = up.linger = 0
        down.subscribe(topic)
        down.connect(wait_for(lambda: events("run", "listening"))[0]["address"])
        setup = decode(down.recv()[TOPIC_BYTES:])
        up.connect(f"tcp://127.0.0.1:{setup.report_port}")
        up.recv()
        for pid, session in ((1, "an earlier one"), (2, setup.sitting)):
            up.send(encode(Ready(topic, pid, "test", [], session, 60.0)))
        assert wait_for(lambda: link_pids("run")) == {1: 2}
