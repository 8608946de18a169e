"""How the system is asked to schedule a cluster's threads."""

import os
from collections.abc import Generator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def waiting_its_turn() -> Generator[None]:
    """When woken, this thread and those that it starts do not break into the one that is waking the others.

    That saves a switch or two for each message. It is Linux's batch policy; a policy that the user chose is kept.
    """
    with ExitStack() as stack:
        with suppress(AttributeError, OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                stack.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield
