"""Link processes by spawn, for systems without fork. Each has its own copy of the libraries."""

import json
import queue
import subprocess
import sys
import threading

from ..wire.messages import Topic
from .children import Emit
from .plan import NodePlan


class SpawnedChildren:
    """`Children` that are new interpreters. Standard input is their lifeline."""

    def __init__(self, plan: NodePlan, emit: Emit) -> None:
        self._plan = plan
        self._emit = emit
        self._children: dict[int, subprocess.Popen[bytes]] = {}
        self._ended: queue.Queue[tuple[int, int]] = queue.Queue()

    def start(self, topic: Topic) -> None:
        command = [sys.executable, "-P", "-m", f"{__package__}.host", "--one-link"]
        child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._children[topic.link] = child
        assert child.stdin is not None
        child.stdin.write(f"{self._plan.to_json()}\n{topic.pack().hex()}\n".encode())
        child.stdin.flush()
        threading.Thread(target=self._relay_events, args=(topic.link, child), daemon=True).start()

    def _relay_events(self, link: int, child: subprocess.Popen[bytes]) -> None:
        """Pass on a child's events until it ends, and then queue its exit status."""
        assert child.stdout is not None
        for line in child.stdout:
            self._emit(json.loads(line))
        self._ended.put((link, child.wait()))

    def wait(self) -> tuple[int, int]:
        return self._ended.get()

    def kill_all(self) -> None:
        for child in self._children.values():
            child.kill()
            child.wait()
