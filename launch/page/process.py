"""Serves the web page of a live run from a separate process, so that it does not slow the run.

`WatchPage` runs this module as that process. It prints its address or its error as a line of JSON,
and serves until its standard input closes.
"""

import atexit
import json
import os
import signal
import subprocess
import sys
from functools import partial
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Self

from ...nodes.base.errors import InputError, SinrlabError
from ...nodes.runtime.children import private_stdin, when_closed
from ...nodes.system.threads import ONE_THREAD


def plotting_script() -> Path:
    """The path of plotly.js, as the package `plotly` ships it."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise InputError(
            'watching a run needs the extra watch: pip install ".[watch]" in the checkout'
        )
    return Path(package.origin).with_name("package_data") / "plotly.min.js"


class WatchPage:
    """The page of one run, served until it is closed or Python ends. `watch` gives one.

    Attributes:
        url: Open it in a browser on this machine. It holds the secret that allows steering, so
            keep it to yourself.

    Example:
        >>> run = sinrlab.run("application-2", engine="inline", slots=100)
        >>> with sinrlab.watch(run.folder) as page:
        ...     page.url.startswith("http://127.0.0.1:")
        True
    """

    def __init__(self, folder: Path, port: int = 0) -> None:
        command = [sys.executable, "-P", "-m", __name__, str(folder), str(port)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | ONE_THREAD
        )
        # This also keeps the page alive when a notebook's cell shows it and keeps no name for it.
        atexit.register(self.close)
        assert self._process.stdout is not None
        answer = json.loads(self._process.stdout.readline() or b"{}")
        if "url" not in answer:
            self.close()
            if "error" in answer:
                raise InputError(answer["error"])
            raise SinrlabError("the page's server did not start")
        self.url: str = answer["url"]

    def __repr__(self) -> str:
        return f"<WatchPage {self.url}>"

    def _repr_html_(self) -> str:
        attributes = f'href="{escape(self.url)}" target="_blank" rel="noopener"'
        return f"<a {attributes}>Open the page of this run</a>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop serving. The run is not affected."""
        atexit.unregister(self.close)
        with self._process:
            self._process.kill()


def _serve(folder: Path, port: int) -> None:
    from .server import PageServer

    # Ctrl-C is for the parent, whose end closes the input.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    when_closed(private_stdin(), partial(os._exit, 0))
    try:
        server = PageServer(folder, port, plotting_script())
    except SinrlabError as error:
        print(json.dumps({"error": str(error)}), flush=True)
        return
    print(json.dumps({"url": server.url}), flush=True)
    server.serve_forever()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]))
