"""Serves the page to this machine alone, and only to whoever has its address."""

from __future__ import annotations

import asyncio
import os
import re
import secrets
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.web import OutputTransform, RequestHandler

from .._base.errors import MtsiftError
from .page import Page
from .session import Session

_LOOPBACK = "127.0.0.1"
_HOSTS = (_LOOPBACK, "localhost")
# What may follow the token: the page, its socket, and Bokeh's scripts.
_SERVED = re.compile(r"(|ws|static/js/bokeh(-[a-z]+)?\.min\.js)")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self' 'unsafe-inline'; style-src 'unsafe-inline';"
        " img-src data: blob:; connect-src 'self'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
}
# Without an icon of its own, a browser asks for one outside the token.
_TEMPLATE = """{% block preamble %}<link rel="icon" href="data:,">{% endblock %}"""


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.finish("Open the whole address that mtsift view printed.\n")


class _Headers(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: Any, chunk: bytes, finishing: bool
    ) -> Any:
        headers.update(_HEADERS)
        return status_code, headers, chunk


class _Application(BokehTornado):  # type: ignore[misc]
    """The token is the first part of every path."""

    def find_handler(self, request: Any, **more: Any) -> Any:
        token, _, rest = request.path[1:].partition("/")
        has_token = secrets.compare_digest(f"/{token}".encode(), self.prefix.encode())
        # A web page can point a name of its own at this machine, and its requests bear that name.
        if has_token and request.host_name in _HOSTS and _SERVED.fullmatch(rest):
            return super().find_handler(request, **more)
        return self.get_handler_delegate(request, _Refusal)

    def resources(self, absolute_url: Any = None) -> Any:
        """From this server, whatever Bokeh's own settings say."""
        return Resources(
            mode="server",
            root_url=self.prefix,
            minified=True,
            components=["bokeh", "bokeh-widgets"],
        )


def _open_page(session: Session, document: Any) -> None:
    document.template = _TEMPLATE
    Page(session, document)


@contextmanager
def serving(session: Session, port: int) -> Iterator[str]:
    """Gives the page's address. Port 0 takes any that is free."""
    try:
        door = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise MtsiftError(
            f"cannot listen on port {port} ({os.strerror(error.errno or 0)}): choose another"
        ) from None
    door.setblocking(False)
    port = door.getsockname()[1]
    token = secrets.token_urlsafe(24)
    started: Future[IOLoop] = Future()

    def serve() -> None:
        try:
            asyncio.set_event_loop(asyncio.new_event_loop())
            application = _Application(
                {"/": lambda document: _open_page(session, document)},
                prefix=token,
                extra_websocket_origins=[f"{host}:{port}" for host in _HOSTS],
                transforms=[_Headers],
                use_index=False,
            )
            listener = HTTPServer(application)
            listener.add_socket(door)
            server = BaseServer(IOLoop.current(), application, listener)
            server.start()
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(server.io_loop)
        server.io_loop.start()
        server.stop()
        server.io_loop.close(all_fds=True)

    # In a thread of its own, since the event loop would swallow a Ctrl-C.
    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    loop = started.result()
    try:
        yield f"http://{_LOOPBACK}:{port}/{token}/"
    finally:
        loop.add_callback(loop.stop)
        thread.join()
