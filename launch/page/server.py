"""The page's server. It listens on loopback, and answers only under a secret path, to its own page."""

import hmac
import json
import re
import secrets
import threading
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
from typing import Any, cast
from urllib.parse import parse_qs

from ...nodes.base.errors import InputError, SinrlabError
from .feed import Feed

_MOST_ACTION_BYTES = 2**16
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class PageServer(ThreadingHTTPServer):
    def __init__(self, folder: Path, port: int, plotly: Path) -> None:
        here = Path(__file__).parent
        self.files = {
            "": (here / "page.html", "text/html"),
            "page.css": (here / "page.css", "text/css"),
            "plotly.js": (plotly, "text/javascript"),
        } | {name: (here / name, "text/javascript") for name in ("page.js", "plots.js")}
        self.feed, self.feed_lock, self.token = (
            Feed(folder),
            threading.Lock(),
            secrets.token_urlsafe(24),
        )
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {error.strerror}") from None
        self.url = f"http://127.0.0.1:{self.server_address[1]}/{self.token}/"

    def server_bind(self) -> None:
        """Without the look-up of a host name, which can stall an offline machine."""
        TCPServer.server_bind(self)


class _Handler(BaseHTTPRequestHandler):
    timeout = 10

    @property
    def _page(self) -> PageServer:
        return cast(PageServer, self.server)

    def log_message(self, format: str, *args: Any) -> None:
        """A log would hold the secret."""

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        for name, value in (
            _HEADERS | {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        ).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def _json(self, content: dict[str, Any], status: HTTPStatus = HTTPStatus.OK) -> None:
        self._send(status, "application/json", json.dumps(content, allow_nan=False).encode())

    def _tunnel(self) -> str:
        port = self._page.server_address[1]
        return (
            "This page does not work behind a proxy, such as a notebook hub's. On your own machine "
            f"run ssh -L {port}:127.0.0.1:{port} HOST, and open the address that sinrlab printed"
        )

    def _admitted(self) -> tuple[str, str] | None:
        """The name that is asked for and the query, unless the request has been refused."""
        host, (path, _, query) = self.headers.get("Host", ""), self.path.partition("?")
        token, slash, name = path.removeprefix("/").partition("/")
        # Any port will do, since a tunnel may lead here. Any other name may be a stranger's that resolves to loopback.
        own_host = re.fullmatch(r"(127\.0\.0\.1|localhost|\[::1])(:[0-9]+)?", host)
        own_origin = self.headers.get("Origin", f"http://{host}") == f"http://{host}"
        if not own_host:
            error = f"the Host check admits only 127.0.0.1 and localhost. {self._tunnel()}"
        elif not own_origin:
            error = f"the Host check admits only the page's own origin. {self._tunnel()}"
        elif not slash or not hmac.compare_digest(token.encode(), self._page.token.encode()):
            error = "open the whole address that sinrlab printed"
        else:
            return name, query
        self._json({"error": error}, HTTPStatus.FORBIDDEN)
        return None

    def _answer(self, name: str, *arguments: Any, **options: Any) -> None:
        try:
            with self._page.feed_lock:
                content = getattr(self._page.feed, name)(*arguments, **options)
        except (SinrlabError, OSError) as error:
            self._json({"error": str(error)}, HTTPStatus.BAD_REQUEST)
        else:
            self._json(content)

    def do_GET(self) -> None:
        match self._admitted():
            case None:
                pass
            case name, _ if name in self._page.files:
                path, kind = self._page.files[name]
                self._send(HTTPStatus.OK, kind, path.read_bytes())
            case "about", _:
                self._answer("about")
            case "state", query:
                given = {
                    key: own[0]
                    for key, own in parse_qs(query).items()
                    if key in ("slot", "receiver")
                }
                if all(re.fullmatch("[0-9]{1,12}", value) for value in given.values()):
                    self._answer("state", **{key: int(value) for key, value in given.items()})
                else:
                    self._json(
                        {"error": "slot and receiver are whole numbers"}, HTTPStatus.BAD_REQUEST
                    )
            case _:
                self._json({"error": "there is no such page"}, HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        if (asked := self._admitted()) is None:
            return
        length, request = self.headers.get("Content-Length", ""), None
        is_json = self.headers.get_content_type() == "application/json"
        if (
            asked[0] == "act"
            and is_json
            and re.fullmatch("[0-9]{1,6}", length)
            and int(length) <= _MOST_ACTION_BYTES
        ):
            with suppress(ValueError, RecursionError):
                request = json.loads(self.rfile.read(int(length)))
        if isinstance(request, dict):
            self._answer("act", request)
        else:
            self._json(
                {"error": "an action is one small JSON object, sent to act"}, HTTPStatus.BAD_REQUEST
            )
