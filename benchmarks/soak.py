"""Kill, pause and cut off the parts of a running cluster at random.

Afterwards it checks that nothing hung, was orphaned or changed the digest. Two nodes reach the
coordinator through a proxy on loopback, which is what cuts connections.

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
# Each kind of disturbance, as (action, part), with its relative frequency.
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
TIMEOUT_SECONDS = 60.0
# The coordinator and the proxy listen on the same ports, at two addresses.
_COORDINATOR = "127.0.0.2"
_PROXY = "127.0.0.3"
# The trace must grow by this much to count as progress.
_PROGRESS_BYTES = 1000
_RECENT_EVENTS = 5000
_LOG_LINES_SHOWN = 12


class Outcome(NamedTuple):
    """How often each disturbance was made, how far the run got, and what went wrong."""

    done: Counter[str]
    slots: int
    problems: list[str]


def _wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"hang: no {what} within {TIMEOUT_SECONDS:g} s")
        time.sleep(0.005)


def _alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _signal(processes: list[psutil.Process], signal_number: int) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(signal_number)


class _Cluster:
    """A coordinator and its nodes, as processes that `stack` kills at its end.

    Attributes:
        seen: Every process that has been found to belong to the cluster.
    """

    def __init__(
        self, folder: Path, proxy: Proxy, link_ranges: list[str], stack: ExitStack
    ) -> None:
        self.folder = folder
        self.seen: set[psutil.Process] = set()
        self._proxy = proxy
        self._link_ranges = link_ranges
        self._stack = stack
        # By the range of links that each runs.
        self._nodes: dict[str, psutil.Popen] = {}

    def _kill_all(self) -> None:
        for process in filter(_alive, self.seen):
            process.kill()

    def _start(self, *arguments: object) -> psutil.Popen:
        command = [*SINRLAB, *map(str, arguments)]
        with (self.folder.parent / "errors").open("a") as errors:
            process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)
        self.seen.add(process)
        self._stack.callback(process.wait)
        self._stack.callback(self._kill_all)
        return process

    def start_coordinator(self, *arguments: object) -> None:
        feedback_port, report_port = self._proxy.ports
        listening = ["--bind", f"{_COORDINATOR}:{feedback_port}", "--report-port", report_port]
        self.coordinator = self._start(*arguments, *listening, "--no-optimum")

    def start_missing_nodes(self) -> None:
        connect = ["--connect", f"{_PROXY}:{self._proxy.ports[0]}"]
        patience = ["--timeout", TIMEOUT_SECONDS, "--restarts", 10_000]
        for links in self._link_ranges:
            if links not in self._nodes:
                self._nodes[links] = self._start("node", *connect, *patience, "--links", links)

    def find_children(self) -> list[psutil.Process]:
        """The nodes' links and forwarders, which are also added to `seen`."""
        children = [child for node in self._nodes.values() for child in node.children()]
        self.seen.update(children)
        return children

    def _link_pids(self) -> set[int]:
        """The process ids of the links that have joined lately, from the run's events."""
        whole_lines = (self.folder / "events.jsonl").read_text().split("\n")[:-1]
        recent = whole_lines[-_RECENT_EVENTS:]
        return {json.loads(line)["pid"] for line in recent if '"pid"' in line}

    def _trace_bytes(self) -> int:
        """The size of the trace. It raises if the coordinator or a node has ended."""
        for process in (self.coordinator, *self._nodes.values()):
            if process.poll() is not None:
                raise TimeoutError(f"a process ended with status {process.returncode}")
        trace = self.folder / "trace.bin"
        return trace.stat().st_size if trace.exists() else 0

    def wait_for_progress(self) -> None:
        before = self._trace_bytes()
        _wait_for(lambda: self._trace_bytes() > before + _PROGRESS_BYTES, "progress")

    def _choose(self, part: str, rng: random.Random) -> list[psutil.Process]:
        """Random processes of this kind."""
        if part == "coordinator":
            return [self.coordinator]
        if part == "node":
            return [self._nodes[rng.choice(self._link_ranges)]]
        children = self.find_children()
        link_pids = self._link_pids()
        if part == "forwarder":
            candidates = [child for child in children if child.pid not in link_pids]
        else:
            candidates = [child for child in children if child.pid in link_pids]
        count = 2 if part == "two links" else 1
        return rng.sample(candidates, min(len(candidates), count))

    def _pause(self, part: str, rng: random.Random) -> None:
        processes = self._choose(part, rng)
        if part == "node":
            processes += processes[0].children()
        _signal(processes, signal.SIGSTOP)
        time.sleep(rng.uniform(0.01, 0.4))
        _signal(processes, signal.SIGCONT)

    def _kill(self, part: str, rng: random.Random) -> None:
        """Kill a part. A node restarts its children, but the rest must be restarted here."""
        processes = self._choose(part, rng)
        _signal(processes, signal.SIGKILL)
        if part == "coordinator":
            self.coordinator.wait()
            self.start_coordinator("resume", self.folder)
            self.wait_for_progress()
        elif part == "node":
            (killed,) = processes
            killed.wait()
            self._nodes = {links: node for links, node in self._nodes.items() if node is not killed}
            self.start_missing_nodes()
            self.wait_for_progress()

    def disturb(self, action: str, part: str, rng: random.Random) -> None:
        self.find_children()
        if action == "kill":
            self._kill(part, rng)
        elif action == "pause":
            self._pause(part, rng)
        elif part == "every connection":
            self._proxy.cut_all()
        else:
            self._proxy.cut_one(rng)
        # Half of the time the next disturbance comes while the cluster is still recovering.
        if rng.random() < 0.5:
            self.wait_for_progress()
        time.sleep(rng.uniform(0, 0.03))


