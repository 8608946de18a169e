"""Runs across three hosts: by hand, by SSH and by mpirun, also over a network that fails."""

import re
import sys
import time
from pathlib import Path

import psutil
import pytest
from lab import ADDRESSES
from policies import Gossip
from support import ENDLESS, ROOT, SINRLAB, cli, cluster, events, wait_for, wait_for_progress, write

pytestmark = pytest.mark.long

FAULTS = ("--fault", "drop:price:probability=0.3", "--fault", "gaussian:gradient:std=0.01")
OUTPUT = ("--out", "run", "--json", "--no-optimum")
BIND = f"{ADDRESSES[0]}:5600"


def is_the_local_run(summary):
    return (
        summary["digest"]
        == cluster("run", slots=summary["slots"], settings={"cluster.topology": "relay"}).digest
    )


def host_of_each_link():
    return {event["link"]: event["host"] for event in events("run", "link_joined")}


def secure_coordinator(start, lab, *flags):
    cli("keygen", "server", "allowed/node", "stranger")
    keys = ("--key", "server.key", "--allow", "allowed")
    return start(
        "coordinator", write(), "--bind", BIND, *keys, *FAULTS, *OUTPUT, *flags, before=lab.on(0)
    )


def node(key="allowed/node"):
    secret = Path(f"{key}.key").absolute()
    server = Path("server.pub").absolute()
    return "node", "--connect", BIND, "--key", secret, "--server-key", server


def nodes_by_hand(start, lab):
    return [
        start(*node(), "--links", links, before=lab.on(host))
        for host, links in ((1, "1-2"), (2, "3"))
    ]


@pytest.mark.parametrize("topology", ["relay", "direct"])
def test_by_hand_through_a_partition_and_cut_connections(start, lab, topology):
    coordinator = secure_coordinator(
        start, lab, "--slots", ENDLESS, "--topology", topology, "--deadline", 60
    )
    nodes = nodes_by_hand(start, lab)
    wait_for_progress("run")
    with lab.dropping(2, "") as dropped:
        # The length of the partition is the fault under test, not a wait for anything.
        time.sleep(3)
        assert dropped()
    wait_for_progress("run")
    with lab.dropping(1, "meta l4proto tcp", "reject with tcp reset"):
        wait_for(lambda: events("run", "link_disconnected"), "a connection to break")
    wait_for_progress("run")
    summary = coordinator.interrupt()
    assert [node.ends().stderr for node in nodes] == ["", ""]
    assert summary["missed_rounds"] == 0
    assert is_the_local_run(summary)


def test_nodes_that_never_reached_the_report_port_join_the_next_coordinator(start, lab):
    with lab.dropping(0, "tcp dport 5601") as dropped:
        first = secure_coordinator(start, lab, "--slots", 30, "--report-port", 5601)
        node_of_all = start(*node(), "--links", "all", "--wait", 1e9, before=lab.on(1))
        wait_for(dropped, "a link to try the report port")
        first.process.kill()
        first.ends(-9)
        keys = ("--key", "server.key", "--allow", "allowed")
        summary = (
            start("resume", "run", "--bind", BIND, *keys, *OUTPUT[2:], before=lab.on(0))
            .ends()
            .json()
        )
    assert "joins a new coordinator" in node_of_all.ends().stderr
    assert summary["slots"] == 30
    assert is_the_local_run(summary)


def test_packet_loss_does_not_change_the_run(start, lab):
    with lab.dropping(1, "numgen random mod 100 < 5") as dropped:
        coordinator = secure_coordinator(start, lab, "--slots", 60, "--deadline", 60)
        nodes_by_hand(start, lab)
        summary = coordinator.ends().json()
        assert dropped()
    assert summary["slots"] == 60
    assert is_the_local_run(summary)


STRANGER = """if True:
    import sys, zmq
    from pathlib import Path
    from sinrlab.nodes.wire import keys, messages
    pair = keys.read_secret(Path("stranger.key"))
    server = keys.read_public(Path("server.pub"))
    context = zmq.Context()
    sockets = []
    for address, kind in zip(sys.argv[1:], (zmq.SUB, zmq.XPUB)):
        for with_key in (True, False):
            sockets.append(socket := context.socket(kind))
            monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            if with_key:
                socket.curve_publickey = pair.public.encode()
                socket.curve_secretkey = pair.secret.encode()
                socket.curve_serverkey = server.encode()
            socket.connect(address)
            if kind == zmq.SUB:
                socket.subscribe(b"")
            else:
                socket.send(b"rubbish")
            assert monitor.poll(60_000)
    print(sum(socket.poll(0) for socket in sockets))
    context.destroy(linger=0)
"""


def test_a_client_without_an_allowed_key_changes_nothing_and_receives_nothing(start, lab):
    coordinator = secure_coordinator(start, lab, "--slots", ENDLESS, "--report-port", 5601)
    assert (
        "does not allow" in start(*node("stranger"), "--links", 1, before=lab.on(2)).ends(1).stderr
    )
    nodes_by_hand(start, lab)
    wait_for_progress("run")
    ports = f"tcp://{BIND}", f"tcp://{ADDRESSES[0]}:5601"
    assert (
        start("-c", STRANGER, *ports, program=sys.executable, before=lab.on(2)).ends().stdout
        == "0\n"
    )
    summary = coordinator.interrupt()
    assert (
        summary["messages"]["dropped"]["malformed"]
        == summary["messages"]["dropped"]["unauthorised"]
        == 0
    )
    assert is_the_local_run(summary)


