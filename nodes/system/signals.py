"""The signals that ask a process to stop."""

import signal
import threading
from collections.abc import Callable, Generator
from contextlib import contextmanager


def hang_ups() -> list[int]:
    """`[SIGHUP]`, or nothing if the system lacks that signal or `nohup` has it ignored."""
    if not hasattr(signal, "SIGHUP") or signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        return []
    return [signal.SIGHUP]


@contextmanager
def on_stop_signal(action: Callable[[], None]) -> Generator[None]:
    """Within the block, call `action` on Ctrl-C, SIGTERM or a hang-up.

    Only the main thread can handle signals, so in any other thread this does nothing.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, frame: object) -> None:
        action()

    stop_signals = (signal.SIGINT, signal.SIGTERM, *hang_ups())
    previous = {number: signal.signal(number, handle) for number in stop_signals}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