def _stop_and_check(cluster: _Cluster, scenario: list[str]) -> tuple[int, list[str]]:
    """End the run, and repeat it undisturbed. Return its slots, and the problems found."""
    cluster.wait_for_progress()
    cluster.find_children()
    cluster.coordinator.send_signal(signal.SIGINT)
    _wait_for(lambda: not any(map(_alive, cluster.seen)), "end of every process (orphans)")
    summary = json.loads((cluster.folder / "summary.json").read_text())

    command = [*SINRLAB, "run", *scenario, "--slots", str(summary["slots"])]
    command += ["--out", str(cluster.folder.with_name("undisturbed")), "--no-optimum", "--json"]
    undisturbed = json.loads(subprocess.check_output(command, timeout=30 * TIMEOUT_SECONDS))
    problems = []
    if undisturbed["digest"] != summary["digest"]:
        problems.append("the digest differs from that of an undisturbed run")
    if any(cluster.folder.glob("trace-replaced-*")):
        problems.append("a resumed run disagreed with its own trace")
    return summary["slots"], problems


def _write_scenario(folder: Path, links: int, protect: bool) -> list[str]:
    """Write a scenario into the folder, and return the arguments that run it with `FAULTS`."""
    path = str(folder / "scenario.toml")
    subprocess.run([*SINRLAB, "new", path, "--links", str(links)], check=True, capture_output=True)
    arguments = [path, "--set", f"algorithm.protect={str(protect).lower()}"]
    for fault in FAULTS:
        arguments += ["--fault", fault]
    return arguments


def _last_lines(*logs: Path) -> list[str]:
    lines = []
    for log in logs:
        if log.exists():
            lines += log.read_text().splitlines()[-_LOG_LINES_SHOWN:]
    return lines


def soak(disturbances: int, seed: int, topology: str, links: int, protect: bool = False) -> Outcome:
    rng = random.Random(seed)
    # Every kind comes once before chance takes over.
    random_kinds = rng.choices(list(KINDS), list(KINDS.values()), k=disturbances)
    schedule = [*KINDS, *random_kinds][:disturbances]
    done: Counter[str] = Counter()
    with (
        tempfile.TemporaryDirectory() as scratch,
        Proxy(_PROXY, _COORDINATOR, ports=2) as proxy,
        ExitStack() as stack,
    ):
        scenario = _write_scenario(Path(scratch), links, protect)
        link_ranges = [f"1-{links // 2}", f"{links // 2 + 1}-{links}"]
        cluster = _Cluster(Path(scratch, "disturbed"), proxy, link_ranges, stack)
        events = cluster.folder / "events.jsonl"
        flags = ["--slots", 10**9, "--force", "--topology", topology, "--deadline", TIMEOUT_SECONDS]
        try:
            cluster.start_coordinator("coordinator", *scenario, *flags, "--out", cluster.folder)
            _wait_for(events.exists, "coordinator")
            cluster.start_missing_nodes()
            cluster.wait_for_progress()
            for action, part in schedule:
                done[f"{action} {part}"] += 1
                cluster.disturb(action, part, rng)
            slots, problems = _stop_and_check(cluster, scenario)
            return Outcome(done, slots, problems)
        except TimeoutError as error:
            return Outcome(done, 0, [str(error), *_last_lines(events, Path(scratch, "errors"))])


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
    sys.exit(1 if outcome.problems else 0)


if __name__ == "__main__":
    main()
