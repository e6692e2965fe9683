"""Putting the page on a loopback port."""

import logging
import socket
import threading
from contextlib import suppress
from typing import Any
from weakref import WeakSet

import flask
from werkzeug.serving import ThreadedWSGIServer

from thinwire.web import LOOPBACK, listen


class PageServer(ThreadedWSGIServer):
    """It ends after its requests, which would fail loudly in a process that is going away."""

    daemon_threads = False
    timeout = 0.1  # seconds between looks at whether to stop

    def __init__(self, app: flask.Flask, listener: socket.socket) -> None:
        self._connections: WeakSet[socket.socket] = WeakSet()
        super().__init__(LOOPBACK, 0, app, fd=listener.fileno())

    def serve_until(self, stop: threading.Event) -> None:
        """Answer requests until the event is set, and close."""
        with self:
            while not stop.is_set():
                self.handle_request()

    def process_request(self, request: Any, client_address: Any) -> None:
        self._connections.add(request)
        super().process_request(request, client_address)

    def server_close(self) -> None:
        # A browser keeps spare connections open, and their threads would wait for ever.
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        super().server_close()


def bind(app: flask.Flask, port: int) -> PageServer:
    """A server that listens already. Port 0 picks a free one."""
    logging.getLogger("werkzeug").setLevel(logging.WARNING)  # or it logs every request
    # Left to open the socket itself, Werkzeug would exit on a failure.
    with listen(LOOPBACK, port, "--port") as listener:
        return PageServer(app, listener)
