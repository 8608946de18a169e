"""Huge times, odd addresses, closed streams, full disks, and what Windows lacks."""

import fcntl
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from lab import require
from support import ENDLESS, cli, cluster, events, link_pids, wait_for, wait_for_progress, write

import sinrlab.launch as sinrlab
from sinrlab.coordinator.log.folder import exclusive

pytestmark = pytest.mark.long

OUTPUT = ("--out", "run", "--json", "--no-optimum")


@pytest.mark.parametrize("seconds", [1e9, 1.7e308])
def test_a_huge_time_means_no_limit(start, seconds):
    flags = ("--slots", 5, "--topology", "direct", "--json")
    flags += ("--wait", seconds, "--deadline", seconds)
    node_times = ("--wait", seconds, "--timeout", seconds)
    node = start("node", "--connect", "ipc://socket", "--links", "all", *node_times)
    runs = [
        start("coordinator", write(), "--bind", "ipc://socket", *flags),
        start("run", "scenario.toml", *flags),
    ]
    assert [run.ends().json()["digest"] for run in runs] == [cluster(slots=5).digest] * 2
    assert node.ends().stderr == ""


def test_a_huge_slot_time_can_be_interrupted(start):
    run = start("run", write(), "--slot-time", 1.7e308, *OUTPUT)
    wait_for(lambda: events("run", "first_slot"))
    assert run.interrupt()["slots"] == 0


@pytest.mark.parametrize("flag", ["--wait", "--timeout"])
@pytest.mark.parametrize("seconds", ["nan", "inf"])
def test_a_time_must_be_finite(flag, seconds):
    assert (
        "not a finite number"
        in cli("node", "--connect", "ipc://socket", flag, seconds, status=2).output
    )


@pytest.mark.parametrize(
    ("address", "reason"),
    [("ipc://@name", "abstract socket"), ("ipc://*", "no node would"), ("ipc://\udcff", "text")],
)
def test_an_ipc_address_must_be_a_file(address, reason):
    Path("@name").write_text("mine")
    assert reason in cli("coordinator", "paper", "--bind", address, status=2).output
    assert reason in cli("node", "--connect", address, "--links", 1, status=2).output
    assert os.listdir() == ["@name"]


def test_only_a_dead_socket_gives_way_to_an_ipc_address():
    os.mkfifo("pipe")
    assert (
        "already in use"
        in cli("coordinator", "paper", "--bind", "ipc://pipe", "--wait", 0.1, status=1).output
    )
    assert Path("pipe").is_fifo()


@pytest.mark.parametrize("step", [None, "4294967290"], ids=["sbatch", "salloc"])
def test_only_srun_gives_a_rank(monkeypatch, step):
    for name, value in {"SLURM_PROCID": "0", "SLURM_NTASKS": "3", "SLURM_STEP_ID": step}.items():
        if value:
            monkeypatch.setenv(name, value)
        else:
            monkeypatch.delenv(name, raising=False)
    assert (
        "give --links" in cli("node", "--connect", "ipc://socket", "--wait", 0.1, status=2).output
    )


@pytest.mark.parametrize("closed", [">&-", "2>&-", "<&- >&- 2>&-"])
def test_a_run_needs_no_standard_streams(start, closed):
    shell = ("sh", "-c", f'exec "$@" {closed}', "sh")
    errors = (
        start("run", write(), "--slots", 5, "--out", "run", "--no-optimum", before=shell)
        .ends()
        .stderr
    )
    assert all(line.startswith("Warning: ") for line in errors.splitlines())
    assert sinrlab.load("run").digest == cluster(slots=5).digest


def test_results_that_cannot_be_written_remain_an_error(start):
    with open("/dev/full", "w") as full:
        assert (
            start("examples", stdout=full).ends(1).stderr
            == "Error: [Errno 28] No space left on device\n"
        )


@pytest.fixture
def unread_pipe():
    """Output for a command, as after `2>&1 | head`."""
    reader, writer = os.pipe()
    os.close(reader)
    yield {"stdout": writer, "stderr": subprocess.STDOUT}
    os.close(writer)


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_link_restarts_after_the_reader_of_the_output_has_left(start, unread_pipe, by_hand):
    command = ("coordinator", "--bind", "ipc://socket") if by_hand else ("run",)
    commands = [start(*command, write(), "--slots", ENDLESS, "--out", "run", **unread_pipe)]
    if by_hand:
        commands.append(start("node", "--connect", "ipc://socket", "--links", "all", **unread_pipe))
    wait_for_progress("run")
    os.kill(link_pids("run")[2], signal.SIGKILL)
    wait_for(lambda: events("run", "link_rejoined"))
    wait_for_progress("run")
    commands[0].process.send_signal(signal.SIGINT)
    for each, status in zip(commands, (130, 0), strict=False):
        each.ends(status)
    stored = sinrlab.load("run")
    assert stored.digest == cluster(slots=stored.slots).digest


