"""How the system is asked to schedule a cluster's threads."""

import os
from collections.abc import Generator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def batch_scheduling() -> Generator[None]:
    """Run this thread, and those that it starts, under Linux's batch scheduling policy.

    Such a thread, when woken, does not preempt the one that is waking the others. That saves a
    context switch or two for each message. A policy that the user has chosen is kept.
    """
    with ExitStack() as stack:
        with suppress(AttributeError, OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                stack.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield
