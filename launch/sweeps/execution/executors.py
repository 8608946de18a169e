"""Where tasks run: in this process, on this machine's cores, or on a Dask cluster."""

import gc
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from importlib import import_module
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from ....nodes import VERSION
from ....nodes.base.errors import InputError, SinrlabError
from ....nodes.system.signals import hang_ups
from ....nodes.system.threads import ONE_THREAD, thread_count, use_one_thread
from .rows import Row
from .trials import Task, run_task

Results: TypeAlias = Iterator[tuple[Task, list[list[Row]]]]
"""Each task with what `run_task` gave for it, in the order in which they finish."""
Job: TypeAlias = Callable[[], None]

_SCHEDULER_TIMEOUT_SECONDS = 30.0
_MOST_SECONDS_WITHOUT_WORKERS = 120.0
_POLL_SECONDS = 1.0
# Far above Python's default, since a worker makes many small objects and few cycles.
_WORKER_GC_THRESHOLD = 50_000


def _run_jobs_in_turn(jobs: Sequence[Job]) -> None:
    for job in jobs:
        job()


class Executor(NamedTuple):
    """A place to run things.

    Attributes:
        run: Runs tasks of trials.
        run_jobs: Runs other jobs, such as drawing figures. They always stay on this machine.
    """

    run: Callable[[Iterable[Task]], Results]
    run_jobs: Callable[[Sequence[Job]], None] = _run_jobs_in_turn


def _run_in_this_process(tasks: Iterable[Task]) -> Results:
    for task in tasks:
        yield task, run_task(task)


def _run_on_workers(
    submit: Callable[[Task], Any], count_workers: Callable[[], int], tasks: Iterable[Task]
) -> Results:
    """Run tasks through `submit`, which returns a future of loky or of Dask.

    Only a few more tasks are submitted than can run, so a large grid is never all in memory.
    """
    waiting = iter(tasks)
    running: dict[Any, Task] = {}
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    last_had_workers = time.monotonic()
    while True:
        workers = count_workers()
        room = max(0, 2 * workers + 1 - len(running))
        for task in islice(waiting, room):
            future = submit(task)
            running[future] = task
            future.add_done_callback(done.put)
        if not running:
            return
        if workers:
            last_had_workers = time.monotonic()
        elif time.monotonic() - last_had_workers > _MOST_SECONDS_WITHOUT_WORKERS:
            raise SinrlabError(
                f"the scheduler has had no worker for {_MOST_SECONDS_WITHOUT_WORKERS:g} s"
            )
        try:
            future = done.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            continue
        rows = _rows_of(future)
        yield running.pop(future), rows


def _rows_of(future: Any) -> list[list[Row]]:
    try:
        return future.result()
    except SinrlabError:
        raise
    except Exception as error:
        raise SinrlabError(f"a worker failed: {type(error).__name__}: {error}") from error


def _set_up_worker(reader: Any, inherited_writer: Any) -> None:
    """Runs in each worker: leave Ctrl-C to the parent, and end if the parent is killed.

    The arguments are the ends of a pipe that only the parent may hold open. Unlike the parent's
    process id, that shows its death on Windows too. Only a forked worker has the writing end.
    """

    def exit_with_parent() -> None:
        with suppress(EOFError, OSError):
            reader.recv_bytes()
        os._exit(1)

    if inherited_writer is not None:
        inherited_writer.close()
    use_one_thread()
    gc.set_threshold(_WORKER_GC_THRESHOLD)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in (signal.SIGTERM, *hang_ups()):
        signal.signal(number, signal.SIG_DFL)
    threading.Thread(target=exit_with_parent, daemon=True).start()


@contextmanager
def _local_pool(workers: int) -> Generator[Executor]:
    """Worker processes on this machine."""
    # Unlike multiprocessing, loky does not import the caller's script again.
    loky: Any = import_module("loky")
    multiprocessing: Any = import_module("multiprocessing")
    # A forked worker starts sooner, since it need not import anything. A fork is safe only
    # while there is one thread.
    forks = thread_count() == 1
    how_to_start = (
        {"context": multiprocessing.get_context("fork")} if forks else {"env": ONE_THREAD}
    )
    reader, writer = multiprocessing.Pipe(duplex=False)
    inherited_writer = writer if forks else None
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_set_up_worker, initargs=(reader, inherited_writer), **how_to_start
    )
    if forks:
        # This empty job forks the workers now, so that none inherits the lock on a folder.
        pool.submit(int)

    def run(tasks: Iterable[Task]) -> Results:
        return _run_on_workers(partial(pool.submit, run_task), lambda: workers, tasks)

    def run_jobs(jobs: Sequence[Job]) -> None:
        futures = [pool.submit(job) for job in jobs[1:]]
        _run_jobs_in_turn(jobs[:1])
        for future in futures:
            future.result()

    try:
        yield Executor(run, run_jobs)
    finally:
        pool.shutdown(kill_workers=True)
        reader.close()
        writer.close()


def _run_if_same_version(version: str, task: Task) -> list[list[Row]]:
    if version != VERSION:
        raise SinrlabError(f"a Dask worker runs sinrlab {VERSION}, and this sweep needs {version}")
    return run_task(task)


@contextmanager
def _dask_cluster(scheduler: str) -> Generator[Executor]:
    """The workers of the Dask scheduler at this address."""
    try:
        distributed: Any = import_module("distributed")
    except ImportError:
        raise InputError(
            '--scheduler needs the dask extra: pip install ".[dask]" in the checkout'
        ) from None
    try:
        client = distributed.Client(
            scheduler, timeout=_SCHEDULER_TIMEOUT_SECONDS, set_as_default=False
        )
    except (OSError, ValueError) as error:
        raise SinrlabError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None

    def count_workers() -> int:
        try:
            return sum(client.nthreads().values())
        except Exception as error:
            raise SinrlabError(f"the Dask scheduler at {scheduler} is gone: {error}") from None

    with client:
        submit = partial(client.submit, _run_if_same_version, VERSION, pure=False)
        yield Executor(partial(_run_on_workers, submit, count_workers))


def local_workers(tasks: int, most_workers: int | None) -> int:
    """How many workers to start on this machine: by default one per core, and none to be idle."""
    return min(tasks, most_workers or import_module("loky").cpu_count())


def executor(
    tasks: int, most_workers: int | None, scheduler: str | None
) -> AbstractContextManager[Executor]:
    """Choose where to run about this many tasks."""
    if scheduler is not None:
        return _dask_cluster(scheduler)
    workers = local_workers(tasks, most_workers)
    if workers > 1:
        return _local_pool(workers)
    return nullcontext(Executor(_run_in_this_process))
