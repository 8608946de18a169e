"""Test hosts in network namespaces, each with an sshd. No route leads out.

A bridge in one more namespace joins them. As on stock Debian, each host has a name that its own
/etc/hosts maps to 127.0.1.1.
"""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress

import pytest
from support import wait_for

ADDRESSES = tuple(f"10.77.0.{host + 1}" for host in range(30))
_TOOLS = ("ip", "nft", "sshd", "ssh", "ssh-keygen", "mpirun", "unshare")
_AS_HOST = 'hostname "$0" && mount --bind "$1" /etc/hosts && shift && exec "$@"'


def _why_not(tools):
    if os.name != "posix" or os.geteuid() != 0:
        return "network namespaces need root"
    missing = [tool for tool in tools if shutil.which(tool) is None]
    if missing:
        return f"not installed: {', '.join(missing)}"
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        return "this system does not allow network namespaces"
    return None


def require(*tools):
    """Skip the test unless it can have namespaces and these tools."""
    reason = _why_not(("unshare", *tools))
    if reason and os.environ.get("SINRLAB_REQUIRE_HOSTS"):
        pytest.fail(reason)
    if reason:
        pytest.skip(reason)


@contextmanager
def built(folder, hosts=3, prefix="sinrlab"):
    require(*_TOOLS)
    lab = Lab(folder, hosts, prefix)
    try:
        lab.build()
        yield lab
    finally:
        lab.take_down()


def _run(*command, **options):
    return subprocess.run(
        command, check=True, capture_output=True, text=True, timeout=60, **options
    ).stdout


class Lab:
    def __init__(self, folder, hosts, prefix):
        self.folder = folder
        self.addresses = ADDRESSES[:hosts]
        self.names = [f"{prefix}{os.getpid()}-{index}" for index in range(hosts + 1)]
        self.ssh_config = folder / "ssh_config"
        self._servers = []

    def on(self, host):
        """The words in front of a command that run it on this host."""
        rename = ("sh", "-c", _AS_HOST, f"host{host}", str(self.hosts_file(host)))
        return "ip", "netns", "exec", self.names[host], "unshare", "--uts", "--mount", *rename

    def hosts_file(self, host):
        return self.folder / f"hosts{host}"

    def sshd_log(self, host):
        return self.folder / f"sshd{host}.log"

    def build(self):
        for name in self.names:
            _run("ip", "netns", "add", name)
        switch = self.names[-1]
        _run("ip", "-n", switch, "link", "add", "bridge0", "up", "type", "bridge")
        for key in ("host", "user"):
            _run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", str(self.folder / key))
        os.makedirs("/run/sshd", exist_ok=True)
        aliases = "".join(
            f"Host host{host}\n  HostName {address}\n"
            for host, address in enumerate(self.addresses)
        )
        self.ssh_config.write_text(
            f"{aliases}Host *\n"
            f"  IdentityFile {self.folder}/user\n"
            f"  UserKnownHostsFile {self.folder}/known\n"
            "  HostKeyAlias lab\n"
            "  LogLevel ERROR\n"
        )
        (self.folder / "known").write_text(f"lab {(self.folder / 'host.pub').read_text()}")
        for host in range(len(self.addresses)):
            self._write_hosts_file(host)
            self._connect(host, switch)
            self._serve(host)

    def _write_hosts_file(self, host):
        lines = ["127.0.0.1 localhost\n"]
        for other, address in enumerate(self.addresses):
            lines.append(f"{'127.0.1.1' if other == host else address} host{other}\n")
        self.hosts_file(host).write_text("".join(lines))

    def _connect(self, host, switch):
        name = self.names[host]
        port = f"port{host}"
        _run("ip", "-n", switch, "link", "add", port, "type", "veth", "peer", "eth0", "netns", name)
        _run("ip", "-n", switch, "link", "set", port, "master", "bridge0", "up")
        _run("ip", "-n", name, "address", "add", f"{self.addresses[host]}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            _run("ip", "-n", name, "link", "set", device, "up")

    def _serve(self, host):
        settings = [
            f"AuthorizedKeysFile={self.folder}/user.pub",
            "StrictModes=no",
            "PidFile=none",
            "UsePAM=yes",
        ]
        # A home of its own keeps the real root's login scripts out of it.
        settings += [f"ListenAddress={ADDRESSES[host]}", f"SetEnv=HOME={self.folder}"]
        sshd = [shutil.which("sshd"), "-D", "-f", "/dev/null", "-h", str(self.folder / "host")]
        # By default sshd drops some connections while ten are logging in. This one drops them all.
        settings += ["MaxStartups=10"]
        log = self.sshd_log(host)
        command = [*self.on(host), *sshd, "-E", str(log), *(f"-o{setting}" for setting in settings)]
        self._servers.append(subprocess.Popen(command, stdin=subprocess.DEVNULL))
        wait_for(lambda: log.exists() and "listening" in log.read_text(), "sshd")

    def pids(self, host):
        """Every process in the namespace but its sshd. All descend from this test."""
        servers = {server.pid for server in self._servers}
        return set(map(int, _run("ip", "netns", "pids", self.names[host]).split())) - servers

    @contextmanager
    def dropping(self, host, match, verdict="drop"):
        """Stop the host's packets that `match`. Yields a function that counts them."""
        hooks = {"input": "iif", "output": "oif"} if verdict == "drop" else {"input": "iif"}
        chains = ""
        for hook, side in hooks.items():
            rule = f"{side} eth0 {match} counter {verdict}"
            chains += f"chain {hook} {{ type filter hook {hook} priority 0; {rule}; }}\n"
        _run(*self.on(host), "nft", "-f", "-", input=f"table inet faults {{\n{chains}}}\n")

        def dropped():
            listing = _run(*self.on(host), "nft", "list", "table", "inet", "faults")
            return sum(int(part.split()[0]) for part in listing.split("packets ")[1:])

        try:
            yield dropped
        finally:
            _run(*self.on(host), "nft", "delete", "table", "inet", "faults")

    def take_down(self):
        for server in self._servers:
            server.kill()
            server.wait()
        for host, name in enumerate(self.names):
            with suppress(subprocess.CalledProcessError):
                for pid in self.pids(host):
                    with suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)
                _run("ip", "netns", "delete", name)
