"""The asking side of a run's private socket."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...coordinator.live.actions import Reply
from ...coordinator.live.channel import NotRunning, ask, socket_path
from ...coordinator.log.folder import RunFolder

_FIRST_LOOK, _SLOWEST_LOOK = 0.005, 0.1


class SteeringClient:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._socket = socket_path(RunFolder(folder))

    def _ask(self, request: dict[str, Any]) -> Reply:
        try:
            return ask(self._folder, self._socket, request)
        except NotRunning:
            # The run may have been resumed since.
            if (newest := socket_path(RunFolder(self._folder))) == self._socket:
                raise
            self._socket = newest
            return ask(self._folder, newest, request)

    def act(self, request: dict[str, Any]) -> Reply:
        """A pause or a step returns once the run stands there, has ended, or has been told otherwise."""
        reply = self._ask(request)
        if request["action"] not in ("pause", "step"):
            return reply
        status, interval = reply, _FIRST_LOOK
        with suppress(NotRunning):
            while not status.paused and status.pauses_at == reply.slot:
                time.sleep(interval := min(2 * interval, _SLOWEST_LOOK))
                status = self._ask({"action": "status"})
        return reply.model_copy(
            update={"now": status.now, "paused": status.paused, "pauses_at": status.pauses_at}
        )
