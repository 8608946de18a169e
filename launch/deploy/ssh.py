"""Hosts files, and the OpenSSH commands that start a node on each host."""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...nodes.base.errors import InputError, SinrlabError
from ...nodes.system.textfile import read_text, tidy
from ...nodes.wire.addresses import Address, parse_links, share_of

# No leading dash, so never an option; nothing that a shell or an ssh token would expand.
_DESTINATION = re.compile(r"(?:\w[\w.-]*@)?[\w:][\w.:-]*", re.ASCII)
# A path's leading ~/, ~user/, $HOME/ or ${HOME}/. Group 1 is the form with a tilde.
_HOME = re.compile(r"(?:(~(?:[A-Za-z_][\w.-]*)?)|\$HOME|\$\{HOME})/", re.ASCII)
_CLOSED_BEFORE_LOGIN = re.compile(
    r"(kex|ssh)_exchange_identification|Connection (closed|reset) by|MaxStartups"
)
# When the jump host fails for good, ssh also says that the connection was closed.
_LASTING_FAILURE = re.compile(
    r"denied|verification failed|open failed|Could not resolve|connect to host"
)
_TIMEOUT_SECONDS = 20

LOGGED_IN = "sinrlab: logged in"
"""What a host says first on standard error."""
# It runs its first argument as a node if that is an executable file, and else its second.
_START_SCRIPT = (
    f"echo {LOGGED_IN} >&2; "
    'if [ -x "$1" ]; then exec "$1" node --managed; else exec "$2" node --managed; fi'
)


class Host(NamedTuple):
    """One line of a hosts file: `DESTINATION [links=1-5] [sinrlab=PATH]`."""

    destination: str
    links: list[int] | None = None
    """Counted from 0."""
    program: str | None = None
    """The path of sinrlab on the host."""


def _parse_host(line: str) -> Host | None:
    """The host on one line, or None for a blank line or a comment."""
    try:
        words = shlex.split(tidy(line), comments=True)
    except ValueError as error:
        raise InputError(str(error).lower()) from None
    if not words:
        return None
    destination = words[0]
    if not _DESTINATION.fullmatch(destination):
        raise InputError(
            f"{destination!r} is not a host name; put ports and options in your ssh configuration"
        )
    options: dict[str, str] = {}
    for word in words[1:]:
        key, _, value = word.partition("=")
        options[key.lower()] = value
    if options.keys() - {"links", "sinrlab"} or not all(options.values()):
        raise InputError("after the host, only links=1-5 and sinrlab=PATH are understood")
    links = parse_links(options["links"]) if "links" in options else None
    return Host(destination, links, options.get("sinrlab"))


def read_hosts(path: Path, size: int) -> list[Host]:
    """The hosts in a file, each with its part of `size` links.

    Links that no line names are divided evenly among the hosts that name none. A host that is left
    without links is dropped.
    """
    hosts: list[Host] = []
    for number, line in enumerate(read_text(path, []).split("\n"), start=1):
        try:
            host = _parse_host(line)
        except InputError as error:
            raise InputError(f"{path}: line {number}: {error}") from None
        if host is not None:
            hosts.append(host)
    if not hosts:
        raise InputError(f"{path}: it names no host")

    assigned = [link for host in hosts for link in host.links or ()]
    unassigned = sorted(set(range(size)) - set(assigned))
    open_hosts = [index for index, host in enumerate(hosts) if host.links is None]
    has_repeats = len(set(assigned)) < len(assigned)
    has_unknown_links = any(link >= size for link in assigned)
    if has_repeats or has_unknown_links or (unassigned and not open_hosts):
        raise InputError(f"{path}: each of the links 1-{size} must be on exactly one host")
    for rank, index in enumerate(open_hosts):
        positions = share_of(len(unassigned), rank, len(open_hosts))
        hosts[index] = hosts[index]._replace(links=[unassigned[i] for i in positions])
    return [host for host in hosts if host.links]


def _ssh_program(config: Path | None) -> list[str]:
    """The first words of any ssh command."""
    if shutil.which("ssh") is None:
        raise SinrlabError("--hosts needs the OpenSSH client, ssh, on the PATH")
    if config is None:
        return ["ssh"]
    return ["ssh", "-F", str(config.absolute())]


def _quote_path(path: str) -> str:
    """Quote a path for the host's shell, but for a leading home folder, which it must expand."""
    match = _HOME.match(path)
    if match is None:
        return shlex.quote(path)
    home = match[1] or "~"
    return f"{home}/{shlex.quote(path[match.end() :])}"


def node_command(host: Host, config: Path | None) -> list[str]:
    """The ssh command that starts a node on the host.

    By default the host runs sinrlab from the same path as here, or failing that from its PATH.
    """
    preferred = host.program or str(Path(sys.executable).with_name("sinrlab"))
    fallback = host.program or "sinrlab"
    script = shlex.join(["sh", "-c", _START_SCRIPT, "sh"])
    remote_command = f"{script} {_quote_path(preferred)} {_quote_path(fallback)}"
    options = ["-T"]
    for option in ("BatchMode=yes", f"ConnectTimeout={_TIMEOUT_SECONDS}", "RemoteCommand=none"):
        options += ["-o", option]
    return [*_ssh_program(config), *options, "--", host.destination, remote_command]


def server_was_busy(error: str) -> bool:
    """Whether ssh's error says that a server hung up before any login, as a busy one does."""
    return bool(_CLOSED_BEFORE_LOGIN.search(error)) and not _LASTING_FAILURE.search(error)


def _ssh_settings(destination: str, config: Path | None) -> dict[str, str]:
    """The settings that ssh would use, from `ssh -G`. It resolves an alias without connecting."""
    command = [*_ssh_program(config), "-G", "--", destination]
    try:
        result = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_TIMEOUT_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise SinrlabError(
            f"ssh cannot resolve {destination} within {_TIMEOUT_SECONDS} s"
        ) from None
    settings = dict(re.findall(r"^(\w+) (\S+)$", result.stdout, re.MULTILINE))
    if "hostname" not in settings:
        raise SinrlabError(f"ssh cannot resolve {destination}: {result.stderr.strip()}")
    return settings


def _address_towards(hostname: str) -> Address:
    return Address.parse(f"[{hostname}]:22").source_address()


def address_facing(host: Host, config: Path | None) -> Address:
    """This machine's address as the host would see it.

    If only a jump host knows the way to the host, it is the address that the jump host sees.
    """
    settings = _ssh_settings(host.destination, config)
    try:
        if "proxyjump" in settings:
            with suppress(InputError, OSError):
                address = _address_towards(settings["hostname"])
                if not address.is_local:
                    return address
            first_jump = settings["proxyjump"].split(",")[0].removeprefix("ssh://")
            settings = _ssh_settings(f"ssh://{first_jump}", config)
        return _address_towards(settings["hostname"])
    except (InputError, OSError) as error:
        raise InputError(
            f"{host.destination}: {error}; if only ssh can reach it, give --bind ADDRESS"
        ) from None
