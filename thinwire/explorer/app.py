"""The page's server."""

import re
import threading
from collections.abc import Mapping
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from typing import Annotated

import flask
import numpy as np
import pydantic
import soundfile

from thinwire.explorer import pictures
from thinwire.explorer.catalogue import Choice
from thinwire.explorer.clips import MAX_CLIP_S, MAX_UPLOAD_BYTES, Clip, Clips
from thinwire.explorer.trace import Trace
from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.playback import spoken, with_pauses
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.errors import GraphError, suggest
from thinwire.web import guarded_app, parsed

_STATIC = Path(__file__).with_name("static")
# Plotly writes style attributes, and draws heat maps into data: images.
_ALLOWED = "style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"

_Seconds = Annotated[float, pydantic.Field(ge=0, le=MAX_CLIP_S + 1)]
_Scalar = bool | int | float | str | None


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
    app = guarded_app(_STATIC, MAX_UPLOAD_BYTES, allowed=_ALLOWED)
    app.register_error_handler(GraphError, lambda error: ({"error": _placeless(str(error))}, 400))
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
        span = parsed(_SpanQuery, flask.request.args.to_dict())
        return pictures.spectrogram(clips.get(key).view, span.start, span.end)

    @app.get("/api/clips/<key>/spectra")
    def spectra(key: str) -> dict[str, object]:
        at = parsed(_FrameQuery, flask.request.args.to_dict())
        samples = clips.get(key).view
        return pictures.frame_spectra(samples, at.time, at.length_ms, at.lp_order, at.plp_order)

    @app.post("/api/clips/<key>/run")
    def run(key: str) -> dict[str, object]:
        query = parsed(_RunQuery, flask.request.get_json())
        choice = graph_called(query.graph)
        with one_run_at_a_time:
            plan, misfit = choice.changed(query.changes)
            report = Trace(plan, clips.get(key)).report(query.pictured)
            return report | {"misfit": _placeless(misfit), "yaml": choice.as_yaml(query.changes)}

    @app.post("/api/clips/<key>/playback")
    def playback(key: str) -> flask.Response:
        query, clip = parsed(_RunQuery, flask.request.get_json()), clips.get(key)
        with one_run_at_a_time:
            plan, _ = graph_called(query.graph).changed(query.changes)
            pieces = with_pauses(spoken(plan, open_input(plan, clip.path)), MAX_CLIP_S)
            samples = np.concatenate([np.zeros(1), *pieces])
        soundfile.write(content := BytesIO(), samples, RATE_HZ, format="WAV")
        return flask.Response(content.getvalue(), mimetype="audio/wav")

    return app


def _placeless(problems: str) -> str:
    """Without each line's file or option, which mean nothing beside the controls."""
    return re.sub(r"(?m)^(--set |.+?:\d+: )", "", problems)


def _summary(clip: Clip) -> dict[str, object]:
    return {
        "id": clip.id,
        "name": clip.name,
        "seconds": clip.seconds,
        "rate_hz": clip.rate_hz,
        "notes": clip.notes,
        "loudest": pictures.loudest_time_s(clip.view),
    }
