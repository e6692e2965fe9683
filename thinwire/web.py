"""What Thinwire's web pages share: a port, protection from other sites, and errors as JSON.

A page on loopback is not private, because any site that the user has open can make the browser
send requests to it. Such a cross-site request names its site in the headers `Origin` and
`Sec-Fetch-Site`. A site can also point its own name at 127.0.0.1 (DNS rebinding), so that the
browser takes the page for a part of that site. Then the header `Host` holds that name.
"""

import os
import re
import socket
from pathlib import Path
from typing import Any, TypeVar

import flask
import pydantic
from werkzeug.exceptions import Forbidden, HTTPException, RequestEntityTooLarge

from thinwire.stages.errors import InputError, LinkError, ThinwireError

LOOPBACK = "127.0.0.1"

_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_Query = TypeVar("_Query", bound=pydantic.BaseModel)


def listen(host: str, port: int, option: str) -> socket.socket:
    """A socket that listens already. Port 0 picks a free one, and `option` is what chose it."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        address = socket.getaddrinfo(host, port, family, socket.SOCK_STREAM)[0][4]
        return socket.create_server(address, family=family)
    except (socket.gaierror, UnicodeError) as error:
        raise LinkError(f"cannot find the address '{host}'; choose another {option}") from error
    except OSError as error:
        where = f"port {port}" if host == LOOPBACK else f"port {port} of {host}"
        why = os.strerror(error.errno or 0)
        raise LinkError(f"cannot listen on {where}: {why}; choose another {option}") from error


def guarded_app(
    static: Path, max_bytes: int, *, allowed: str = "", any_host: bool = False
) -> flask.Flask:
    """An app that refuses other sites, and requests of more than `max_bytes`.

    `allowed` holds further directives for the content security policy. `any_host` is for a page
    that asks for a password, which keeps out a rebound name too.
    """
    app = flask.Flask(__name__, static_folder=static)
    app.config["MAX_CONTENT_LENGTH"] = max_bytes
    if not any_host:
        app.before_request(_refuse_other_hosts)
    app.before_request(_refuse_other_sites)
    app.register_error_handler(ThinwireError, _as_error)
    app.register_error_handler(HTTPException, _as_error)

    @app.after_request
    def add_headers(response: flask.Response) -> flask.Response:
        response.headers["Content-Security-Policy"] = f"{_POLICY}; {allowed}".rstrip("; ")
        response.headers["Cross-Origin-Resource-Policy"] = "same-origin"
        response.headers["X-Content-Type-Options"] = "nosniff"
        if flask.request.path.endswith(".js") and response.status_code == 200:
            response.mimetype = "text/javascript"  # Windows' registry may say text/plain.
        return response

    return app


def parsed(model: type[_Query], values: Any) -> _Query:
    """A request's values, checked. The error names the first one that is wrong."""
    try:
        return model.model_validate(values)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        name = ".".join(map(str, first["loc"][:2])) or "the request"
        raise InputError(f"{name}: {first['msg']}") from None


def _refuse_other_hosts() -> None:
    if not _LOOPBACK_HOST.fullmatch(flask.request.headers.get("Host", "")):
        raise Forbidden("this page is served to 127.0.0.1 and localhost only")


def _refuse_other_sites() -> None:
    request = flask.request
    host, site = request.headers.get("Host", ""), request.headers.get("Sec-Fetch-Site")
    # Behind a proxy that adds HTTPS, only the browser knows the scheme, and it vouches for it.
    origins = [None, f"http://{host}", *([f"https://{host}"] if site == "same-origin" else [])]
    follows_link = request.path == "/" and request.method == "GET"
    direct = site in (None, "none", "same-origin")
    if request.headers.get("Origin") not in origins or not (direct or follows_link):
        raise Forbidden("requests from other sites are refused")


def _as_error(error: Exception) -> tuple[dict[str, object], int]:
    if isinstance(error, RequestEntityTooLarge):
        limit_mb = flask.current_app.config["MAX_CONTENT_LENGTH"] // 1_000_000
        return {"error": f"larger than the limit of {limit_mb} MB"}, 413
    if isinstance(error, HTTPException):
        return {"error": error.description}, error.code or 500
    return {"error": str(error)}, 400
