"""The three ways to start a cluster's nodes: on this machine, over SSH, or by hand.

A node is the parent process of one machine's links. Each way gives a `NodeLauncher`, which says
where the coordinator listens and how the nodes are started.
"""

import os
import shutil
import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from ...coordinator.cluster.failures import NodeEvents
from ...coordinator.cluster.transport import Listening
from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError
from ...nodes.runtime import host
from ...nodes.runtime.plan import NodePlan
from ...nodes.wire import keys
from ...nodes.wire.addresses import Address, private_ipc_folder
from ...nodes.wire.sockets import new_key_pair
from . import ssh
from .managed import NodeCommand, managed_nodes
from .plugins import packed_plugins, registered_plugins

Transport = Literal["ipc", "tcp"]

# How long the coordinator waits for the links to join, unless the user says.
_JOIN_SECONDS = 60.0
_JOIN_SECONDS_BY_HAND = 300.0
_LINKS_STARTED_PER_SECOND = 10
# The least time for which a node on another host waits for a silent coordinator.
_MIN_NODE_TIMEOUT_SECONDS = 60.0


@dataclass(frozen=True)
class Deployment:
    """The user's choices on where and how a cluster runs. Each field is the flag of that name.

    With `hosts` the nodes are started over SSH. With `bind` alone the user starts them by hand.
    With neither, they run on this machine.
    """

    transport: Transport | None = None
    hosts: Path | None = None
    ssh_config: Path | None = None
    bind: str | None = None
    report_port: int = 0
    key: Path | None = None
    allow: Sequence[Path] = ()
    insecure: bool = False
    wait: float | None = None
    pace: float | None = None
    paused: bool = False

    @property
    def is_local(self) -> bool:
        return self.hosts is None and self.bind is None

    @property
    def by_hand(self) -> bool:
        return self.bind is not None and self.hosts is None

    def bind_warnings(self) -> list[str]:
        """A warning if `bind` is a host name that this machine maps to loopback."""
        if self.bind is None:
            return []
        address = Address.parse(self.bind, default_port=0)
        if not address.is_loopback_alias(self.bind):
            return []
        if self.hosts is not None:
            outcome = "using the address that faces each host instead"
        elif self.key is not None:
            outcome = "listening on every address instead"
        else:
            outcome = (
                "to admit them, give --key and --allow, "
                f"or --bind '*:{address.port}' with --insecure"
            )
        problem = f"--bind {self.bind} is {address.host} here, which other machines cannot reach"
        return [f"{problem}; {outcome}"]


class NodeLauncher(NamedTuple):
    """What the coordinator needs to bring up a cluster."""

    listening: Listening
    start_nodes: Callable[[Address], AbstractContextManager[NodeEvents]]
    """Called with the address that was bound. The nodes end when its context does."""
    wait: float
    """The seconds to wait for the links to join."""
    private_folder: str | None = None
    """A folder for sockets. It is removed when the links end, even if this process is killed."""


def _default_wait(scenario: Scenario) -> float:
    return _JOIN_SECONDS + scenario.processes / _LINKS_STARTED_PER_SECOND


@contextmanager
def _local(scenario: Scenario, deployment: Deployment) -> Generator[NodeLauncher]:
    """One node on this machine, which runs all links."""
    has_ipc = os.name == "posix"
    transport = deployment.transport or ("ipc" if has_ipc else "tcp")
    if transport == "ipc" and not has_ipc:
        raise InputError("this system has no ipc transport; use tcp")
    wait = deployment.wait or _default_wait(scenario)
    plugins = packed_plugins(scenario)
    socket_folder = private_ipc_folder() if has_ipc else None

    def start_nodes(address: Address) -> AbstractContextManager[NodeEvents]:
        plan = NodePlan(
            address,
            list(range(scenario.processes)),
            wait=wait,
            timeout=None,
            restarts=scenario.spec.cluster.restarts,
            scratch=socket_folder,
            plugins=plugins,
        )
        command = [sys.executable, "-P", "-m", host.__name__]
        return managed_nodes([NodeCommand("this machine", command, plan)])

    try:
        address = Address(f"{socket_folder}/s") if transport == "ipc" else Address("127.0.0.1", 0)
        yield NodeLauncher(Listening(address), start_nodes, wait, socket_folder)
    finally:
        if socket_folder:
            shutil.rmtree(socket_folder, ignore_errors=True)