def over_ssh(start, lab, hosts, *flags):
    Path("hosts.txt").write_text(hosts)
    launch = ("--hosts", "hosts.txt", "--ssh-config", lab.ssh_config)
    return start("run", write(), *launch, *FAULTS, *OUTPUT, *flags, before=lab.on(0))


@pytest.mark.parametrize("topology", ["relay", "direct"])
def test_a_run_by_ssh_equals_the_local_run(start, lab, topology):
    summary = (
        over_ssh(start, lab, "host0\nhost1\nhost2\n", "--slots", 100, "--topology", topology)
        .ends()
        .json()
    )
    assert host_of_each_link() == {
        1: "host0",
        2: "host1",
        3: "host2",
    }
    assert is_the_local_run(summary)
    wait_for(lambda: not any(map(lab.pids, range(3))), "the hosts to be clean")


@pytest.mark.parametrize("killed", [False, True])
def test_ssh_keeps_its_keys_to_itself_and_cleans_up(start, lab, killed):
    run = over_ssh(start, lab, "host1\nhost2\n", "--slots", ENDLESS)
    wait_for_progress("run")
    processes = [
        psutil.Process(pid) for host in (1, 2) for pid in lab.pids(host)
    ] + run.descendants()
    visible = [" ".join(process.cmdline()) for process in processes] + [
        run.stderr,
        Path("run/events.jsonl").read_text(),
    ]
    # Forty characters of Z85 all but always hold one that no path or option has.
    assert not re.search(
        r"(?=\S{0,39}[\^!*?&<>()%#])[\w.\-:+=^!/*?&<>()\[\]{}@%$#]{40}", "\n".join(visible)
    )
    if killed:
        run.process.kill()
    else:
        run.interrupt()
    wait_for(lambda: not any(map(lab.pids, range(3))), "the hosts to be clean")


def test_ssh_brings_an_error_back(start, lab):
    error = over_ssh(start, lab, "host1\nhost2 sinrlab=/nowhere/sinrlab\n").ends(1).json()["error"]
    assert "links 2-3" in error
    assert "host2: " in error
    assert "/nowhere/sinrlab" in error
    wait_for(lambda: not any(map(lab.pids, range(3))), "the hosts to be clean")


def test_a_run_by_mpirun_equals_the_local_run(start, lab):
    coordinator = secure_coordinator(start, lab, "--slots", 100)
    agent = ("--mca", "plm_rsh_agent", f"ssh -F {lab.ssh_config}")
    launch = ("--allow-run-as-root", *agent, "--mca", "plm_rsh_no_tree_spawn", 1)
    hosts = ("--bind-to", "none", "--host", ",".join(lab.addresses[1:]), "-n", 2)
    start(*launch, *hosts, SINRLAB, *node(), program="mpirun", before=lab.on(0)).ends()
    assert host_of_each_link() == {
        1: "host1",
        2: "host2",
        3: "host2",
    }
    assert is_the_local_run(coordinator.ends().json())


@pytest.mark.parametrize("topology", ["relay", "direct"])
def test_live_actions_reach_every_host_and_repeat_on_one(start, lab, topology):
    coordinator = secure_coordinator(
        start, lab, "--slots", ENDLESS, "--topology", topology, "--deadline", 60
    )
    nodes = nodes_by_hand(start, lab)
    wait_for_progress("run")
    for action in (
        "--fault delay:price:delay=2,jitter=2",
        "--kill 1,3",
        "--off 2",
        "--lift 1",
        "--on 2",
    ):
        cli("inject", "run", *action.split())
        cli("inject", "run", "--step", 10)
        cli("inject", "run", "--play")
    cli("inject", "run", "--stop")
    summary = coordinator.ends().json()
    assert [node.ends().stderr.count("restarting it") for node in nodes] == [1, 1]
    assert summary["faults"][2]["count"] > 0
    assert is_the_local_run(summary)


@pytest.mark.parametrize("topology", ["relay", "direct"])
def test_an_installed_policy_runs_across_hosts(start, lab, topology, monkeypatch):
    Path("site/gossip-1.dist-info").mkdir(parents=True)
    Path("site/gossip-1.dist-info/METADATA").write_text("Name: gossip\nVersion: 1\n")
    entry = "[sinrlab.rules]\ngossip = policies:Gossip\n"
    Path("site/gossip-1.dist-info/entry_points.txt").write_text(entry)
    monkeypatch.setenv("PYTHONPATH", f"{Path('site').absolute()}:{ROOT / 'tests/helpers'}")
    cli("keygen", "server", "allowed/node")
    loss = "drop:message:probability=0.3"
    coordinator = start(
        *("coordinator", write(), "--bind", BIND, "--key", "server.key", "--allow", "allowed"),
        *("--set", "algorithm.method=gossip", "--fault", loss, "--topology", topology),
        *("--slots", 40, *OUTPUT),
        before=lab.on(0),
    )
    nodes_by_hand(start, lab)
    assert (
        coordinator.ends().json()["digest"]
        == cluster(method=Gossip, faults=[loss], slots=40).digest
    )
    assert len(set(host_of_each_link().values())) == 2
