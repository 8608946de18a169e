"""The client of the private socket by which a running cluster is steered."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...coordinator.live.actions import Reply
from ...coordinator.live.channel import NotRunning, ask, socket_path
from ...coordinator.log.folder import RunFolder

# The wait between two requests for the status doubles, from the first of these to the second.
_FIRST_POLL_SECONDS = 0.01
_LONGEST_POLL_SECONDS = 0.1


class SteeringClient:
    """Sends actions to the coordinator of the run in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._socket = socket_path(RunFolder(folder))

    def _ask(self, request: dict[str, Any]) -> Reply:
        try:
            return ask(self._folder, self._socket, request)
        except NotRunning:
            # The run may have been resumed since, with a new socket.
            newest_socket = socket_path(RunFolder(self._folder))
            if newest_socket == self._socket:
                raise
            self._socket = newest_socket
            return ask(self._folder, newest_socket, request)

    def act(self, request: dict[str, Any]) -> Reply:
        """Send one action, and return the reply.

        After a pause or a step, it waits until the run has paused, has ended, or has been told
        otherwise by someone else.
        """
        reply = self._ask(request)
        if request["action"] not in ("pause", "step"):
            return reply
        status = reply
        interval = _FIRST_POLL_SECONDS
        with suppress(NotRunning):
            while not status.paused and status.pauses_at == reply.slot:
                time.sleep(interval)
                interval = min(2 * interval, _LONGEST_POLL_SECONDS)
                status = self._ask({"action": "status"})
        return reply.model_copy(
            update={"now": status.now, "paused": status.paused, "pauses_at": status.pauses_at}
        )
