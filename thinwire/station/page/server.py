"""Running waitress beside the station, and stopping it again."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import flask
from waitress import wasyncore
from waitress.server import create_server

from thinwire.web import LOOPBACK, listen

_THREADS = 8
_LOOK_EVERY_S = 0.1
_WILDCARDS = {"0.0.0.0": LOOPBACK, "::": "::1"}


@contextmanager
def serving(app: flask.Flask, host: str, port: int) -> Iterator[str]:
    """Serve until the block ends, and give a URL that works on this machine."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # It warns of every short wait.
    listener = listen(host, port, "--page")
    channels: dict[int, Any] = {}
    server: Any = create_server(
        app,
        channels,
        sockets=[listener],
        threads=_THREADS,
        # Waitress stores a whole request before the app sees it. This limit is above the app's,
        # which has the clearer message.
        max_request_body_size=2 * app.config["MAX_CONTENT_LENGTH"],
        channel_timeout=30,
    )
    stop = threading.Event()

    def serve() -> None:
        # Waitress's own loop ends only on an exception in the main thread.
        while not stop.is_set():
            wasyncore.loop(_LOOK_EVERY_S, use_poll=True, map=channels, count=1)
        for channel in list(server.active_channels.values()):
            channel.handle_close()  # This frees a thread that waits for a slow download.
        server.task_dispatcher.shutdown()
        wasyncore.close_all(channels)

    thread = threading.Thread(target=serve, name="page", daemon=True)
    thread.start()
    shown = _WILDCARDS.get(host, host)
    try:
        yield f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}"
    finally:
        stop.set()
        thread.join()
