"""The signals that ask a process to stop."""

import signal
import threading
from collections.abc import Callable, Generator
from contextlib import contextmanager


def hang_ups() -> list[int]:
    """SIGHUP, unless the system lacks it or nohup has asked for it to be ignored."""
    return [
        number
        for number in (getattr(signal, "SIGHUP", 0),)
        if number and signal.getsignal(number) != signal.SIG_IGN
    ]


@contextmanager
def on_stop_signal(action: Callable[[], None]) -> Generator[None]:
    """Call `action` on Ctrl-C, SIGTERM or a hang-up. Only the main thread can; elsewhere its owner deals with them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, frame: object) -> None:
        action()

    previous = {
        number: signal.signal(number, handle)
        for number in (signal.SIGINT, signal.SIGTERM, *hang_ups())
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