def _routes(hosts: list[ssh.Host], deployment: Deployment) -> tuple[Address, list[Address]]:
    """The address to listen on, and for each host the address by which it reaches this machine."""
    port: int | None = 0
    if deployment.bind is not None:
        bound = Address.parse(deployment.bind, default_port=0)
        if bound.is_wildcard:
            return bound, [ssh.address_facing(remote, deployment.ssh_config) for remote in hosts]
        if not bound.is_loopback_alias(deployment.bind):
            return bound, [bound] * len(hosts)
        # The name is loopback here, so only its port is of use.
        port = bound.port

    routes = [ssh.address_facing(remote, deployment.ssh_config) for remote in hosts]
    # A host that is this machine can use any of its addresses, and must use one that the others
    # can reach.
    outward = [route for route in routes if not route.is_local] or routes
    routes = [outward[0] if route.is_local else route for route in routes]
    if len(set(routes)) == 1:
        bound = routes[0]
    else:
        # Listen on all addresses, over IPv6 if any route needs it.
        bound = max(routes, key=lambda route: route.is_ipv6).everywhere()
    return Address(bound.host, port), routes


def _over_ssh(scenario: Scenario, deployment: Deployment, hosts_file: Path) -> NodeLauncher:
    """One node on each host, with new keys that admit it for its links alone."""
    if registered_plugins(scenario):
        raise InputError(
            "code is never sent to other machines; "
            "install your class there as an entry point plug-in"
        )
    hosts = ssh.read_hosts(hosts_file, scenario.processes)
    bound, routes = _routes(hosts, deployment)
    coordinator_keys = new_key_pair()
    node_keys = [new_key_pair() for _ in hosts]
    grants = {pair.public: remote.links for pair, remote in zip(node_keys, hosts, strict=True)}
    # Each login is allowed one more second.
    wait = deployment.wait or _default_wait(scenario) + len(hosts)
    settings = scenario.spec.cluster

    def start_nodes(address: Address) -> AbstractContextManager[NodeEvents]:
        commands: list[NodeCommand] = []
        for remote, route, pair in zip(hosts, routes, node_keys, strict=True):
            plan = NodePlan(
                Address(route.host, address.port),
                remote.links or [],
                pair,
                coordinator_keys.public,
                wait=wait / 2,
                timeout=max(settings.deadline, _MIN_NODE_TIMEOUT_SECONDS),
                restarts=settings.restarts,
                forwards=True,
            )
            command = ssh.node_command(remote, deployment.ssh_config)
            commands.append(NodeCommand(remote.destination, command, plan, remote=True))
        return managed_nodes(commands)

    listening = Listening(bound, deployment.report_port, coordinator_keys, grants)
    return NodeLauncher(listening, start_nodes, wait)


def _start_no_nodes(address: Address) -> AbstractContextManager[NodeEvents]:
    def no_events() -> tuple[()]:
        return ()

    return nullcontext(no_events)


def _by_hand(deployment: Deployment, bind: str) -> NodeLauncher:
    """Only listen, for nodes that the user starts."""
    address = Address.parse(bind)
    if (deployment.key is not None) != bool(deployment.allow):
        raise InputError(
            "--key and --allow go together: without a list of allowed keys, CURVE admits anyone"
        )
    if deployment.key is None:
        if not (address.is_local or deployment.insecure):
            raise InputError(
                f"{bind} is open to the network: "
                "give --key and --allow (see sinrlab keygen), or --insecure"
            )
        listening = Listening(address, deployment.report_port)
    else:
        if deployment.insecure:
            raise InputError("give either --key with --allow, or --insecure")
        # Only keys make it safe to listen more widely than was asked.
        if address.is_loopback_alias(bind):
            address = address.everywhere()
        coordinator_keys = keys.read_secret(deployment.key)
        grants = keys.read_grants(deployment.allow)
        listening = Listening(address, deployment.report_port, coordinator_keys, grants)
    return NodeLauncher(listening, _start_no_nodes, deployment.wait or _JOIN_SECONDS_BY_HAND)


def launcher_for(
    scenario: Scenario, deployment: Deployment
) -> AbstractContextManager[NodeLauncher]:
    """The launcher that the deployment asks for. Flags that contradict each other are refused."""
    if deployment.transport == "ipc" and not deployment.is_local:
        raise InputError("ipc works on one machine only; leave out --transport")
    if (deployment.key or deployment.allow or deployment.insecure) and not deployment.by_hand:
        raise InputError(
            "--key, --allow and --insecure are for nodes started by hand; "
            "--hosts makes its own keys"
        )
    if deployment.hosts is not None:
        return nullcontext(_over_ssh(scenario, deployment, deployment.hosts))
    if deployment.bind is not None:
        return nullcontext(_by_hand(deployment, deployment.bind))
    return _local(scenario, deployment)
