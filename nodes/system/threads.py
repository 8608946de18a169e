"""The threads of numerical libraries. Many processes share the cores, so each should have one."""

import os
import sys

ONE_THREAD: dict[str, str] = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The environment variables that hold a new process to one thread."""


def use_one_thread() -> None:
    """Hold PyTorch, which a plug-in may have loaded, and libraries loaded later to one thread."""
    os.environ.update(ONE_THREAD)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)


def thread_count() -> int | None:
    """The number of this process's threads, native ones included. None except on Linux."""
    if sys.platform == "linux" and os.path.isdir("/proc/self/task"):
        return len(os.listdir("/proc/self/task"))
    return None
