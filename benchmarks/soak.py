"""Kill, pause and cut off the parts of a running cluster at random, then check that nothing hung, was orphaned or
changed the digest. Two nodes reach the coordinator through a proxy on loopback, which is what cuts connections.

It signals only processes that it started, and every wait has a deadline.
"""

import json
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import click
import psutil
from proxy import Proxy

SINRLAB = [sys.executable, "-m", "sinrlab.launch"]
FAULTS = (
    "drop:price:probability=0.2",
    "delay:price:delay=1,jitter=2",
    "uniform:gradient:low=-0.045,high=0.035",
)
KINDS = {
    ("kill", "link"): 8,
    ("kill", "two links"): 2,
    ("pause", "link"): 4,
    ("kill", "forwarder"): 2,
    ("pause", "forwarder"): 1,
    ("kill", "node"): 1,
    ("pause", "node"): 1,
    ("cut", "connection"): 3,
    ("cut", "every connection"): 1,
    ("pause", "coordinator"): 2,
    ("kill", "coordinator"): 1,
}
PATIENCE = 60.0
# The coordinator and the proxy listen on the same ports, at two addresses.
_COORDINATOR, _PROXY = "127.0.0.2", "127.0.0.3"


class Outcome(NamedTuple):
    done: Counter[str]
    slots: int
    problems: list[str]


def _wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"hang: no {what} within {PATIENCE:g} s")
        time.sleep(0.005)


