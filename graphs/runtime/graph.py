"""The Python API: load a graph, push audio, get results."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from thinwire.graphs.loading.load import load_for_use
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.graphs.runtime.recognition import recognize_file
from thinwire.stages.errors import GraphError, InputError, ModelError
from thinwire.stages.messages import Array, Block, End, EndOfStream, Format, Message, Result, Start


class LiveAudio:
    """A pipeline that is fed a caller's samples, and gives the output of the stage `until`."""

    def __init__(self, plan: Plan, rate_hz: float, until: str | None = None) -> None:
        if not 1000 <= rate_hz <= 768_000:
            raise InputError(f"a sample rate of {rate_hz} Hz is outside 1,000 to 768,000")
        self._pipeline = plan.pipeline(Format("audio", float(rate_hz)), until=until)
        self._rate_hz, self._samples, self._finished = rate_hz, 0, False
        self._pipeline.push(Start())

    def push(self, samples: ArrayLike) -> list[Message]:
        if self._finished:
            raise InputError("the stream is finished; ask the graph for another")
        audio = _as_audio(samples)
        self._samples += len(audio)
        return self._pipeline.push(Block(audio))

    def finish(self) -> list[Message]:
        if self._finished:
            return []
        self._finished = True
        return self._pipeline.push(End(self._samples / self._rate_hz), EndOfStream())


class Stream:
    """Live recognition of one speaker. `Graph.stream` makes one."""

    def __init__(self, plan: Plan, rate_hz: float, partials: bool) -> None:
        self._audio, self._partials = LiveAudio(plan, rate_hz), partials

    def push(self, samples: ArrayLike) -> list[Result]:
        """Take any number of mono samples, as floats within 1 or as int16, and give new results."""
        return _results(self._audio.push(samples), self._partials)

    def finish(self) -> list[Result]:
        """End the stream, and give the results that were still to come."""
        return _results(self._audio.finish(), self._partials)


class Graph:
    """A recogniser, checked and ready. `load` makes one; threads can share it."""

    def __init__(self, plan: Plan) -> None:
        require_recognizer(plan)
        self._plan = plan

    def recognize(self, path: str | Path) -> list[Result]:
        """One result for each utterance in a file."""
        return _results(recognize_file(Readers(self._plan), path), partials=False)

    def stream(self, rate_hz: float, *, partials: bool = False) -> Stream:
        """Start on live audio. With `partials`, results that are not final come too."""
        return Stream(self._plan, rate_hz, partials)


def load(
    graph: str | Path | None = None,
    *,
    model: str | Path | None = None,
    settings: Mapping[str, object] | None = None,
) -> Graph:
    """Load a shipped graph (by default `digits`) or a file, with values set by `ID.PARAM`."""
    return Graph(load_for_use(graph, model, settings or {}))


def require_recognizer(plan: Plan) -> None:
    """Refuse a graph that cannot give words, before any audio is read."""
    output = plan.format_of(plan.span(plan.parts[-1])[1])
    if output.kind != "results":
        raise GraphError(f"{plan.spec.name} gives {output}, not words; see 'thinwire features'")
    for node in plan.untrained():
        raise ModelError(f"{node.place}: {plan.untrained_message(node.id)}")


def _results(messages: Iterable[Message], partials: bool) -> list[Result]:
    return [m for m in messages if isinstance(m, Result) and (m.final or partials)]


def _as_audio(samples: ArrayLike) -> Array:
    array = np.asarray(samples)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(f"push takes a row of mono samples, not an array of shape {array.shape}")
    if array.dtype == np.int16:
        return np.asarray(array / 32768, np.float32)
    if array.dtype.kind != "f":
        raise InputError(f"push takes floats or int16, not {array.dtype}")
    if not np.isfinite(array).all():
        raise InputError("the samples hold NaN or infinity")
    return array.astype(np.float32)  # a copy, as callers reuse their buffers
