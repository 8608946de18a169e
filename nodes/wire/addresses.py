"""Addresses as people write them, and as ZeroMQ needs them."""

import ipaddress
import os
import re
import socket
from importlib import import_module
from typing import NamedTuple, Self

import zmq

from ..base.errors import InputError

LONGEST_IPC_PATH = 100
WILDCARDS = ("0.0.0.0", "::")
_HOST_AND_PORT = re.compile(r"(?:tcp://)?(?:\[([^]]+)]|([^:/\s]+))(?::([0-9]{1,5}|\*))?")
_MEANT_AS_LOOPBACK = re.compile(
    r"[0-9.]+|.*:.*|(.*[.-])?(localhost[46]?|loopback)(\.localdomain[46]?)?\.?", re.I
)


def _ipc_path(text: str) -> str:
    path = text.removeprefix("ipc://")
    if not zmq.has("ipc"):
        raise InputError(f"{text}: this system has no ipc transport; write HOST:PORT")
    if not path.isprintable() or not 0 < len(path.encode()) <= LONGEST_IPC_PATH:
        raise InputError(
            f"{text}: an ipc path holds 1 to {LONGEST_IPC_PATH} bytes of printable text"
        )
    if path[0] in "@*":
        kind = (
            "an abstract socket, which is open to every user"
            if path[0] == "@"
            else "a path that no node would know"
        )
        raise InputError(
            f"{text}: to ZeroMQ this is {kind}; write the path of a file, such as ipc:///tmp/name"
        )
    return path


class Address(NamedTuple):
    """A numeric host and a port, or an ipc path with port None."""

    host: str
    port: int | None = None

    @classmethod
    def parse(cls, text: str, default_port: int | None = None) -> Self:
        """From `HOST:PORT`, `[IPv6]:PORT`, `*:PORT`, the same after `tcp://`, or `ipc://PATH`."""
        if text.startswith("ipc://"):
            return cls(_ipc_path(text))
        found = _HOST_AND_PORT.fullmatch(text)
        port = (
            default_port if found is None or found[3] is None else int(found[3].replace("*", "0"))
        )
        if found is None or port is None or port > 65535:
            raise InputError(
                f"{text!r} is not an address; write HOST:PORT, [IPv6]:PORT or ipc://PATH"
            )
        host = found[1] or found[2]
        try:
            choices = socket.getaddrinfo(
                "0.0.0.0" if host == "*" else host, port, type=socket.SOCK_STREAM
            )
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot find the host {host!r}: {error}") from None
        # Both ends must pick the same family for a name that has two.
        addresses = [cls(str(choice[4][0]), port) for choice in choices]
        return min(addresses, key=lambda address: (address.is_ipv6, address.is_local))

    def hides_behind(self, text: str) -> bool:
        """Whether `text`, parsed to this, names a machine that other machines know by another address.

        Debian and Ubuntu map a machine's own name to 127.0.1.1.
        """
        found = _HOST_AND_PORT.fullmatch(text)
        return (
            found is not None
            and self.is_local
            and not _MEANT_AS_LOOPBACK.fullmatch(found[1] or found[2])
        )

    @property
    def is_ipv6(self) -> bool:
        return self.port is not None and ":" in self.host

    @property
    def is_local(self) -> bool:
        return self.port is None or ipaddress.ip_address(self.host).is_loopback

    @property
    def is_wildcard(self) -> bool:
        return self.port is not None and self.host in WILDCARDS

    def __str__(self) -> str:
        if self.port is None:
            return f"ipc://{self.host}"
        return (
            f"tcp://[{self.host}]:{self.port}" if self.is_ipv6 else f"tcp://{self.host}:{self.port}"
        )

    def beside(self, name: str, port: int = 0) -> Self:
        """Another address at the same place: this port, or the ipc path with `name` added."""
        return (
            type(self)(f"{self.host}.{name}") if self.port is None else type(self)(self.host, port)
        )

    def everywhere(self) -> Self:
        """This port on every address of this machine."""
        return type(self)(WILDCARDS[self.is_ipv6], self.port)

    def facing(self) -> Self:
        """This machine's own address on the way to this one. A UDP connect asks the routing table and sends nothing."""
        if self.port is None:
            return self
        with socket.socket(
            socket.AF_INET6 if self.is_ipv6 else socket.AF_INET, socket.SOCK_DGRAM
        ) as probe:
            probe.connect((self.host, self.port or 1))
            return type(self)(probe.getsockname()[0], 0)


def private_ipc_folder() -> str:
    """A new folder that only this user can enter, with a path short enough for sockets."""
    tempfile = import_module("tempfile")
    short = len(os.fsencode(tempfile.gettempdir())) < LONGEST_IPC_PATH - 45
    return tempfile.mkdtemp(prefix="sinrlab-", dir=None if short else "/tmp")


def parse_links(text: str) -> list[int]:
    """Indices from a list such as `1-5,8`, which counts from 1."""
    links: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,6})(?:\s*-\s*([0-9]{1,6}))?\s*", part)
        if found is None or not 1 <= int(found[1]) <= int(found[2] or found[1]):
            raise InputError(f"{text!r} is not a list of links such as 1-5,8; they count from 1")
        links += range(int(found[1]) - 1, int(found[2] or found[1]))
    if len(set(links)) < len(links):
        raise InputError(f"{text!r} names a link twice")
    return links


def format_links(links: list[int]) -> str:
    runs: list[list[int]] = []
    for link in sorted(links):
        if runs and runs[-1][1] == link:
            runs[-1][1] += 1
        else:
            runs.append([link + 1, link + 1])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def share_of(links: int, rank: int, ranks: int) -> list[int]:
    """The links of one of `ranks` nodes, dealt in even blocks."""
    return list(range(links * rank // ranks, links * (rank + 1) // ranks))
