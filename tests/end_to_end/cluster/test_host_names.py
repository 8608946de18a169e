"""Hosts as people have them: names on loopback, jump hosts, home folders and ssh settings."""

import sys
from pathlib import Path

import pytest
from lab import built
from support import SINRLAB, cli, cluster, events, wait_for, write

pytestmark = pytest.mark.long

OUTPUT = ("--slots", 20, "--out", "run", "--json", "--no-optimum")
KEYS = ("--key", "server.key", "--allow", "node.pub")
NODE_KEYS = ("--key", "node.key", "--server-key", "server.pub")


def hosts_of(run):
    """Each link's host, in a run that has ended with the digest of a local one."""
    assert (
        run.ends().json()["digest"] == cluster("run", settings={"cluster.topology": "relay"}).digest
    )
    return [
        event["host"]
        for event in sorted(events("run", "link_joined"), key=lambda event: event["link"])
    ]


def over_ssh(start, lab, hosts, *flags, configuration="", scenario=None):
    Path("hosts.txt").write_text("\n".join(hosts))
    Path("ssh_config").write_text(f"{configuration}\n{lab.ssh_config.read_text()}")
    launch = ("--hosts", "hosts.txt", "--ssh-config", "ssh_config")
    return start("run", scenario or write(), *launch, *OUTPUT, *flags, before=lab.on(0))


@pytest.mark.parametrize(
    ("bind", "ours", "theirs"),
    [("host0:5600", KEYS, NODE_KEYS), ("*:5600", ["--insecure"], ["--insecure"])],
)
def test_links_beside_the_coordinator_are_reached_from_elsewhere(start, lab, bind, ours, theirs):
    cli("keygen", "server", "node")
    options = ("--bind", bind, *ours, "--topology", "direct", *OUTPUT)
    run = start("coordinator", write(), *options, before=lab.on(0))
    node = ("node", "--connect", "host0:5600", *theirs)
    nodes = [
        start(*node, "--links", host + 1, *flags, before=lab.on(host))
        for host, flags in enumerate([(), ("--address", "host1"), ()])
    ]
    assert hosts_of(run) == ["host0", "host1", "host2"]
    assert ("is 127.0.1.1 here" in run.stderr) == (bind == "host0:5600")
    assert "--address host1 is 127.0.1.1 here" in nodes[1].ends().stderr


@pytest.mark.parametrize(("host", "address"), [("host0", "127.0.1.1"), ("localhost", "127.0.0.1")])
def test_without_keys_a_name_on_loopback_stays_there(start, lab, host, address):
    errors = (
        start("coordinator", write(), "--bind", f"{host}:5600", "--wait", 0.1, before=lab.on(0))
        .ends(1)
        .stderr
    )
    assert f"Listening on tcp://{address}:5600" in errors
    assert ("other machines cannot reach; to admit them" in errors) == (host == "host0")


def test_ssh_with_a_name_on_loopback_a_home_folder_and_a_remote_command(start, lab):
    (lab.folder / "my venv").symlink_to(Path(SINRLAB).parent)
    hosts = ["host0", "host1 sinrlab='~/my venv/sinrlab'", "host2 sinrlab='$HOME/my venv/sinrlab'"]
    flags = ("--bind", "host0:5600", "--topology", "direct", "--wait", 1e9, "--deadline", 1e9)
    run = over_ssh(
        start, lab, hosts, *flags, configuration="RemoteCommand tmux attach\nRequestTTY force"
    )
    assert hosts_of(run) == ["host0", "host1", "host2"]
    assert events("run", "listening")[0]["address"] == f"tcp://{lab.addresses[0]}:5600"


CROWD = """if True:
    import socket, sys
    crowd = [socket.create_connection((sys.argv[1], 22)) for _ in range(10)]
    print(sum(waiting.recv(3) == b"SSH" for waiting in crowd), flush=True)
    crowd[0].recv(99), crowd[0].recv(1)
"""


def test_a_jump_host_that_others_keep_busy_is_tried_again(start, lab):
    crowd = start("-c", CROWD, lab.addresses[1], program=sys.executable, before=lab.on(2))
    wait_for(lambda: crowd.stdout == "10\n", "ten logins to be pending")
    run = over_ssh(start, lab, ["host2"], configuration="Host host2\n  ProxyJump host1")
    wait_for(lambda: "MaxStartups" in lab.sshd_log(1).read_text(), "a dropped connection")
    crowd.process.kill()
    assert hosts_of(run) == ["host2"] * 3


def test_24_hosts_behind_one_jump_host(start, tmp_path):
    cli("new", "many.toml", "--links", 24)
    names = [f"host{host}" for host in range(2, 26)]
    with built(tmp_path, hosts=26, prefix="sinrlab-jump") as lab:
        # Only the jump host knows their names.
        lab.hosts_file(0).write_text("127.0.0.1 localhost\n")
        behind = f"Host {' '.join(names)}\n  HostName %h\n  ProxyJump host1"
        assert (
            hosts_of(over_ssh(start, lab, names, configuration=behind, scenario="many.toml"))
            == names
        )
        log = lab.sshd_log(1).read_text()
        assert log.count("Accepted publickey") == 24
        assert "MaxStartups" not in log
