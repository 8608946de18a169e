"""The file that lists the hosts of a run over SSH."""

from pathlib import Path

import pytest

import sinrlab.launch as sinrlab
from sinrlab.launch.deploy.ssh import Host, node_command, read_hosts


@pytest.mark.parametrize(
    "line",
    ["-oProxyCommand=x", "a;b", "$(x)", "a@-b", "'a b'", "`x`", "a%h", "a port=22", "a links=9"],
)
def test_a_hosts_file_holds_only_host_names(line):
    Path("hosts").write_text(line)
    with pytest.raises(sinrlab.InputError, match="hosts: "):
        read_hosts(Path("hosts"), 3)


def test_links_are_dealt_to_hosts():
    Path("hosts").write_text(
        "# lab\r\nme@a links=2\r\n\r\nb  # spare\r\nc sinrlab='/my tools/sinrlab'\r\n", "utf-16"
    )
    assert read_hosts(Path("hosts"), 5) == [
        Host("me@a", [1]),
        Host("b", [0, 2]),
        Host("c", [3, 4], "/my tools/sinrlab"),
    ]


def test_a_path_reaches_the_remote_shell_as_data(start, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: name)
    program = Path("odd $(touch hit); 'name'").absolute()
    program.write_text('#!/bin/sh\necho "$@"\n')
    program.chmod(0o700)
    *_, separator, host, remote = node_command(Host("a", None, str(program)), None)
    assert (separator, host) == ("--", "a")
    assert start("-c", remote, program="sh").ends().stdout == "node --managed\n"
    assert not Path("hit").exists()
