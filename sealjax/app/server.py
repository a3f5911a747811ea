"""Serve the page on loopback, with Bokeh's scripts from the installed package."""

from __future__ import annotations

import asyncio
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import Handler
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from sealjax.app.page import Page
from sealjax.app.state.scenario import FittedScenario
from sealjax.app.views.widgets import asset
from sealjax.errors import InputError
from sealjax.settings.limits import LARGEST_FILE_BYTES

LOOPBACK = "127.0.0.1"
USUAL_PORT = 5006


def listen(port: int | None) -> socket.socket:
    """Open a port on loopback. If none is given, use the usual one, or else any free one."""
    try:
        listener: socket.socket = bind_sockets(USUAL_PORT if port is None else port, LOOPBACK)[0]
    except OSError as error:
        if port is None:
            return listen(0)
        raise InputError(
            f"Port {port} cannot be used ({error.strerror}). Choose another."
        ) from None
    # A redraw is many small messages, which Nagle's algorithm would hold back for 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


async def serve(
    first: FittedScenario, folder: Path, listener: socket.socket, ready: Callable[[str], None]
) -> None:
    """Serve until cancelled. Each browser starts from `first`, and `ready` gets the address."""
    pages: dict[str, Page] = {}
    scripts = Resources("server", root_url="", components=["bokeh", "bokeh-widgets"]).render_js()

    def open_page(document: Any) -> None:
        document.template = asset("page.html")
        document.template_variables["scripts"] = scripts
        pages[document.session_context.id] = Page(document, first, folder)

    async def close_page(context: Any) -> None:
        if page := pages.pop(context.id, None):
            page.close()

    handler = Handler()
    handler.modify_document, handler.on_session_destroyed = open_page, close_page
    port = listener.getsockname()[1]
    site = BokehTornado(
        {"/": Application(handler)},
        extra_websocket_origins=[f"{host}:{port}" for host in (LOOPBACK, "localhost")],
        websocket_max_message_size_bytes=2 * LARGEST_FILE_BYTES,
    )
    http = HTTPServer(site)
    http.add_socket(listener)
    server = BaseServer(IOLoop.current(), site, http)
    server.start()
    try:
        ready(f"http://{LOOPBACK}:{port}/")
        await asyncio.Event().wait()
    finally:
        for page in pages.values():
            page.close()
        http.stop()