@pytest.mark.parametrize("pages", [1, 3])
def test_keygen_on_a_full_disk_leaves_nothing(start, pages):
    require()
    Path("disk").mkdir()
    small = f'mount -t tmpfs -o nr_blocks={pages} none disk && {{ "$@"; echo $? $(ls -A disk); }}'
    keygen = start(
        "keygen", "disk/a", "disk/b", before=("unshare", "--mount", "sh", "-c", small, "sh")
    ).ends()
    assert keygen.stdout == "1\n"
    assert (
        keygen.stderr
        == f"Error: cannot write disk/{'a' if pages == 1 else 'b'}.pub: No space left on device\n"
    )


@pytest.mark.parametrize("second", ["taken", "a", "."])
def test_keygen_writes_every_pair_or_none(second):
    Path("taken.pub").write_text("mine")
    cli("keygen", "a", second, status=2)
    assert os.listdir() == ["taken.pub"]


# Windows' default event loop has no add_reader, and tornado, with which pyzmq makes up for that,
# is no dependency.
WITHOUT_ADD_READER = """if True:
    import asyncio, sys
    del asyncio.selector_events.BaseSelectorEventLoop.add_reader
    sys.modules["tornado"] = None
    from sinrlab.launch.cli import main
    main()
"""


def test_keys_need_no_event_loop(start):
    def command(*arguments):
        return start("-c", WITHOUT_ADD_READER, *arguments, program=sys.executable)

    cli("keygen", "server", "node", "stranger")
    keys = ("--key", "server.key", "--allow", "node.pub")
    listen = ("coordinator", write(), "--bind", "127.0.0.1:0", *keys)
    assert "did not join" in command(*listen, "--wait", 0.2).ends(1).stderr
    run = command(*listen, "--slots", 10, "--topology", "direct", *OUTPUT)
    address = wait_for(lambda: events("run", "listening"))[0]["address"]
    node = ("node", "--connect", address, "--links", "all", "--server-key", "server.pub", "--key")
    assert "does not allow" in command(*node, "stranger.key").ends(1).stderr
    assert command(*node, "node.key").ends().stderr == ""
    assert run.ends().json()["digest"] == cluster(slots=10).digest


# Linux's locks on byte ranges play those of Windows: from the file's position, and EACCES if taken.
WITHOUT_FCNTL = """if True:
    import errno, fcntl, os, struct, sys, types
    from sinrlab.launch.cli import main
    import sinrlab.launch.deploy.runner

    def locking(descriptor, mode, length):
        assert mode == 2
        assert os.lseek(descriptor, 0, os.SEEK_CUR) > 2**32, "Windows would bar appending"
        lock = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_CUR, 0, length, 0)
        try:
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, lock)
        except BlockingIOError:
            raise OSError(errno.EACCES, "Permission denied") from None

    sys.modules.update(fcntl=None, msvcrt=types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    main()
"""


def test_a_run_folder_is_locked_without_fcntl(start):
    def command(*arguments):
        return start("-c", WITHOUT_FCNTL, *arguments, program=sys.executable)

    run = command("run", write(), "--engine", "inline", "--slots", ENDLESS, *OUTPUT)
    wait_for_progress("run")
    assert "still going" in command("resume", "run").ends(2).stderr
    run.process.kill()
    run.ends(-9)
    command("resume", "run", "--slots", sinrlab.load("run").slots + 1, "--no-optimum").ends()
    assert len(events("run", "started")) == 2


def test_the_lock_excludes_the_flock_of_earlier_releases_and_keeps_the_file():
    path = Path("events.jsonl")
    path.write_text("kept\n")
    with path.open("ab") as earlier:
        with exclusive(path, "busy"), pytest.raises(BlockingIOError):
            fcntl.flock(earlier, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(earlier, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(sinrlab.InputError, match="busy"), exclusive(path, "busy"):
            pass
    assert path.read_text() == "kept\n"


# On Windows an import of SciPy hangs while a thread reads standard input.
FUSSY_PLUGIN = """
import os, sys, threading
import sinrlab.launch as sinrlab

if sys.argv[0].endswith("host.py"):
    assert threading.active_count() == 1, "imported while a thread watches the pipe"

class Fussy(sinrlab.ValueFault):
    def distort(self, value, site):
        if sys.argv[0].endswith("host.py"):
            assert os.path.samestat(os.fstat(0), os.stat(os.devnull)), "a late import would hang"
        return value
"""


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_no_plugin_is_imported_while_standard_input_is_read(start, monkeypatch, start_method):
    monkeypatch.setenv("SINRLAB_START_METHOD", start_method)
    Path("fussy.py").write_text(FUSSY_PLUGIN)
    script = (
        "import fussy, sinrlab.launch as sinrlab; sinrlab.register('fussy', fussy.Fussy); "
        f"print(sinrlab.run({write()!r}, faults=['fussy:sinr'], slots=3, optimum=False).status)"
    )
    assert start("-c", script, program=sys.executable).ends().stdout == "finished\n"
