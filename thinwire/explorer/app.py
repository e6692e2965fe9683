"""The page's server."""

import re
import threading
from collections.abc import Mapping
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from typing import Annotated, Any, TypeVar

import flask
import numpy as np
import pydantic
import soundfile
from werkzeug.exceptions import Forbidden, HTTPException, RequestEntityTooLarge

from thinwire.explorer import pictures
from thinwire.explorer.catalogue import Choice
from thinwire.explorer.clips import MAX_CLIP_S, MAX_UPLOAD_BYTES, Clip, Clips
from thinwire.explorer.trace import Trace
from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.playback import spoken, with_pauses
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.errors import GraphError, InputError, ThinwireError, suggest

_STATIC = Path(__file__).with_name("static")
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_HEADERS = {
    # Plotly writes style attributes, and draws heat maps into data: images.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}

_Seconds = Annotated[float, pydantic.Field(ge=0, le=MAX_CLIP_S + 1)]
_Scalar = bool | int | float | str | None
_Query = TypeVar("_Query", bound=pydantic.BaseModel)


class _SpanQuery(pydantic.BaseModel):
    start: _Seconds
    end: _Seconds


class _FrameQuery(pydantic.BaseModel):
    time: _Seconds
    length_ms: int = pydantic.Field(ge=10, le=100)
    lp_order: int = pydantic.Field(ge=1, le=40)
    plp_order: int = pydantic.Field(ge=1, le=16)


class _RunQuery(pydantic.BaseModel):
    graph: str
    changes: dict[str, _Scalar | list[_Scalar]] = {}
    pictured: str | None = None


def create_app(graphs: Mapping[str, Choice], clips: Clips, first: Clip) -> flask.Flask:
    """The page, which opens on the first graph and the clip `first`."""
    app = flask.Flask(__name__, static_folder=_STATIC)
    app.config["MAX_CONTENT_LENGTH"] = MAX_UPLOAD_BYTES
    app.before_request(_refuse_strangers)
    app.after_request(_add_headers)
    app.register_error_handler(ThinwireError, _as_error)
    app.register_error_handler(HTTPException, _as_error)
    one_run_at_a_time = threading.Lock()

    def graph_called(name: str) -> Choice:
        if name not in graphs:
            raise GraphError(f"no graph called '{name}'; {suggest(name, graphs)}")
        return graphs[name]

    @app.get("/")
    def page() -> flask.Response:
        return app.send_static_file("index.html")

    @app.get("/plotly.min.js")
    def plotly() -> flask.Response:
        return flask.send_file(str(files("plotly") / "package_data" / "plotly.min.js"))

    @app.get("/api/start")
    def start() -> dict[str, object]:
        limits = {"max_bytes": MAX_UPLOAD_BYTES, "max_seconds": MAX_CLIP_S}
        return {"graphs": list(graphs), "clip": _summary(first), **limits}

    @app.get("/api/stages")
    def stages() -> list[dict[str, object]]:
        return graph_called(flask.request.args.get("graph", "")).describe()

    @app.post("/api/clips")
    def upload() -> dict[str, object]:
        name = flask.request.args.get("name", "clip")[:200]
        return _summary(clips.upload(name, flask.request.stream))

    @app.get("/api/clips/<key>/audio")
    def audio(key: str) -> flask.Response:
        return flask.send_file(clips.get(key).path, "audio/wav")

    @app.get("/api/clips/<key>/spectrogram")
    def spectrogram(key: str) -> dict[str, object]:
        span = _parsed(_SpanQuery, flask.request.args.to_dict())
        return pictures.spectrogram(clips.get(key).view, span.start, span.end)

    @app.get("/api/clips/<key>/spectra")
    def spectra(key: str) -> dict[str, object]:
        at = _parsed(_FrameQuery, flask.request.args.to_dict())
        samples = clips.get(key).view
        return pictures.frame_spectra(samples, at.time, at.length_ms, at.lp_order, at.plp_order)

    @app.post("/api/clips/<key>/run")
    def run(key: str) -> dict[str, object]:
        query = _parsed(_RunQuery, flask.request.get_json())
        choice = graph_called(query.graph)
        with one_run_at_a_time:
            plan, misfit = choice.changed(query.changes)
            report = Trace(plan, clips.get(key)).report(query.pictured)
            return report | {"misfit": _placeless(misfit), "yaml": choice.as_yaml(query.changes)}

    @app.post("/api/clips/<key>/playback")
    def playback(key: str) -> flask.Response:
        query, clip = _parsed(_RunQuery, flask.request.get_json()), clips.get(key)
        with one_run_at_a_time:
            plan, _ = graph_called(query.graph).changed(query.changes)
            pieces = with_pauses(spoken(plan, open_input(plan, clip.path)), MAX_CLIP_S)
            samples = np.concatenate([np.zeros(1), *pieces])
        soundfile.write(content := BytesIO(), samples, RATE_HZ, format="WAV")
        return flask.Response(content.getvalue(), mimetype="audio/wav")

    return app


def _refuse_strangers() -> None:
    """Other sites can reach loopback through the user's browser, also under their own name."""
    headers = flask.request.headers
    host = headers.get("Host", "")
    if not _LOOPBACK_HOST.fullmatch(host):
        raise Forbidden("this page is served to 127.0.0.1 and localhost only")
    ours = headers.get("Origin", f"http://{host}") == f"http://{host}"
    direct = headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
    if not ours or not (direct or flask.request.path == "/"):
        raise Forbidden("requests from other sites are refused")


def _add_headers(response: flask.Response) -> flask.Response:
    response.headers.update(_HEADERS)
    if flask.request.path.endswith(".js") and response.status_code == 200:
        response.mimetype = "text/javascript"  # Windows' registry may say text/plain
    return response


def _as_error(error: Exception) -> tuple[dict[str, object], int]:
    if isinstance(error, RequestEntityTooLarge):
        return {"error": f"larger than the limit of {MAX_UPLOAD_BYTES // 1_000_000} MB"}, 413
    if isinstance(error, HTTPException):
        return {"error": error.description}, error.code or 500
    return {"error": _placeless(str(error)) if isinstance(error, GraphError) else str(error)}, 400


def _placeless(problems: str) -> str:
    """Without each line's file or option, which mean nothing beside the controls."""
    return re.sub(r"(?m)^(--set |.+?:\d+: )", "", problems)


def _parsed(model: type[_Query], values: Any) -> _Query:
    try:
        return model.model_validate(values)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc'][:2]))}: {first['msg']}") from None


def _summary(clip: Clip) -> dict[str, object]:
    return {
        "id": clip.id,
        "name": clip.name,
        "seconds": clip.seconds,
        "rate_hz": clip.rate_hz,
        "notes": clip.notes,
        "loudest": pictures.loudest_time_s(clip.view),
    }
