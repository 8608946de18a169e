"""Addresses as people write them, and as ZeroMQ needs them."""

import ipaddress
import os
import re
import socket
from typing import NamedTuple, Self

import zmq

from ..base.errors import InputError

LONGEST_IPC_PATH = 100
# Of that, what the name of a private folder and the sockets in it may take.
_LONGEST_SOCKET_NAME = 45
_HIGHEST_PORT = 65535
_IPV4_WILDCARD = "0.0.0.0"
_IPV6_WILDCARD = "::"
_HOST_AND_PORT = re.compile(
    r"(?:tcp://)?(?:\[(?P<ipv6>[^]]+)]|(?P<name>[^:/\s]+))(?::(?P<port>[0-9]{1,5}|\*))?"
)
# A numeric address, or a name such as "localhost" or "ip6-loopback".
_MEANT_AS_LOOPBACK = re.compile(
    r"[0-9.]+|.*:.*|(.*[.-])?(localhost[46]?|loopback)(\.localdomain[46]?)?\.?", re.I
)


def _ipc_path(text: str) -> str:
    """The path of `ipc://PATH`, which must name an ordinary file."""
    path = text.removeprefix("ipc://")
    advice = "write the path of a file, such as ipc:///tmp/name"
    if not zmq.has("ipc"):
        problem = "this system has no ipc transport; write HOST:PORT"
    elif not path.isprintable() or not 0 < len(path.encode()) <= LONGEST_IPC_PATH:
        problem = f"an ipc path holds 1 to {LONGEST_IPC_PATH} bytes of printable text"
    elif path.startswith("@"):
        problem = f"to ZeroMQ this is an abstract socket, which is open to every user; {advice}"
    elif path.startswith("*"):
        problem = f"to ZeroMQ this is a path that no node would know; {advice}"
    else:
        return path
    raise InputError(f"{text}: {problem}")


def _host_and_port(text: str, default_port: int | None) -> tuple[str, int]:
    """Split a TCP address. A port of `*` becomes 0, which lets the system choose."""
    match = _HOST_AND_PORT.fullmatch(text)
    if match is not None:
        port = default_port if match["port"] is None else int(match["port"].replace("*", "0"))
        if port is not None and port <= _HIGHEST_PORT:
            return match["ipv6"] or match["name"], port
    raise InputError(f"{text!r} is not an address; write HOST:PORT, [IPv6]:PORT or ipc://PATH")


class Address(NamedTuple):
    """A numeric host and a port, or an ipc path with port None."""

    host: str
    port: int | None = None

    @classmethod
    def parse(cls, text: str, default_port: int | None = None) -> Self:
        """Read `HOST:PORT`, `[IPv6]:PORT`, `*:PORT`, the same after `tcp://`, or `ipc://PATH`."""
        if text.startswith("ipc://"):
            return cls(_ipc_path(text))
        host, port = _host_and_port(text, default_port)
        if host == "*":
            host = _IPV4_WILDCARD
        try:
            choices = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot find the host {host!r}: {error}") from None
        addresses = [cls(str(socket_address[0]), port) for *_, socket_address in choices]
        # Both ends must pick the same address for a name that has several: IPv4 comes first, and
        # then one that is not loopback.
        return min(addresses, key=lambda address: (address.is_ipv6, address.is_local))

    def is_loopback_alias(self, text: str) -> bool:
        """Whether `text` names a real machine, and yet was parsed to this loopback address.

        Debian and Ubuntu map a machine's own name to 127.0.1.1, which other machines cannot reach.
        """
        match = _HOST_AND_PORT.fullmatch(text)
        if match is None or not self.is_local:
            return False
        return not _MEANT_AS_LOOPBACK.fullmatch(match["ipv6"] or match["name"])

    @property
    def is_ipv6(self) -> bool:
        return self.port is not None and ":" in self.host

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach it."""
        return self.port is None or ipaddress.ip_address(self.host).is_loopback

    @property
    def is_wildcard(self) -> bool:
        return self.port is not None and self.host in (_IPV4_WILDCARD, _IPV6_WILDCARD)

    def __str__(self) -> str:
        if self.port is None:
            return f"ipc://{self.host}"
        host = f"[{self.host}]" if self.is_ipv6 else self.host
        return f"tcp://{host}:{self.port}"

    def beside(self, name: str, port: int = 0) -> Self:
        """An address for a second socket: this ipc path plus `name`, or this host with `port`."""
        if self.port is None:
            return type(self)(f"{self.host}.{name}")
        return type(self)(self.host, port)

    def everywhere(self) -> Self:
        """This port on every address of this machine."""
        return type(self)(_IPV6_WILDCARD if self.is_ipv6 else _IPV4_WILDCARD, self.port)

    def source_address(self) -> Self:
        """The address that this machine has on its route to this one, with port 0."""
        if self.port is None:
            return self
        family = socket.AF_INET6 if self.is_ipv6 else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            # Connecting by UDP only asks the routing table, and sends nothing.
            probe.connect((self.host, self.port or 1))
            return type(self)(probe.getsockname()[0], 0)


def private_ipc_folder() -> str:
    """Make a folder that only this user can enter, with a path short enough for sockets."""
    import tempfile  # Here, so that link processes do not load it.

    usual_length = len(os.fsencode(tempfile.gettempdir()))
    is_short = usual_length < LONGEST_IPC_PATH - _LONGEST_SOCKET_NAME
    return tempfile.mkdtemp(prefix="sinrlab-", dir=None if is_short else "/tmp")


def parse_links(text: str) -> list[int]:
    """The indices, from 0, of a list such as `1-5,8`, which counts from 1."""
    links: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,6})(?:\s*-\s*([0-9]{1,6}))?\s*", part)
        first = int(match[1]) if match else 0
        last = int(match[2] or match[1]) if match else 0
        if not 1 <= first <= last:
            raise InputError(f"{text!r} is not a list of links such as 1-5,8; they count from 1")
        links += range(first - 1, last)
    if len(set(links)) < len(links):
        raise InputError(f"{text!r} names a link twice")
    return links


def format_links(links: list[int]) -> str:
    """Indices from 0 as a list such as `1-5,8`, which counts from 1."""
    ranges: list[list[int]] = []
    for number in sorted(link + 1 for link in links):
        if ranges and ranges[-1][1] == number - 1:
            ranges[-1][1] = number
        else:
            ranges.append([number, number])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in ranges)


def share_of(links: int, rank: int, ranks: int) -> list[int]:
    """The indices of the links that node `rank` runs, if `ranks` nodes get even blocks of them."""
    return list(range(links * rank // ranks, links * (rank + 1) // ranks))
