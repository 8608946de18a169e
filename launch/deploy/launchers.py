"""Where a cluster's links run, and how the coordinator listens for them: here, over SSH, or started by hand."""

import os
import shutil
import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from ...coordinator.cluster.transport import Listening
from ...coordinator.scenario.model import Scenario
from ...coordinator.session import NodeEvents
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


@dataclass(frozen=True)
class Deployment:
    """With `hosts`, over SSH; else with `bind`, by hand; else on this machine."""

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
    def by_hand(self) -> bool:
        return self.bind is not None and self.hosts is None

    def bind_warnings(self) -> list[str]:
        """What the user must know if `bind` is a host name that only this machine maps to loopback."""
        if self.bind is None or not (
            address := Address.parse(self.bind, default_port=0)
        ).hides_behind(self.bind):
            return []
        if self.hosts is not None:
            outcome = "using the address that faces each host instead"
        elif self.key is not None:
            outcome = "listening on every address instead"
        else:
            outcome = f"to admit them, give --key and --allow, or --bind '*:{address.port}' with --insecure"
        return [
            f"--bind {self.bind} is {address.host} here, which other machines cannot reach; {outcome}"
        ]


class NodeLauncher(NamedTuple):
    listening: Listening
    start_nodes: Callable[[Address], AbstractContextManager[NodeEvents]]
    wait: float
    private_folder: str | None = None
    """One that goes with the links, even if the launcher is killed."""


@contextmanager
def _local(scenario: Scenario, deployment: Deployment) -> Generator[NodeLauncher]:
    transport = deployment.transport or ("ipc" if os.name == "posix" else "tcp")
    if transport == "ipc" and os.name != "posix":
        raise InputError("this system has no ipc transport; use tcp")
    with ExitStack() as stack:
        if scratch := private_ipc_folder() if os.name == "posix" else None:
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        plugins = packed_plugins(scenario)

        def start(address: Address) -> AbstractContextManager[NodeEvents]:
            links, restarts = list(range(scenario.processes)), scenario.spec.cluster.restarts
            plan = NodePlan(
                address,
                links,
                wait=wait,
                timeout=None,
                restarts=restarts,
                scratch=scratch,
                plugins=plugins,
            )
            return managed_nodes(
                [NodeCommand("this machine", [sys.executable, "-P", "-m", host.__name__], plan)]
            )

        wait = deployment.wait or 60.0 + scenario.processes / 10
        address = Address(f"{scratch}/s") if transport == "ipc" else Address("127.0.0.1", 0)
        yield NodeLauncher(Listening(address), start, wait, scratch)


def _routes(hosts: list[ssh.Host], deployment: Deployment) -> tuple[Address, list[Address]]:
    """Where to listen, and the address by which each host comes there."""
    port: int | None = 0
    if deployment.bind is not None:
        bound = Address.parse(deployment.bind, default_port=0)
        if bound.is_wildcard:
            return bound, [ssh.address_facing(host, deployment.ssh_config) for host in hosts]
        if not bound.hides_behind(deployment.bind):
            return bound, [bound] * len(hosts)
        port = bound.port
    routes = [ssh.address_facing(host, deployment.ssh_config) for host in hosts]
    # A host that is this machine can use any of its addresses, and must use one that the others can reach.
    outward = [route for route in routes if not route.is_local] or routes
    routes = [outward[0] if route.is_local else route for route in routes]
    bound = (
        routes[0]
        if len(set(routes)) == 1
        else max(routes, key=lambda route: route.is_ipv6).everywhere()
    )
    return Address(bound.host, port), routes


def _over_ssh(scenario: Scenario, deployment: Deployment, hosts_file: Path) -> NodeLauncher:
    if registered_plugins(scenario):
        raise InputError(
            "code is never sent to other machines; install your class there as an entry point plug-in"
        )
    hosts, config = ssh.read_hosts(hosts_file, scenario.processes), deployment.ssh_config
    bound, routes = _routes(hosts, deployment)
    own, theirs = new_key_pair(), [new_key_pair() for _ in hosts]
    grants = {pair.public: host.links for pair, host in zip(theirs, hosts, strict=True)}
    wait, settings = (
        deployment.wait or 60.0 + scenario.processes / 10 + len(hosts),
        scenario.spec.cluster,
    )

    def start(address: Address) -> AbstractContextManager[NodeEvents]:
        commands: list[NodeCommand] = []
        for remote, route, pair in zip(hosts, routes, theirs, strict=True):
            plan = NodePlan(
                Address(route.host, address.port),
                remote.links or [],
                pair,
                own.public,
                wait=wait / 2,
                timeout=max(settings.deadline, 60.0),
                restarts=settings.restarts,
                forwards=True,
            )
            commands.append(
                NodeCommand(remote.destination, ssh.node_command(remote, config), plan, remote=True)
            )
        return managed_nodes(commands)

    return NodeLauncher(Listening(bound, deployment.report_port, own, grants), start, wait)


def _by_hand(deployment: Deployment, bind: str) -> NodeLauncher:
    address = Address.parse(bind)
    if (deployment.key is None) != (not deployment.allow):
        raise InputError(
            "--key and --allow go together: without a list of allowed keys, CURVE admits anyone"
        )
    if deployment.key is not None and deployment.insecure:
        raise InputError("give either --key with --allow, or --insecure")
    if deployment.key is None and not (address.is_local or deployment.insecure):
        raise InputError(
            f"{bind} is open to the network: give --key and --allow (see sinrlab keygen), or --insecure"
        )
    # Only keys make it safe to listen more widely than was asked.
    if deployment.key is not None and address.hides_behind(bind):
        address = address.everywhere()
    own = deployment.key and keys.read_secret(deployment.key)
    listening = Listening(
        address, deployment.report_port, own, keys.read_grants(deployment.allow) if own else None
    )

    def start_nothing(address: Address) -> AbstractContextManager[NodeEvents]:
        return nullcontext(tuple)

    return NodeLauncher(listening, start_nothing, deployment.wait or 300.0)


def launcher_for(
    scenario: Scenario, deployment: Deployment
) -> AbstractContextManager[NodeLauncher]:
    remote = deployment.hosts is not None or deployment.bind is not None
    if deployment.transport == "ipc" and remote:
        raise InputError("ipc works on one machine only; leave out --transport")
    if (deployment.key or deployment.allow or deployment.insecure) and (
        deployment.hosts or not remote
    ):
        raise InputError(
            "--key, --allow and --insecure are for nodes started by hand; --hosts makes its own keys"
        )
    if deployment.hosts is not None:
        return nullcontext(_over_ssh(scenario, deployment, deployment.hosts))
    return (
        _local(scenario, deployment)
        if deployment.bind is None
        else nullcontext(_by_hand(deployment, deployment.bind))
    )
