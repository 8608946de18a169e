"""The socket by which a run is steered. It lies in a folder that only the run's owner can enter.

A request and its answer are one line of JSON each. The run's events say where the socket is.
"""

import json
import os
import shutil
import socket
from collections.abc import Callable, Generator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ...nodes.base.errors import InputError, SinrlabError
from ...nodes.wire.addresses import private_ipc_folder
from ..log.folder import RunFolder
from .actions import Reply

_MOST_REQUEST_BYTES = 2**18
_REQUEST_SECONDS = 0.5
"""How long a client may keep the coordinator waiting."""
_ANSWER_SECONDS = 120.0


class NotRunning(SinrlabError):
    """No coordinator listens for this folder."""

    exit_status = InputError.exit_status


def _identity(folder: Path) -> list[int]:
    """What tells a folder from a copy, which names the same socket but must not steer the run."""
    status = folder.stat()
    return [status.st_dev, status.st_ino]


def _has_left(client: socket.socket) -> bool:
    """Whether the client has closed its end."""
    client.setblocking(False)
    with suppress(BlockingIOError):
        return not client.recv(1)
    return False


class Listener:
    """The coordinator's end of the socket. `descriptor` is readable when a request waits."""

    def __init__(self, server: socket.socket, path: str, folder: Path) -> None:
        self.path = path
        self.descriptor = server.fileno()
        self._server = server
        self._identity = _identity(folder)

    def serve(self, act: Callable[[object], Reply]) -> None:
        """Answers one request, if one is waiting. A malformed one gets no answer."""
        try:
            client, _ = self._server.accept()
        except OSError:
            return
        with client:
            try:
                client.settimeout(_REQUEST_SECONDS)
                with client.makefile("rb") as lines:
                    identity, request = json.loads(lines.readline(_MOST_REQUEST_BYTES))
                # Whoever has given up waiting was told that nothing was done.
                if identity != self._identity or _has_left(client):
                    return
            except (OSError, ValueError, TypeError, RecursionError):
                return
            try:
                answer = act(request).model_dump_json()
            except InputError as refusal:
                answer = json.dumps({"error": str(refusal)})
            with suppress(OSError):
                client.settimeout(_REQUEST_SECONDS)
                client.sendall(f"{answer}\n".encode())


@contextmanager
def listening_for_actions(folder: Path, private: str | None) -> Generator[Listener | None]:
    """Gives a listener for a run's folder, or None on a system without Unix sockets.

    The socket is made in the `private` folder, or else in a new one that is removed afterwards.
    """
    with ExitStack() as stack:
        listener = None
        with suppress(AttributeError, OSError):
            server = stack.enter_context(socket.socket(socket.AF_UNIX))
            if private is None:
                private = private_ipc_folder()
                stack.callback(shutil.rmtree, private, ignore_errors=True)
            path = f"{private}/steer"
            server.bind(path)
            os.chmod(path, 0o600)
            server.listen()
            server.setblocking(False)
            listener = Listener(server, path, folder)
        yield listener


def socket_path(folder: RunFolder) -> str:
    """Where the coordinator of a run listens, according to the run's events."""
    if folder.about["engine"] != "cluster":
        raise NotRunning(f"{folder.path}: only a run on the cluster engine can be steered")
    path = None
    for event in folder.events():
        if event.get("event") in ("listening", "ended"):
            path = event.get("steering")
    if not isinstance(path, str):
        raise NotRunning(
            f"{folder.path}: this run is not going; start it again with: "
            f"sinrlab resume {folder.path}"
        )
    return path


def ask(
    folder: Path, path: str, request: dict[str, Any], patience: float = _ANSWER_SECONDS
) -> Reply:
    """Sends a request to the socket at `path`, and waits `patience` seconds for the answer."""
    try:
        line = f"{json.dumps([_identity(folder), request])}\n".encode()
    except (TypeError, ValueError):
        raise InputError("an action holds only numbers, text, lists and tables") from None
    if len(line) > _MOST_REQUEST_BYTES:
        raise InputError(f"an action is limited to {_MOST_REQUEST_BYTES:,} bytes")
    try:
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(patience)
            client.connect(path)
            client.sendall(line)
            with client.makefile("rb") as lines:
                answer = json.loads(lines.readline())
    except PermissionError:
        raise InputError(f"{folder}: only the user who started this run can steer it") from None
    except (TimeoutError, BlockingIOError):
        raise SinrlabError(
            f"{folder}: its coordinator did not answer within {patience:g} s"
        ) from None
    except (OSError, ValueError):
        raise NotRunning(
            f"{folder}: this run is not going, or its coordinator is on another machine"
        ) from None
    if "error" in answer:
        raise InputError(answer["error"])
    return Reply.model_validate(answer)
