"""Single measurements for `speed.py`. Each runs a real command and returns numbers."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

HERE = Path(__file__).parent
SINRLAB = str(Path(sys.executable).with_name("sinrlab"))
PATIENCE = 600
_LAYOUT = """
channel = {{ model = "power_law" }}
defaults = {{ noise = "8e-5 mW" }}
algorithm = {{ method = "gradient" }}
faults = [{{ kind = "uniform", on = "gradient", low = -0.045, high = 0.035 }}]
[layout]
links = {links}
side = {side}
kinds = [
  {{ p_max = "6 dBm", interference_max = "-30 dBm" }},
  {{ p_max = "0 dBm", weight = 0.5, sinr_min = "-10 dB", sinr_max = "10 dB" }},
]
"""


class Finished(NamedTuple):
    rate: float
    first_slot: float
    """Seconds from the command to the first slot."""
    peak_mb: float
    slot_seconds: float


class Costs(NamedTuple):
    rate: float
    coordinator: float
    """CPU seconds a round."""
    link: float
    link_mb: float


def printed_rate(*command: object) -> float:
    return float(subprocess.check_output([*map(str, command)], timeout=PATIENCE).split()[-1])


def relay(links: int, rounds: int, encoded: bool = False) -> float:
    return printed_rate(sys.executable, HERE / "relay.py", links, rounds, int(encoded))


def disropt(python: str, links: int, rounds: int, transport: str) -> float:
    loopback = ("--mca", "btl_tcp_if_include", "lo", "--mca", "oob_tcp_if_include", "lo")
    options = ("--oversubscribe", "--bind-to", "none", "--mca", "pml", "ob1", "--mca", "btl", f"self,{transport}")
    root = ("--allow-run-as-root",) * (os.geteuid() == 0)
    return printed_rate(
        "mpirun", *root, *options, *loopback, "-n", links, python, HERE / "peers/disropt_exchange.py", rounds
    )


def tvopt(python: str) -> float:
    return printed_rate(python, HERE / "peers/tvopt_exchange.py", 5000)


def seconds_of(*arguments: object) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        started = time.perf_counter()
        subprocess.run(
            [SINRLAB, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL, cwd=scratch, timeout=PATIENCE
        )
        return time.perf_counter() - started


@contextmanager
def _running(links: int, slots: int, flags: tuple[object, ...]) -> Generator[tuple[subprocess.Popen[bytes], Path]]:
    """`paper-errors` for ten links, and else a random network of its kind, under a soft limit of 1,024 descriptors."""
    with tempfile.TemporaryDirectory() as scratch:
        scenario, folder = Path(scratch, "network.toml"), Path(scratch, "run")
        scenario.write_text(_LAYOUT.format(links=links, side=30 * (links / 10) ** 0.5))
        command = [
            "sh",
            "-c",
            'ulimit -Sn 1024; exec "$@"',
            "sh",
            SINRLAB,
            "run",
            "paper-errors" if links == 10 else scenario,
        ]
        command += ["--slots", slots, "--out", folder, "--no-optimum", "--json", *flags]
        with subprocess.Popen([*map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            try:
                yield process, folder
            finally:
                process.send_signal(signal.SIGINT)


def _first_slot(folder: Path) -> float | None:
    path = folder / "events.jsonl"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return next((json.loads(line)["time"] for line in lines if '"first_slot"' in line), None)


def run(links: int, slots: int, *flags: object) -> Finished:
    asked = time.time()
    with _running(links, slots, flags) as (process, folder):
        _, status, usage = os.wait4(process.pid, 0)
        summary = json.loads((folder / "summary.json").read_text())
        if status:
            raise RuntimeError(summary["error"])
        rate = summary["slots_per_second"]
        return Finished(rate, (_first_slot(folder) or 0) - asked, usage.ru_maxrss / 1024, slots / rate)


def _cpu(processes: list[psutil.Process]) -> float:
    """From the scheduler's own count in nanoseconds; ticks are too coarse for a thousand processes."""
    tasks = [task for process in processes for task in Path(f"/proc/{process.pid}/task").iterdir()]
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


@contextmanager
def _steady(links: int, *flags: object) -> Generator[tuple[psutil.Process, list[psutil.Process], Path]]:
    with _running(links, 10**9, ("--transport", "tcp", "--force", *flags)) as (process, folder):
        deadline = time.monotonic() + PATIENCE
        while _first_slot(folder) is None:
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError("the run did not start")
            time.sleep(0.2)
        coordinator = psutil.Process(process.pid)
        yield coordinator, coordinator.children()[0].children(), folder


def costs(links: int, seconds: float = 5.0) -> Costs:
    from sinrlab.coordinator.log.trace import Trace

    with _steady(links) as (coordinator, nodes, folder):

        def sample() -> tuple[float, int, float, float]:
            # Just after a write, the trace's length is the current slot.
            before = (folder / "trace.bin").stat().st_size
            while (folder / "trace.bin").stat().st_size == before:
                time.sleep(0.002)
            now, own, slot = time.perf_counter(), _cpu([coordinator]), Trace(folder / "trace.bin").count
            return now, slot, own, _cpu(nodes)

        time.sleep(1.0)
        first = sample()
        time.sleep(seconds)
        elapsed, slots, own, theirs = (after - before for before, after in zip(first, sample(), strict=True))
        memory = sum(node.memory_full_info().pss for node in nodes) / links / 2**20
    return Costs(slots / elapsed, own / slots, theirs / slots / links, memory)


def waiting_cpu_share(seconds: float = 4.0) -> float:
    """Of one core, for a whole ten-link cluster that is waiting for a link which has been stopped."""
    with _steady(10) as (coordinator, nodes, _):
        nodes[0].suspend()
        time.sleep(1.0)
        everyone = [coordinator, *coordinator.children(recursive=True)]
        before = _cpu(everyone)
        time.sleep(seconds)
        used = _cpu(everyone) - before
        nodes[0].resume()
    return used / seconds
