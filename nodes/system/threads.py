"""The threads of numerical libraries. Many processes share the cores, so each should have one."""

import os
import sys

ONE_THREAD: dict[str, str] = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The environment variables that hold a new process to one thread."""


def use_one_thread() -> None:
    """For a process that is running already, in which a plug-in may have asked PyTorch for more."""
    os.environ.update(ONE_THREAD)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)


def thread_count() -> int | None:
    """Of this process, with those that Python does not know of. None where that is unknown."""
    if sys.platform == "linux" and os.path.isdir("/proc/self/task"):
        return len(os.listdir("/proc/self/task"))
    return None
