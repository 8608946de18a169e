"""Where batches run: in this process, on this machine's cores, or on a Dask cluster."""

import gc
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias

from ....nodes import VERSION
from ....nodes.base.errors import InputError, SinrlabError
from ....nodes.system.signals import hang_ups
from ...deploy.managed import ONE_THREAD
from .trials import Row, TrialBatch, run_batch

Results: TypeAlias = Iterator[tuple[TrialBatch, list[list[Row]]]]
Job: TypeAlias = Callable[[], None]

_SCHEDULER_PATIENCE = 30.0
_WORKER_PATIENCE = 120.0


def _in_turn(jobs: Sequence[Job]) -> None:
    for job in jobs:
        job()


class Executor(NamedTuple):
    run: Callable[[Iterable[TrialBatch]], Results]
    do: Callable[[Sequence[Job]], None] = _in_turn
    """Other jobs, such as figures, on this machine."""


def _in_this_process(batches: Iterable[TrialBatch]) -> Results:
    for batch in batches:
        yield batch, run_batch(batch)


def _as_completed(
    submit: Callable[[TrialBatch], Any], capacity: Callable[[], int], batches: Iterable[TrialBatch]
) -> Results:
    """Keep a few more batches submitted than can run, so that a large grid is never all in memory."""
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pending, running, idle_since = iter(batches), dict[Any, TrialBatch](), time.monotonic()

    while True:
        workers = capacity()
        while len(running) < 2 * workers + 1 and (batch := next(pending, None)) is not None:
            running[future := submit(batch)] = batch
            future.add_done_callback(done.put)
        if not running:
            return
        idle_since = time.monotonic() if workers else idle_since
        if time.monotonic() - idle_since > _WORKER_PATIENCE:
            raise SinrlabError(f"the scheduler has had no worker for {_WORKER_PATIENCE:g} s")
        try:
            future = done.get(timeout=1.0)
        except queue.Empty:
            continue
        try:
            rows = future.result()
        except SinrlabError:
            raise
        except Exception as error:
            raise SinrlabError(f"a worker failed: {type(error).__name__}: {error}") from error
        yield running.pop(future), rows


def _follow_parent(reader: Any, inherited_writer: Any) -> None:
    """Runs in each worker: leave Ctrl-C to the parent, and end if the parent is killed.

    The arguments are the ends of a pipe that only the parent may hold open. Unlike the parent's
    process id, that shows its death on Windows too. Only a forked worker has the writing end.
    """

    def watch() -> None:
        with suppress(EOFError, OSError):
            reader.recv_bytes()
        os._exit(1)

    if inherited_writer is not None:
        inherited_writer.close()
    gc.set_threshold(50_000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in (signal.SIGTERM, *hang_ups()):
        signal.signal(number, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


def _may_fork() -> bool:
    """It saves a worker's imports, and is safe in a process of one thread, as a command is."""
    return (
        sys.platform == "linux"
        and os.path.isdir("/proc/self/task")
        and len(os.listdir("/proc/self/task")) == 1
    )


@contextmanager
def _local(workers: int) -> Generator[Executor]:
    # Unlike multiprocessing, loky does not import the caller's script again.
    loky: Any = import_module("loky")
    forks = _may_fork()
    start = (
        {"context": import_module("multiprocessing").get_context("fork")}
        if forks
        else {"env": ONE_THREAD}
    )
    reader, writer = import_module("multiprocessing").Pipe(duplex=False)
    ends = (reader, writer if forks else None)
    pool = loky.ProcessPoolExecutor(workers, initializer=_follow_parent, initargs=ends, **start)
    if forks:
        # Now, so that no worker inherits the lock on a folder.
        pool.submit(int)

    def side_by_side(jobs: Sequence[Job]) -> None:
        futures = [pool.submit(job) for job in jobs[1:]]
        _in_turn([*jobs[:1], *(future.result for future in futures)])

    try:
        yield Executor(
            partial(_as_completed, partial(pool.submit, run_batch), lambda: workers), side_by_side
        )
    finally:
        pool.shutdown(kill_workers=True)
        reader.close()
        writer.close()


def _run_if_same_version(version: str, batch: TrialBatch) -> list[list[Row]]:
    if version != VERSION:
        raise SinrlabError(f"a Dask worker runs sinrlab {VERSION}, and this sweep needs {version}")
    return run_batch(batch)


@contextmanager
def _dask(scheduler: str) -> Generator[Executor]:
    try:
        distributed: Any = import_module("distributed")
    except ImportError:
        raise InputError(
            '--scheduler needs the dask extra: pip install ".[dask]" in the checkout'
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=_SCHEDULER_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SinrlabError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None

    def capacity() -> int:
        try:
            return sum(client.nthreads().values())
        except Exception as error:
            raise SinrlabError(f"the Dask scheduler at {scheduler} is gone: {error}") from None

    with client:
        submit = partial(client.submit, _run_if_same_version, VERSION, pure=False)
        yield Executor(partial(_as_completed, submit, capacity))


def local_workers(batches: int, workers: int | None) -> int:
    return min(batches, workers or import_module("loky").cpu_count())


@contextmanager
def executor(batches: int, workers: int | None, scheduler: str | None) -> Generator[Executor]:
    """For about this many batches at a time."""
    if scheduler is not None:
        with _dask(scheduler) as run:
            yield run
    elif (workers := local_workers(batches, workers)) > 1:
        with _local(workers) as run:
            yield run
    else:
        yield Executor(_in_this_process)
