"""The page's requests. They serve its own scripts, and are not a public interface."""

import secrets
import threading
import time
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from typing import Self
from zlib import crc32

import flask
import pydantic
import soundfile

from thinwire.stages.errors import InputError
from thinwire.station import audio
from thinwire.station.database import StoreError
from thinwire.station.page import export
from thinwire.station.page.screen import View, screen
from thinwire.station.page.sign_in import require_password
from thinwire.station.store import Store
from thinwire.web import guarded_app, parsed

LONGEST_REPLY_S = 20

_STATIC = Path(__file__).with_name("static")
_MAX_REQUEST_BYTES = 2_000_000


class _EntryChange(pydantic.BaseModel):
    correction: str | None = None
    handled: bool | None = None
    answered: bool = False


class _SenderChange(pydantic.BaseModel):
    sender: str
    name: str
    shut_out: bool


class _WordLists(pydantic.BaseModel):
    alert_words: list[str]
    jargon: list[str]


class _Address(pydantic.BaseModel):
    sender: str | None = None
    everyone: bool = False
    token: str = pydantic.Field(max_length=100)
    """The same for each attempt to send one reply, so that it is queued once."""

    @pydantic.model_validator(mode="after")
    def _one_or_all(self) -> Self:
        if self.everyone == (self.sender is not None):
            raise InputError("a reply goes either to one sender or to everyone")
        return self


class _TextReply(_Address):
    text: str


def create_app(store: Store, password: str | None = None) -> flask.Flask:
    """The page of a store. Without a password it answers only to the names of loopback."""
    allowed = "media-src 'self' blob:"  # A spoken reply can be heard before it is sent.
    app = guarded_app(_STATIC, _MAX_REQUEST_BYTES, allowed=allowed, any_host=password is not None)
    if password is not None:
        require_password(app, password, store.folder)
    app.register_error_handler(StoreError, lambda error: ({"error": str(error)}, 503))

    @app.after_request
    def keep_out_of_caches(response: flask.Response) -> flask.Response:
        if flask.request.endpoint != "static":
            response.headers["Cache-Control"] = "no-store"
        return response

    @app.get("/")
    def page() -> flask.Response:
        return app.send_static_file("index.html")

    _add_reading(app, store)
    _add_changes(app, store)
    _add_replies(app, store)
    return app


def _add_reading(app: flask.Flask, store: Store) -> None:
    run = secrets.token_hex(4)  # After a restart, the port may serve another folder.
    wav_of = lru_cache(maxsize=16)(audio.wav_of)  # A browser asks for one sound several times.

    def wav(bits: bytes, name: str) -> flask.Response:
        return flask.send_file(BytesIO(wav_of(bits)), "audio/wav", download_name=name)

    def download(pieces: Iterator[str], mimetype: str, suffix: str) -> flask.Response:
        name = time.strftime(f"station-log-%Y-%m-%d-%H%M.{suffix}")
        headers = {"Content-Disposition": f"attachment; filename={name}"}
        return flask.Response(pieces, mimetype=mimetype, headers=headers)

    @app.get("/api/state")
    def state() -> dict[str, object]:
        view = parsed(View, flask.request.args.to_dict())
        version = f"{run}-{store.change()}-{crc32(view.model_dump_json().encode())}"
        shown = {} if flask.request.args.get("seen") == version else screen(store, view)
        return shown | {"version": version, "now": time.time(), "longest_reply_s": LONGEST_REPLY_S}

    @app.get("/api/entries/<int:entry_id>.wav")
    def entry_sound(entry_id: int) -> flask.Response:
        return wav(store.bits(entry_id), f"message-{entry_id}.wav")

    @app.get("/api/replies/<int:reply_id>.wav")
    def reply_sound(reply_id: int) -> flask.Response:
        return wav(store.reply_bits(reply_id), f"reply-{reply_id}.wav")

    @app.get("/api/log.csv")
    def log_as_csv() -> flask.Response:
        return download(export.as_csv(store.entries()), "text/csv", "csv")

    @app.get("/api/log.json")
    def log_as_json() -> flask.Response:
        return download(export.as_json(store.entries()), "application/json", "json")


def _add_changes(app: flask.Flask, store: Store) -> None:
    @app.post("/api/entries/<int:entry_id>")
    def change_entry(entry_id: int) -> dict[str, object]:
        change = parsed(_EntryChange, flask.request.get_json())
        with store.database.writing():
            if change.correction is not None:
                text = " ".join(change.correction.split())
                store.correct(
                    entry_id, None if text in ("", store.entry(entry_id).original) else text
                )
            if change.handled is not None:
                store.mark_handled(entry_id, change.handled)
            if change.answered:
                store.answer_alert(entry_id)
        return {}

    @app.post("/api/senders")
    def change_sender() -> dict[str, object]:
        change = parsed(_SenderChange, flask.request.get_json())
        with store.database.writing():
            store.name_sender(change.sender, change.name)
            store.shut_out(change.sender, change.shut_out)
        return {}

    @app.post("/api/words")
    def change_words() -> dict[str, object]:
        lists = parsed(_WordLists, flask.request.get_json())
        with store.database.writing():
            store.set_alert_words(lists.alert_words)
            store.set_jargon(lists.jargon)
        return {}


def _add_replies(app: flask.Flask, store: Store) -> None:
    tokens: deque[str] = deque(maxlen=1000)
    one_at_a_time = threading.Lock()

    def queue(address: _Address, content: str | bytes) -> dict[str, object]:
        with one_at_a_time:
            if address.token not in tokens:
                store.add_reply(address.sender, content)
                tokens.append(address.token)
        return {}

    @app.post("/api/replies")
    def typed_reply() -> dict[str, object]:
        reply = parsed(_TextReply, flask.request.get_json())
        return queue(reply, reply.text)

    @app.post("/api/spoken-replies")
    def spoken_reply() -> dict[str, object]:
        address = parsed(_Address, flask.request.args.to_dict())
        return queue(address, _coded(flask.request.get_data()))


def _coded(wav: bytes) -> bytes:
    most = LONGEST_REPLY_S * audio.RATE_HZ
    try:
        with soundfile.SoundFile(BytesIO(wav)) as file:
            if (file.samplerate, file.channels) != (audio.RATE_HZ, 1) or file.frames > most:
                raise InputError(
                    f"a spoken reply is one channel at {audio.RATE_HZ} Hz, "
                    f"of at most {LONGEST_REPLY_S} s"
                )
            samples = file.read(dtype="float32")
    except soundfile.SoundFileError:
        raise InputError("the recording is not a WAV file") from None
    return audio.bits_of(samples, audio.RATE_HZ)
