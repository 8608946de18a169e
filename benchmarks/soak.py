"""Kill and pause a running cluster at random, then check that nothing hung, was orphaned or changed the digest.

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
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import click
import psutil

SINRLAB = [sys.executable, "-m", "sinrlab.launch"]
FAULTS = ("drop:price:probability=0.2", "delay:price:delay=1,jitter=2", "uniform:gradient:low=-0.045,high=0.035")
KINDS = {
    "kill a link": 9,
    "kill two links": 2,
    "pause a link": 5,
    "pause the coordinator": 2,
    "kill the coordinator": 1,
}
PATIENCE = 60.0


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
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.seen: set[psutil.Process] = set()

    def launch(self, *arguments: str) -> None:
        command = [*SINRLAB, *arguments, "--no-optimum"]
        self.launcher = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.process = psutil.Process(self.launcher.pid)
        self.seen.add(self.process)
        self.wait_for_progress()

    def links(self) -> list[psutil.Process]:
        family = self.process.children(recursive=True)
        self.seen.update(family)
        return [process for process in family if process not in self.process.children()]

    def wait_for_progress(self) -> None:
        def size() -> int:
            if self.launcher.poll() is not None:
                raise TimeoutError(f"the run ended with status {self.launcher.returncode}")
            return trace.stat().st_size if trace.exists() else 0

        trace = self.folder / "trace.bin"
        before = size()
        _wait_for(lambda: size() > before + 1000, "progress")

    def disturb(self, kind: str, rng: random.Random) -> None:
        links = self.links()
        if kind == "kill the coordinator":
            self.launcher.kill()
            self.launcher.wait()
            self.launch("resume", str(self.folder))
            return
        victims = [self.process] if "coordinator" in kind else rng.sample(links, min(len(links), 1 + ("two" in kind)))
        for victim in victims:
            with suppress(psutil.NoSuchProcess):
                victim.send_signal(signal.SIGKILL if "kill" in kind else signal.SIGSTOP)
                if "pause" in kind:
                    time.sleep(rng.uniform(0.01, 0.4))
                    victim.resume()
        # Half of the time the next blow lands while the cluster is still recovering from this one.
        if rng.random() < 0.5:
            self.wait_for_progress()
        time.sleep(rng.uniform(0, 0.03))


def soak(disturbances: int, seed: int, topology: str, links: int) -> Outcome:
    rng, done, problems, slots = random.Random(seed), Counter[str](), list[str](), 0
    with tempfile.TemporaryDirectory() as scratch:
        scenario, cluster = f"{scratch}/scenario.toml", _Cluster(Path(scratch, "disturbed"))
        subprocess.run([*SINRLAB, "new", scenario, "--links", str(links)], check=True, capture_output=True)
        common = ["run", scenario, *(word for fault in FAULTS for word in ("--fault", fault))]
        try:
            endless = [
                "--slots",
                "1000000000",
                "--force",
                "--set",
                f"cluster.restarts={disturbances}",
                "--topology",
                topology,
            ]
            cluster.launch(*common, *endless, "--out", str(cluster.folder))
            for kind in rng.choices(list(KINDS), list(KINDS.values()), k=disturbances):
                cluster.disturb(kind, rng)
                done[kind] += 1
            cluster.wait_for_progress()
            cluster.links()
            cluster.launcher.send_signal(signal.SIGINT)
            _wait_for(lambda: cluster.launcher.poll() is not None, "end of the run")
            _wait_for(lambda: not any(map(_alive, cluster.seen)), "end of every process (orphans)")
            summary = json.loads((cluster.folder / "summary.json").read_text())
            slots = summary["slots"]
            calm = [*SINRLAB, *common, "--slots", str(slots), "--out", f"{scratch}/calm", "--no-optimum", "--json"]
            if json.loads(subprocess.check_output(calm, timeout=10 * PATIENCE))["digest"] != summary["digest"]:
                problems.append("the digest differs from that of an undisturbed run")
            if list(cluster.folder.glob("trace-replaced-*")):
                problems.append("a resumed run disagreed with its own trace")
        except TimeoutError as error:
            problems += [str(error), *(cluster.folder / "events.jsonl").read_text().splitlines()[-8:]]
        finally:
            for process in filter(_alive, cluster.seen):
                process.kill()
            cluster.launcher.wait()
    return Outcome(done, slots, problems)


@click.command(help=__doc__)
@click.option("--disturbances", default=100, type=click.IntRange(1, 10_000))
@click.option("--seed", default=0)
@click.option("--topology", type=click.Choice(["relay", "direct"]), default="relay")
@click.option("--links", default=10, type=click.IntRange(2, 100))
def main(**options: object) -> None:
    outcome = soak(**options)
    print(f"{dict(outcome.done)} over {outcome.slots} slots")
    print("\n".join(outcome.problems) or "No hang, no orphan, and the undisturbed digest.")
    sys.exit(bool(outcome.problems))


if __name__ == "__main__":
    main()
