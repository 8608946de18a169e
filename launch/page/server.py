"""The page's HTTP server.

The page can steer a run, so the server admits nobody else. It listens on loopback, answers only
under a secret path, and refuses requests that another site's page makes through the browser.
"""

import hmac
import json
import re
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
from typing import Any, TypeAlias, cast
from urllib.parse import parse_qs

from ...nodes.base.errors import InputError, SinrlabError
from .feed import Feed

_Json: TypeAlias = dict[str, Any] | list[Any] | str | float | None

_MAX_ACTION_BYTES = 2**16
_CONTENT_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; "
    "img-src data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _CONTENT_POLICY,
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# Any port will do, since a tunnel may lead here. Any other name may be a stranger's that resolves
# to loopback.
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1])(:[0-9]+)?")


class PageServer(ThreadingHTTPServer):
    """Serves the page of the run in `folder` at `url`. `plotly` is the path of plotly.js."""

    def __init__(self, folder: Path, port: int, plotly: Path) -> None:
        here = Path(__file__).parent
        # By the name in the URL: the file and its media type.
        self.files = {
            "": (here / "page.html", "text/html"),
            "page.css": (here / "page.css", "text/css"),
            "page.js": (here / "page.js", "text/javascript"),
            "faults.js": (here / "faults.js", "text/javascript"),
            "plots.js": (here / "plots.js", "text/javascript"),
            "plotly.js": (plotly, "text/javascript"),
        }
        self.feed = Feed(folder)
        self.feed_lock = threading.Lock()
        self.token = secrets.token_urlsafe(24)
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {error.strerror}") from None
        self.url = f"http://127.0.0.1:{self.server_address[1]}/{self.token}/"

    def server_bind(self) -> None:
        """Bind without HTTPServer's look-up of a host name, which can stall an offline machine."""
        TCPServer.server_bind(self)


class _Handler(BaseHTTPRequestHandler):
    """Answers one connection."""

    timeout = 10

    @property
    def _page(self) -> PageServer:
        return cast(PageServer, self.server)

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, since each request holds the secret."""

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def _send(self, status: HTTPStatus, media_type: str, body: bytes) -> None:
        self.send_response(status)
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.send_header("Content-Type", f"{media_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _send_json(self, status: HTTPStatus, content: dict[str, Any]) -> None:
        self._send(status, "application/json", json.dumps(content, allow_nan=False).encode())

    def _send_error(self, status: HTTPStatus, text: str) -> None:
        self._send_json(status, {"error": text})

    def _send_from_feed(self, ask_feed: Callable[[], dict[str, Any]]) -> None:
        try:
            with self._page.feed_lock:
                content = ask_feed()
        except (SinrlabError, OSError) as error:
            self._send_error(HTTPStatus.BAD_REQUEST, str(error))
        else:
            self._send_json(HTTPStatus.OK, content)

    def _proxy_advice(self) -> str:
        port = self._page.server_address[1]
        return (
            "This page does not work behind a proxy, such as a notebook hub's. On your own machine "
            f"run ssh -L {port}:127.0.0.1:{port} HOST, and open the address that sinrlab printed"
        )

    def _admit(self) -> tuple[str, str] | None:
        """The name and the query in /TOKEN/NAME?QUERY; or None, once a refusal has been sent."""
        path, _, query = self.path.partition("?")
        token, slash, name = path.removeprefix("/").partition("/")
        host = self.headers.get("Host", "")
        page_origin = f"http://{host}"
        if not _LOOPBACK_HOST.fullmatch(host):
            error = f"the Host check admits only 127.0.0.1 and localhost. {self._proxy_advice()}"
        elif self.headers.get("Origin", page_origin) != page_origin:
            error = f"the Host check admits only the page's own origin. {self._proxy_advice()}"
        elif not slash or not hmac.compare_digest(token.encode(), self._page.token.encode()):
            error = "open the whole address that sinrlab printed"
        else:
            return name, query
        self._send_error(HTTPStatus.FORBIDDEN, error)
        return None

    def _send_state(self, query: str) -> None:
        arguments: dict[str, int] = {}
        for key, values in parse_qs(query).items():
            if key not in ("slot", "receiver"):
                continue
            if not re.fullmatch("[0-9]{1,12}", values[0]):
                self._send_error(HTTPStatus.BAD_REQUEST, "slot and receiver are whole numbers")
                return
            arguments[key] = int(values[0])
        self._send_from_feed(partial(self._page.feed.state, **arguments))

    def do_GET(self) -> None:
        admitted = self._admit()
        if admitted is None:
            return
        name, query = admitted
        if name in self._page.files:
            path, media_type = self._page.files[name]
            self._send(HTTPStatus.OK, media_type, path.read_bytes())
        elif name == "about":
            self._send_from_feed(self._page.feed.about)
        elif name == "state":
            self._send_state(query)
        else:
            self._send_error(HTTPStatus.NOT_FOUND, "there is no such page")

    def _read_action(self) -> dict[str, Any] | None:
        """The request's body, or None unless it is a small JSON object."""
        if self.headers.get_content_type() != "application/json":
            return None
        length = self.headers.get("Content-Length", "")
        if not re.fullmatch("[0-9]{1,6}", length) or int(length) > _MAX_ACTION_BYTES:
            return None
        try:
            body: _Json = json.loads(self.rfile.read(int(length)))
        except (ValueError, RecursionError):
            return None
        return body if isinstance(body, dict) else None

    def do_POST(self) -> None:
        admitted = self._admit()
        if admitted is None:
            return
        name, _ = admitted
        action = self._read_action() if name == "act" else None
        if action is None:
            text = "an action is one small JSON object, sent to act"
            self._send_error(HTTPStatus.BAD_REQUEST, text)
        else:
            self._send_from_feed(partial(self._page.feed.act, action))