def _alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class _Cluster:
    def __init__(self, folder: Path, proxy: Proxy, shares: list[str], stack: ExitStack) -> None:
        self.folder = folder
        self.seen: set[psutil.Process] = set()
        self._proxy, self._shares, self._stack = proxy, shares, stack
        self._nodes: dict[str, psutil.Popen] = {}

    def _start(self, *arguments: object) -> psutil.Popen:
        with (self.folder.parent / "errors").open("a") as errors:
            process = psutil.Popen(
                [*SINRLAB, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=errors
            )
        self.seen.add(process)
        self._stack.callback(process.wait)
        self._stack.callback(lambda: [own.kill() for own in filter(_alive, self.seen)])
        return process

    def start_coordinator(self, *arguments: object) -> None:
        feedback, reports = self._proxy.ports
        listening = "--bind", f"{_COORDINATOR}:{feedback}", "--report-port", reports
        self.coordinator = self._start(*arguments, *listening, "--no-optimum")

    def start_nodes(self) -> None:
        patient = (
            "--connect",
            f"{_PROXY}:{self._proxy.ports[0]}",
            "--timeout",
            PATIENCE,
            "--restarts",
            10_000,
        )
        for share in self._shares:
            self._nodes[share] = self._nodes.get(share) or self._start(
                "node", *patient, "--links", share
            )

    def children(self, forwarders: bool) -> list[psutil.Process]:
        """A forwarder is told from a link by the events of those that have joined."""
        family = [child for node in self._nodes.values() for child in node.children()]
        self.seen.update(family)
        lines = (self.folder / "events.jsonl").read_text().split("\n")[:-1]
        links = {json.loads(line)["pid"] for line in lines[-5000:] if '"pid"' in line}
        return [child for child in family if (child.pid not in links) == forwarders]

    def wait_for_progress(self) -> None:
        def size() -> int:
            for process in (self.coordinator, *self._nodes.values()):
                if process.poll() is not None:
                    raise TimeoutError(f"a process ended with status {process.returncode}")
            return trace.stat().st_size if trace.exists() else 0

        trace = self.folder / "trace.bin"
        before = size()
        _wait_for(lambda: size() > before + 1000, "progress")

    def _victims(self, action: str, part: str, rng: random.Random) -> list[psutil.Process]:
        if part == "coordinator":
            return [self.coordinator]
        if part == "node":
            node = self._nodes[rng.choice(self._shares)]
            return [node, *node.children()] if action == "pause" else [node]
        own = self.children(forwarders=part == "forwarder")
        return rng.sample(own, min(len(own), 1 + (part == "two links")))

    def disturb(self, action: str, part: str, rng: random.Random) -> None:
        self.children(forwarders=False)
        if action == "cut":
            self._proxy.cut(None if part == "every connection" else rng)
        victims = [] if action == "cut" else self._victims(action, part, rng)
        for victim in victims:
            with suppress(psutil.NoSuchProcess):
                victim.send_signal(signal.SIGKILL if action == "kill" else signal.SIGSTOP)
        time.sleep(rng.uniform(0.01, 0.4) * (action == "pause"))
        for victim in victims if action == "pause" else ():
            with suppress(psutil.NoSuchProcess):
                victim.resume()
        if restarts := action == "kill" and part in ("coordinator", "node"):
            victims[0].wait()
            self._nodes = {
                share: node for share, node in self._nodes.items() if node is not victims[0]
            }
            self.start_nodes() if part == "node" else self.start_coordinator("resume", self.folder)
        # Half of the time the next blow lands while the cluster is still recovering from this one.
        if restarts or rng.random() < 0.5:
            self.wait_for_progress()
        time.sleep(rng.uniform(0, 0.03))


def _verdict(cluster: _Cluster, scenario: list[str]) -> tuple[int, list[str]]:
    cluster.wait_for_progress()
    cluster.children(forwarders=False)
    cluster.coordinator.send_signal(signal.SIGINT)
    _wait_for(lambda: not any(map(_alive, cluster.seen)), "end of every process (orphans)")
    summary = json.loads((cluster.folder / "summary.json").read_text())
    calm = [
        *SINRLAB,
        "run",
        *scenario,
        "--slots",
        str(summary["slots"]),
        "--out",
        cluster.folder.with_name("calm"),
    ]
    digest = json.loads(
        subprocess.check_output([*calm, "--no-optimum", "--json"], timeout=30 * PATIENCE)
    )["digest"]
    problems = ["the digest differs from that of an undisturbed run"] * (
        digest != summary["digest"]
    )
    problems += ["a resumed run disagreed with its own trace"] * any(
        cluster.folder.glob("trace-replaced-*")
    )
    return summary["slots"], problems


def soak(disturbances: int, seed: int, topology: str, links: int, protect: bool = False) -> Outcome:
    rng, done = random.Random(seed), Counter[str]()
    with (
        tempfile.TemporaryDirectory() as scratch,
        Proxy(_PROXY, _COORDINATOR, 2) as proxy,
        ExitStack() as stack,
    ):
        scenario = [
            f"{scratch}/scenario.toml",
            "--set",
            f"algorithm.protect={str(protect).lower()}",
        ]
        subprocess.run(
            [*SINRLAB, "new", scenario[0], "--links", str(links)], check=True, capture_output=True
        )
        scenario += [word for fault in FAULTS for word in ("--fault", fault)]
        cluster = _Cluster(
            Path(scratch, "disturbed"),
            proxy,
            [f"1-{links // 2}", f"{links // 2 + 1}-{links}"],
            stack,
        )
        try:
            endless = "--slots", 10**9, "--force", "--topology", topology, "--deadline", PATIENCE
            cluster.start_coordinator("coordinator", *scenario, *endless, "--out", cluster.folder)
            _wait_for((cluster.folder / "events.jsonl").exists, "coordinator")
            cluster.start_nodes()
            cluster.wait_for_progress()
            # Every kind comes once before chance takes over.
            for kind in [*KINDS, *rng.choices(list(KINDS), list(KINDS.values()), k=disturbances)][
                :disturbances
            ]:
                done[" ".join(kind)] += 1
                cluster.disturb(*kind, rng)
            return Outcome(done, *_verdict(cluster, scenario))
        except TimeoutError as error:
            logs = filter(Path.exists, (cluster.folder / "events.jsonl", Path(scratch, "errors")))
            return Outcome(
                done,
                0,
                [
                    str(error),
                    *(line for log in logs for line in log.read_text().splitlines()[-12:]),
                ],
            )


@click.command(help=__doc__)
@click.option("--disturbances", default=1000, type=click.IntRange(1, 10_000))
@click.option("--seed", default=0)
@click.option("--topology", type=click.Choice(["relay", "direct"]), default="relay")
@click.option("--links", default=10, type=click.IntRange(4, 100))
@click.option("--protect", is_flag=True, help="With permits, which add to what a link remembers.")
def main(**options: object) -> None:
    outcome = soak(**options)
    print(f"{dict(outcome.done)} over {outcome.slots} slots")
    print("\n".join(outcome.problems) or "No hang, no orphan, and the undisturbed digest.")
    sys.exit(bool(outcome.problems))


if __name__ == "__main__":
    main()
