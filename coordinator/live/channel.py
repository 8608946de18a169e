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
_REQUEST_SECONDS, _ANSWER_SECONDS = 0.5, 120.0


class NotRunning(SinrlabError):
    """No coordinator listens for this folder."""

    exit_status = InputError.exit_status


def _identity(folder: Path) -> list[int]:
    """A copy of a running folder names the same socket, and must not steer the original."""
    status = folder.stat()
    return [status.st_dev, status.st_ino]


def _has_left(client: socket.socket) -> bool:
    client.setblocking(False)
    with suppress(BlockingIOError):
        return not client.recv(1)
    return False


class Listener:
    def __init__(self, server: socket.socket, path: str, folder: Path) -> None:
        self.path, self.descriptor = path, server.fileno()
        self._server, self._identity = server, _identity(folder)

    def serve(self, act: Callable[[object], Reply]) -> None:
        """Answer one request, if one is waiting."""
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
    """In the `private` folder, or in a new one. None on a system without such sockets."""
    with ExitStack() as stack:
        listener = None
        with suppress(AttributeError, OSError):
            server = stack.enter_context(socket.socket(socket.AF_UNIX))
            if private is None:
                stack.callback(shutil.rmtree, private := private_ipc_folder(), ignore_errors=True)
            server.bind(path := f"{private}/steer")
            os.chmod(path, 0o600)
            server.listen()
            server.setblocking(False)
            listener = Listener(server, path, folder)
        yield listener


def socket_path(folder: RunFolder) -> str:
    if folder.about["engine"] != "cluster":
        raise NotRunning(f"{folder.path}: only a run on the cluster engine can be steered")
    last = [event for event in folder.events() if event.get("event") in ("listening", "ended")][-1:]
    if not last or not isinstance(path := last[0].get("steering"), str):
        raise NotRunning(
            f"{folder.path}: this run is not going; start it again with: sinrlab resume {folder.path}"
        )
    return path


def ask(
    folder: Path, path: str, request: dict[str, Any], patience: float = _ANSWER_SECONDS
) -> Reply:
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
