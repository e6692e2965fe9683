"""The page that a station's operator watches. `serve_page` is all that the station needs of it.

This module imports no web library, so a station without a page does not need the `station` extra.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from thinwire.stages.errors import InputError, ThinwireError

PASSWORD_VARIABLE = "THINWIRE_PAGE_PASSWORD"

_SHORTEST_PASSWORD = 8
_ADDRESS = re.compile(r"(?:(?:\[(?P<ipv6>[^]]+)\]|(?P<host>[^:/\s]+)):)?(?P<port>[0-9]{1,5})")
_LOOPBACK_HOSTS = ("127.0.0.1", "localhost", "::1")


@contextmanager
def serve_page(folder: Path, address: str) -> Iterator[str]:
    """Serve the page of the store in `folder` on threads of its own, and give its URL.

    `address` is the text of `--page`, as typed. `PORT` listens on 127.0.0.1, and port 0 picks a
    free one. `HOST:PORT`, such as `0.0.0.0:8080` or `[::]:8080`, listens on that address. Beyond
    loopback the environment variable `THINWIRE_PAGE_PASSWORD` must hold a password. If it is set,
    the page asks for it on loopback too, as it must behind a proxy. The server is always waitress.

    The store must exist. The page opens its own connection to it, and learns of all changes from
    there. Whatever the user can put right raises `ThinwireError` before anything is served.
    """
    if not (parts := _ADDRESS.fullmatch(address)) or int(parts["port"]) > 65535:
        raise InputError(f"--page takes PORT or HOST:PORT, such as 8080, not '{address}'")
    host = parts["ipv6"] or parts["host"] or _LOOPBACK_HOSTS[0]
    password = os.environ.get(PASSWORD_VARIABLE) or None
    if password is None and host not in _LOOPBACK_HOSTS:
        raise InputError(
            f"--page {address} needs a password, as other machines may reach it; "
            f"set the environment variable {PASSWORD_VARIABLE}"
        )
    if password is not None and len(password) < _SHORTEST_PASSWORD:
        raise InputError(f"{PASSWORD_VARIABLE} needs at least {_SHORTEST_PASSWORD} characters")
    if not (find_spec("flask") and find_spec("waitress")):
        raise ThinwireError("the page needs Flask and waitress; install Thinwire's 'station' extra")

    from thinwire.station.page.app import create_app
    from thinwire.station.page.server import serving
    from thinwire.station.store import Store

    with (
        Store(folder) as store,
        serving(create_app(store, password), host, int(parts["port"])) as url,
    ):
        yield url
