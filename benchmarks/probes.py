"""Single measurements for `speed.py`. Each runs a real command and returns numbers."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil

import sinrlab
from sinrlab.coordinator.log.trace import Trace

HERE = Path(__file__).parent
SINRLAB = str(Path(sys.executable).with_name("sinrlab"))
PATIENCE = 900
_LAYOUT = """
channel = {{ model = "power_law" }}
defaults = {{ noise = "8e-5 mW" }}
[layout]
links = {links}
side = {side}
kinds = [
  {{ p_max = "6 dBm", interference_max = "-30 dBm" }},
  {{ p_max = "0 dBm", weight = 0.5, sinr_min = "-10 dB", sinr_max = "10 dB" }},
]
"""
_Found = TypeVar("_Found")


class Finished(NamedTuple):
    rate: float
    first_slot: float
    """Seconds from the command to the first slot."""
    peak_mb: float
    slot_seconds: float
    messages: dict[str, Any]


class Costs(NamedTuple):
    """Times are CPU seconds a round; `link` and `forwarding` are for one link."""

    rate: float
    coordinator: float
    link: float
    forwarding: float
    link_mb: float


def random_network(links: int) -> str:
    """A scenario of the paper's kind and density, under the default method."""
    return _LAYOUT.format(links=links, side=30 * (links / 10) ** 0.5)


def printed_rate(*command: object) -> float:
    return float(subprocess.check_output([*map(str, command)], timeout=PATIENCE).split()[-1])


def relay(links: int, rounds: int, batch_policy: bool = False) -> float:
    return printed_rate(
        *("chrt", "--batch", 0) * batch_policy, sys.executable, HERE / "relay.py", links, rounds
    )


def disropt(python: str, links: int, rounds: int) -> float:
    loopback = ("--mca", "btl_tcp_if_include", "lo", "--mca", "oob_tcp_if_include", "lo")
    options = (
        "--oversubscribe",
        "--bind-to",
        "none",
        "--mca",
        "pml",
        "ob1",
        "--mca",
        "btl",
        "self,tcp",
    )
    root = ("--allow-run-as-root",) * (os.geteuid() == 0)
    return printed_rate(
        "mpirun",
        *root,
        *options,
        *loopback,
        "-n",
        links,
        python,
        HERE / "peers/disropt_exchange.py",
        rounds,
    )


def tvopt(python: str) -> float:
    return printed_rate(python, HERE / "peers/tvopt_exchange.py", 5000)


