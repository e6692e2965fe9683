"""Putting the page on a loopback port."""

import logging
import os
import socket

import flask
from werkzeug.serving import BaseWSGIServer, make_server

from thinwire.stages.errors import LinkError

LOOPBACK = "127.0.0.1"


def bind(app: flask.Flask, port: int) -> BaseWSGIServer:
    """A server that listens already. Port 0 picks a free one."""
    logging.getLogger("werkzeug").setLevel(logging.WARNING)  # or it logs every request
    try:
        # Left to open the socket itself, Werkzeug would exit on a failure.
        with socket.create_server((LOOPBACK, port)) as listener:
            return make_server(LOOPBACK, port, app, threaded=True, fd=listener.fileno())
    except OSError as error:
        why = os.strerror(error.errno or 0)
        raise LinkError(f"cannot listen on port {port}: {why}; choose another --port") from error
