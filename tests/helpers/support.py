"""Helpers that several test modules share."""

import json
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import tomli_w
from click.testing import CliRunner

import sinrlab.launch as sinrlab
from sinrlab.launch.cli import main

ROOT = Path(__file__).parents[2]
SINRLAB = str(Path(sys.executable).with_name("sinrlab"))
PATIENCE = 90
ENDLESS = 2_000_000
GAINS = [[1.0, 0.02, 0.05], [0.03, 0.8, 0.04], [0.06, 0.01, 0.9]]


def document(links=None, **tables):
    """A three-link scenario in which a minimum SINR, a maximum and an interference limit bind."""
    usual = [
        {"interference_max": "0.02 mW"},
        {"sinr_max": "4 dB"},
        {"sinr_min": "9 dB", "weight": 0.1},
    ]
    return {
        "channel": {"gains": GAINS, "rows": "transmitter"},
        "defaults": {"noise": "0.01 mW", "p_max": "1 mW"},
        "links": usual if links is None else links,
    } | tables


def write(content=None, name="scenario.toml"):
    Path(name).write_text(tomli_w.dumps(content or document()), encoding="utf-8")
    return name


def inline(source=None, **options):
    return sinrlab.run(source or document(), **{"engine": "inline", "optimum": False} | options)


def cluster(source=None, **options):
    return sinrlab.run(source or document(), **{"optimum": False} | options)


def unwrapped(text):
    """Printed text with each paragraph on one line, so that a phrase is found wherever it broke."""
    return re.sub(r"\n +(?=\S)", " ", re.sub(r" \\\n +", " ", text).replace("\\\n", ""))


class Printed:
    """What a command printed. `screen` is as a terminal shows it, and the others are unwrapped."""

    def __init__(self, result):
        self.screen = result.output
        self.output = unwrapped(result.output)
        self.stdout = unwrapped(result.stdout)
        self.stderr = unwrapped(result.stderr)


def cli(*arguments, status=0):
    """Run a command in this process. All but JSON and TOML must fit a terminal's width."""
    result = CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )
    assert result.exit_code == status, result.output
    printed = Printed(result)
    if "--json" in arguments or arguments[0] in ("new", "examples"):
        printed.stdout = result.stdout
    else:
        assert [line for line in result.output.splitlines() if len(line) > 80] == []
    return printed


def cli_json(*arguments, status=0):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(cli(*arguments, "--json", status=status).stdout, parse_constant=refuse)


def wait_for(condition, what="a condition"):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def events(folder, kind):
    path = Path(folder, "events.jsonl")
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [event for event in map(json.loads, lines) if event["event"] == kind]


def link_pids(folder):
    joined = sorted(
        events(folder, "link_joined") + events(folder, "link_rejoined"),
        key=lambda event: event["time"],
    )
    return {event["link"]: event["pid"] for event in joined}


def wait_for_progress(folder):
    """Wait until the trace has grown, which only a running cluster can make it do."""
    trace = Path(folder, "trace.bin")
    wait_for(lambda: events(folder, "first_slot"), "the first slot")
    for _ in range(2):
        size = trace.stat().st_size
        wait_for(lambda size=size: trace.stat().st_size > size, "the trace to grow")


def gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def same_iterates(first, second, tolerance=1e-9):
    one, other = first.series(), second.series()
    assert one.keys() == other.keys()
    for name in ("y", "mean_y", "weighted_y", "on_air_mw"):
        np.testing.assert_allclose(
            one[name], other[name], rtol=tolerance, atol=tolerance, err_msg=name
        )


class Command:
    """A command in the background, with its output in files so that no pipe can fill."""

    def __init__(self, *arguments, before=(), program=SINRLAB, **options):
        self._files = [tempfile.TemporaryFile("a+") for _ in range(2)]  # noqa: SIM115
        command = [*before, program, *map(str, arguments)]
        streams = {"stdin": subprocess.DEVNULL, "stdout": self._files[0], "stderr": self._files[1]}
        self.process = subprocess.Popen(command, **streams | options)

    def _read(self, index):
        self._files[index].seek(0)
        return self._files[index].read()

    stdout = property(lambda self: self._read(0))
    stderr = property(lambda self: unwrapped(self._read(1)))

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def signal_if_alive(self, process, number=signal.SIGKILL):
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)

    def ends(self, status=0):
        assert self.process.wait(PATIENCE) == status, self.stderr
        return self

    def json(self):
        return json.loads(self.stdout)

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        return self.ends(130).json()

    def close(self):
        self.process.wait()
        for file in self._files:
            file.close()
