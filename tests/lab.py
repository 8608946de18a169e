"""Three test hosts in network namespaces, on a bridge in a fourth, each with its own sshd. No route leads out."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress

from support import wait_for

ADDRESSES = ("10.77.0.1", "10.77.0.2", "10.77.0.3")
_TOOLS = ("ip", "nft", "sshd", "ssh", "ssh-keygen", "mpirun", "unshare")


def why_not():
    if os.name != "posix" or os.geteuid() != 0:
        return "network namespaces need root"
    if missing := [tool for tool in _TOOLS if shutil.which(tool) is None]:
        return f"not installed: {', '.join(missing)}"
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        return "this system does not allow network namespaces"
    return None


def _run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=60, **options).stdout


class Lab:
    def __init__(self, folder):
        self.folder = folder
        self.names = [f"sinrlab{os.getpid()}-{index}" for index in range(4)]
        self.ssh_config = folder / "ssh_config"
        self._servers = []

    def on(self, host):
        return "ip", "netns", "exec", self.names[host]

    def build(self):
        for name in self.names:
            _run("ip", "netns", "add", name)
        switch = self.names[3]
        _run("ip", "-n", switch, "link", "add", "bridge0", "up", "type", "bridge")
        for key in ("host", "user"):
            _run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", str(self.folder / key))
        os.makedirs("/run/sshd", exist_ok=True)
        aliases = "".join(f"Host host{host}\n  HostName {address}\n" for host, address in enumerate(ADDRESSES))
        trust = f"IdentityFile {self.folder}/user\n  UserKnownHostsFile {self.folder}/known\n  HostKeyAlias lab"
        self.ssh_config.write_text(f"{aliases}Host *\n  {trust}\n  LogLevel ERROR\n")
        (self.folder / "known").write_text(f"lab {(self.folder / 'host.pub').read_text()}")
        for host, address in enumerate(ADDRESSES):
            name, port = self.names[host], f"port{host}"
            _run("ip", "-n", switch, "link", "add", port, "type", "veth", "peer", "eth0", "netns", name)
            _run("ip", "-n", switch, "link", "set", port, "master", "bridge0", "up")
            _run("ip", "-n", name, "address", "add", f"{address}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                _run("ip", "-n", name, "link", "set", device, "up")
            self._serve(host)

    def _serve(self, host):
        settings = [f"AuthorizedKeysFile={self.folder}/user.pub", "StrictModes=no", "PidFile=none", "UsePAM=yes"]
        # A home of its own keeps the real root's login scripts out of it.
        settings += [f"ListenAddress={ADDRESSES[host]}", f"SetEnv=HOME={self.folder}"]
        sshd = [shutil.which("sshd"), "-D", "-f", "/dev/null", "-h", str(self.folder / "host")]
        named = ["unshare", "--uts", "sh", "-c", 'hostname "$0" && exec "$@"', f"host{host}"]
        log = self.folder / f"sshd{host}.log"
        command = [*self.on(host), *named, *sshd, "-E", str(log), *(f"-o{setting}" for setting in settings)]
        self._servers.append(subprocess.Popen(command, stdin=subprocess.DEVNULL))
        wait_for(lambda: log.exists() and "listening" in log.read_text(), "sshd")

    def pids(self, host):
        """Every process in the namespace, all of which descend from this test, but for its sshd."""
        own = {server.pid for server in self._servers}
        return set(map(int, _run("ip", "netns", "pids", self.names[host]).split())) - own

    @contextmanager
    def dropping(self, host, match, verdict="drop"):
        """Stop the packets that `match` on their way into and out of the host. Yields a function that counts them."""
        chains = "".join(
            f"chain {hook} {{ type filter hook {hook} priority 0; {side} eth0 {match} counter {verdict}; }}\n"
            for hook, side in (("input", "iif"), ("output", "oif"))[: 2 if verdict == "drop" else 1]
        )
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