def seconds_of(*command: object, scenario: str = "") -> float:
    """Of a whole command, in a folder that holds the scenario as `network.toml`."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "network.toml").write_text(scenario)
        started = time.perf_counter()
        subprocess.run(
            [*map(str, command)], check=True, capture_output=True, cwd=scratch, timeout=PATIENCE
        )
        return time.perf_counter() - started


@contextmanager
def _started(*command: object) -> Generator[subprocess.Popen[bytes]]:
    """Under a soft limit of 1,024 descriptors."""
    limited = ["sh", "-c", 'ulimit -Sn 1024; exec "$@"', "sh", *map(str, command)]
    with subprocess.Popen(limited, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def busy_cores() -> Generator[None]:
    spin = f"import time\nend = time.monotonic() + {PATIENCE}\nwhile time.monotonic() < end: pass"
    with ExitStack() as stack:
        for _ in range(os.cpu_count() or 1):
            stack.enter_context(_started(sys.executable, "-c", spin))
        yield


def _event(folder: Path, kind: str) -> dict[str, Any] | None:
    path = folder / "events.jsonl"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return next((json.loads(line) for line in lines if f'"{kind}"' in line), None)


def _wait_for(found: Callable[[], _Found | None], process: subprocess.Popen[bytes]) -> _Found:
    deadline = time.monotonic() + PATIENCE
    while (result := found()) is None:
        if process.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError("the run did not start")
        time.sleep(0.1)
    return result


class _Running(NamedTuple):
    coordinator: subprocess.Popen[bytes]
    nodes: list[subprocess.Popen[bytes]]
    folder: Path


@contextmanager
def _running(
    program: str, links: int, slots: int, hosts: int, flags: Sequence[object]
) -> Generator[_Running]:
    """A run in the background. With `hosts`, that many nodes reach it by TCP on loopback."""
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        scenario, folder = Path(scratch, "network.toml"), Path(scratch, "run")
        scenario.write_text(random_network(links))
        command = ("coordinator", "--bind", "127.0.0.1:0", "--deadline", 120) if hosts else ("run",)
        common = "--slots", slots, "--out", folder, "--no-optimum", "--force", "--json"
        process = stack.enter_context(_started(program, *command, scenario, *common, *flags))
        address = hosts and _wait_for(lambda: _event(folder, "listening"), process)["address"]
        shares = [
            f"{links * host // hosts + 1}-{links * (host + 1) // hosts}" for host in range(hosts)
        ]
        patient = "--connect", address, "--wait", 300, "--timeout", 120
        nodes = [
            stack.enter_context(_started(program, "node", *patient, "--links", share))
            for share in shares
        ]
        try:
            yield _Running(process, nodes, folder)
        finally:
            process.terminate()
            process.wait(PATIENCE)


def run(links: int, slots: int, *flags: object, program: str = SINRLAB, hosts: int = 0) -> Finished:
    asked = time.time()
    with _running(program, links, slots, hosts, flags) as (process, _, folder):
        _, status, usage = os.wait4(process.pid, 0)
        summary = json.loads((folder / "summary.json").read_text())
        if status:
            raise RuntimeError(summary["error"])
        rate, first = summary["slots_per_second"], _event(folder, "first_slot") or {}
        return Finished(
            rate, first["time"] - asked, usage.ru_maxrss / 1024, slots / rate, summary["messages"]
        )


def _cpu(processes: list[psutil.Process]) -> float:
    """CPU seconds by the scheduler's count, since ticks are too coarse for 1,000 processes."""
    tasks = [task for process in processes for task in Path(f"/proc/{process.pid}/task").iterdir()]
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def costs(links: int, hosts: int, program: str = SINRLAB, seconds: float = 4.0) -> Costs:
    with _running(program, links, 10**9, hosts, ()) as (process, nodes, folder):
        _wait_for(lambda: _event(folder, "first_slot"), process)
        events = map(json.loads, (folder / "events.jsonl").read_text().split("\n")[:-1])
        link_pids = {event["pid"] for event in events if event["event"] == "link_joined"}
        children = [child for node in nodes for child in psutil.Process(node.pid).children()]
        parts = (
            [psutil.Process(process.pid)],
            *([p for p in children if (p.pid in link_pids) is side] for side in (True, False)),
        )

        def sample() -> tuple[float, ...]:
            # Just after a write, the trace's length is the current slot.
            before = (folder / "trace.bin").stat().st_size
            while (folder / "trace.bin").stat().st_size == before:
                time.sleep(0.002)
            return time.perf_counter(), Trace(folder / "trace.bin").count, *map(_cpu, parts)

        time.sleep(1.0 + links / 500)
        first = sample()
        time.sleep(seconds + links / 250)
        elapsed, slots, *used = (
            after - before for before, after in zip(first, sample(), strict=True)
        )
        some = parts[1][:: max(1, links // 20)]
        memory = sum(link.memory_full_info().pss for link in some) / len(some) / 2**20
    return Costs(
        slots / elapsed, used[0] / slots, used[1] / slots / links, used[2] / slots / links, memory
    )


def waiting_cpu_share(seconds: float = 4.0) -> float:
    """The fraction of one core that ten links use while they wait for a stopped link."""
    with _running(SINRLAB, 10, 10**9, 0, ()) as (process, _, folder):
        _wait_for(lambda: _event(folder, "first_slot"), process)
        everyone = [
            coordinator := psutil.Process(process.pid),
            *coordinator.children(recursive=True),
        ]
        everyone[-1].suspend()
        time.sleep(1.0)
        before = _cpu(everyone)
        time.sleep(seconds)
        used = _cpu(everyone) - before
        everyone[-1].resume()
    return used / seconds


def watched(links: int, seconds: float = 15.0) -> tuple[float, float]:
    """The fractions of all CPU time that the page's server and Chromium use."""
    with (
        _running(SINRLAB, links, 10**9, 0, ()) as (process, _, folder),
        import_module("playwright.sync_api").sync_playwright() as playwright,
    ):
        _wait_for(lambda: _event(folder, "first_slot"), process)
        cluster = [
            coordinator := psutil.Process(process.pid),
            *coordinator.children(recursive=True),
        ]
        others = {*cluster, *psutil.Process().children(recursive=True)}
        with sinrlab.watch(folder) as page:
            server = {*psutil.Process().children(recursive=True)} - others
            quiet = [
                "--disable-gpu",
                "--disable-quic",
                "--disable-background-networking",
                "--disable-component-update",
            ]
            with playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=quiet
            ) as browser:
                tab = browser.new_page()
                tab.goto(page.url, timeout=1000 * PATIENCE)
                tab.wait_for_selector(
                    "#curves .scatterlayer", state="attached", timeout=1000 * PATIENCE
                )
                time.sleep(5.0)
                parts = (
                    cluster,
                    server,
                    {*psutil.Process().children(recursive=True)} - others - server,
                )

                def used() -> list[float]:
                    return [sum(sum(one.cpu_times()[:2]) for one in part) for part in parts[1:]]

                before = [_cpu(cluster), *used()]
                time.sleep(seconds)
                spent = [
                    after - first
                    for first, after in zip(before, [_cpu(cluster), *used()], strict=True)
                ]
    return spent[1] / sum(spent), spent[2] / sum(spent)
