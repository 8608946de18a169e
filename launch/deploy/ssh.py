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
_HOME = re.compile(r"(?:(~(?:[A-Za-z_][\w.-]*)?)|\$HOME|\$\{HOME})/", re.ASCII)
_CLOSED_AT_ONCE = re.compile(
    r"(kex|ssh)_exchange_identification|Connection (closed|reset) by|MaxStartups"
)
# When the jump host fails for good, ssh also says that the connection was closed.
_LASTING_FAILURE = re.compile(
    r"denied|verification failed|open failed|Could not resolve|connect to host"
)
LOGGED_IN = "sinrlab: logged in"
"""What a host says first on standard error."""
_START = f'echo {LOGGED_IN} >&2; if [ -x "$1" ]; then exec "$1" node --managed; else exec "$2" node --managed; fi'


class Host(NamedTuple):
    destination: str
    links: list[int] | None = None
    program: str | None = None


def _host(line: str) -> Host | None:
    try:
        words = shlex.split(tidy(line), comments=True)
    except ValueError as error:
        raise InputError(str(error).lower()) from None
    if not words:
        return None
    if not _DESTINATION.fullmatch(words[0]):
        raise InputError(
            f"{words[0]!r} is not a host name; put ports and options in your ssh configuration"
        )
    options = {word.partition("=")[0].lower(): word.partition("=")[2] for word in words[1:]}
    if options.keys() - {"links", "sinrlab"} or not all(options.values()):
        raise InputError("after the host, only links=1-5 and sinrlab=PATH are understood")
    return Host(
        words[0],
        parse_links(options["links"]) if "links" in options else None,
        options.get("sinrlab"),
    )


def read_hosts(path: Path, size: int) -> list[Host]:
    """Each host with its links. Those not assigned are dealt evenly to the hosts that name none."""
    hosts: list[Host] = []
    for number, line in enumerate(read_text(path, []).split("\n"), start=1):
        try:
            hosts += filter(None, [_host(line)])
        except InputError as error:
            raise InputError(f"{path}: line {number}: {error}") from None
    named = [link for host in hosts for link in host.links or ()]
    free = sorted(set(range(size)) - set(named))
    open_hosts = [index for index, host in enumerate(hosts) if host.links is None]
    if not hosts:
        raise InputError(f"{path}: it names no host")
    if (
        len(set(named)) < len(named)
        or any(link >= size for link in named)
        or (free and not open_hosts)
    ):
        raise InputError(f"{path}: each of the links 1-{size} must be on exactly one host")
    for rank, index in enumerate(open_hosts):
        hosts[index] = hosts[index]._replace(
            links=[free[i] for i in share_of(len(free), rank, len(open_hosts))]
        )
    return [host for host in hosts if host.links]


def _ssh(config: Path | None) -> list[str]:
    if shutil.which("ssh") is None:
        raise SinrlabError("--hosts needs the OpenSSH client, ssh, on the PATH")
    return ["ssh", *(["-F", str(config.absolute())] if config else [])]


def _shell_word(program: str) -> str:
    """Quoted, but for a leading home folder, which only the host can expand."""
    if (home := _HOME.match(program)) is None:
        return shlex.quote(program)
    return f"{home[1] or '~'}/{shlex.quote(program[home.end() :])}"


def node_command(host: Host, config: Path | None) -> list[str]:
    """By default the host runs sinrlab from the same path as here if it has one, and else from its PATH."""
    programs = (
        [host.program] * 2
        if host.program
        else [str(Path(sys.executable).with_name("sinrlab")), "sinrlab"]
    )
    remote = " ".join([shlex.join(["sh", "-c", _START, "sh"]), *map(_shell_word, programs)])
    options = ["-T", "-o", "BatchMode=yes", "-o", "ConnectTimeout=20", "-o", "RemoteCommand=none"]
    return [*_ssh(config), *options, "--", host.destination, remote]


def turned_away(last_words: str) -> bool:
    """Whether ssh failed because a server closed the connection before any login, as a busy one does."""
    return (
        _CLOSED_AT_ONCE.search(last_words) is not None
        and _LASTING_FAILURE.search(last_words) is None
    )


def _settings(destination: str, config: Path | None) -> dict[str, str]:
    """`ssh -G` resolves an alias without connecting."""
    command = [*_ssh(config), "-G", "--", destination]
    try:
        shown = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=20
        )
    except subprocess.TimeoutExpired:
        raise SinrlabError(f"ssh cannot resolve {destination} within 20 s") from None
    settings = dict(re.findall(r"^(\w+) (\S+)$", shown.stdout, re.MULTILINE))
    if "hostname" not in settings:
        raise SinrlabError(f"ssh cannot resolve {destination}: {shown.stderr.strip()}")
    return settings


def _route(settings: dict[str, str]) -> Address:
    return Address.parse(f"[{settings['hostname']}]:22").facing()


def address_facing(host: Host, config: Path | None) -> Address:
    """This machine's address as the host would see it, or as its jump host does if only that knows the host."""
    settings = _settings(host.destination, config)
    try:
        if "proxyjump" in settings:
            with suppress(InputError, OSError):
                if not (route := _route(settings)).is_local:
                    return route
            settings = _settings(
                f"ssh://{settings['proxyjump'].split(',')[0].removeprefix('ssh://')}", config
            )
        return _route(settings)
    except (InputError, OSError) as error:
        raise InputError(
            f"{host.destination}: {error}; if only ssh can reach it, give --bind ADDRESS"
        ) from None
