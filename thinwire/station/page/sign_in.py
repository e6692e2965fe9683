"""The page's password.

A browser that has given the password gets a signed cookie. The signing key is made from the
password and from a random secret in the station's folder. So an operator stays signed in when the
station restarts, a new password signs everyone out, and a cookie is no help in guessing the
password. Wrong guesses are limited for all addresses together, because behind a proxy they all
look alike. That limit never stops a browser that is signed in.
"""

import hmac
import os
import secrets
import threading
import time
from collections import deque
from datetime import timedelta
from pathlib import Path

import flask
import pydantic
from flask.sessions import SecureCookieSessionInterface
from werkzeug.exceptions import TooManyRequests, Unauthorized

from thinwire.stages.errors import OutputError
from thinwire.web import parsed

SECRET_FILE_NAME = "page.secret"
GUESSES_A_MINUTE = 10

_SECRET_BYTES = 32


class _Guess(pydantic.BaseModel):
    password: str


class _Sessions(SecureCookieSessionInterface):
    def get_cookie_secure(self, app: flask.Flask) -> bool:
        """Behind a proxy, only the browser's `Origin` shows that it uses HTTPS."""
        return flask.request.headers.get("Origin", "").startswith("https://")


def require_password(app: flask.Flask, password: str, folder: Path) -> None:
    """Make `app` show nothing but its sign-in form to a browser that has not signed in."""
    secret = _secret(folder / SECRET_FILE_NAME)

    def key_of(text: str) -> bytes:
        return hmac.digest(secret, text.encode(errors="surrogatepass"), "sha256")

    app.secret_key = key = key_of(password)
    app.session_interface = _Sessions()
    app.config.update(
        # Cookies ignore the port, so two stations on one machine need different names.
        SESSION_COOKIE_NAME=f"thinwire-{key_of('').hex()[:8]}",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_REFRESH_EACH_REQUEST=False,
        PERMANENT_SESSION_LIFETIME=timedelta(days=365),
    )
    wrong_at_s: deque[float] = deque(maxlen=GUESSES_A_MINUTE)
    one_guess_at_a_time = threading.Lock()

    @app.before_request
    def refuse_strangers() -> flask.Response | None:
        if flask.session.get("signed_in") or flask.request.endpoint in ("static", "sign_in"):
            return None
        if flask.request.path == "/":
            return app.send_static_file("sign-in.html")
        raise Unauthorized("sign in first")

    @app.post("/api/sign-in")
    def sign_in() -> dict[str, object]:
        guess = parsed(_Guess, flask.request.get_json())
        with one_guess_at_a_time:
            if len(wrong_at_s) == GUESSES_A_MINUTE and time.monotonic() - wrong_at_s[0] < 60:
                raise TooManyRequests("too many wrong passwords were tried; wait a minute")
            if not hmac.compare_digest(key_of(guess.password), key):
                wrong_at_s.append(time.monotonic())
                raise Unauthorized("that is not the password")
        flask.session.permanent = flask.session["signed_in"] = True
        return {}


def _secret(path: Path) -> bytes:
    try:
        with open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(secrets.token_bytes(max(0, _SECRET_BYTES - file.tell())))
        return path.read_bytes()
    except OSError as error:
        raise OutputError(f"{path}: {error.strerror}") from error
