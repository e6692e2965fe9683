"""The Python API: load a graph, push audio, get results."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from itertools import chain
from numbers import Integral
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from thinwire.graphs.runtime.grammars import give_grammar, grammar_stage, require_grammar
from thinwire.graphs.runtime.inputs import Input, enter
from thinwire.graphs.runtime.load import load_for_use
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.graphs.runtime.recognition import inputs_in, results_of
from thinwire.stages.errors import GraphError, InputError, ModelError
from thinwire.stages.io.byte_stream import ByteStream, copied_stream, open_stream
from thinwire.stages.io.decoders.pcm import block_frames, check_shape
from thinwire.stages.io.read_options import ReadOptions
from thinwire.stages.io.sources import Source, audio_source
from thinwire.stages.messages import Array, Block, End, EndOfStream, Format, Message, Result, Start

if TYPE_CHECKING:
    from thinwire.stages.recognition.grammars.grammar import Grammar


class LiveAudio:
    """A pipeline that is fed a caller's samples, and gives the output of the stage `until`."""

    def __init__(self, plan: Plan, rate_hz: float, until: str | None = None) -> None:
        _check_rate(rate_hz)
        self.pipeline = plan.pipeline(Format("audio", float(rate_hz)), until=until)
        self._rate_hz, self._samples, self._finished = rate_hz, 0, False
        self.pipeline.push(Start())

    def push(self, samples: ArrayLike) -> list[Message]:
        if self._finished:
            raise InputError("the stream is finished; ask the graph for another")
        audio = _as_audio(samples)
        self._samples += len(audio)
        return self.pipeline.push(Block(audio))

    def finish(self) -> list[Message]:
        if self._finished:
            return []
        self._finished = True
        return self.pipeline.push(End(self._samples / self._rate_hz), EndOfStream())


class Stream:
    """Live recognition of one speaker. `Graph.stream` makes one."""

    def __init__(self, plan: Plan, rate_hz: float, partials: bool) -> None:
        self._plan, self._audio, self._partials = plan, LiveAudio(plan, rate_hz), partials
        if not partials:
            self._audio.pipeline.without_partials()

    def set_grammar(self, grammar: "Grammar") -> None:
        """Use a grammar from `Graph.grammar` from the next utterance on. Call it in a pause."""
        give_grammar(self._plan, self._audio.pipeline, grammar)

    def push(self, samples: ArrayLike) -> list[Result]:
        """Take any number of mono samples, as floats within 1 or as int16, and give new results."""
        return _results(self._audio.push(samples), self._partials)

    def finish(self) -> list[Result]:
        """End the stream, and give the results that were still to come."""
        return _results(self._audio.finish(), self._partials)


class Graph:
    """A recogniser, checked and ready. `load` makes one; threads can share it."""

    def __init__(self, plan: Plan) -> None:
        _require_words(plan)
        self._plan = plan

    def grammar(self, source: str | Path | Iterable[str]) -> "Grammar":
        """Prepare a grammar from its text, the `Path` of its file or a list of phrases."""
        return grammar_stage(self._plan)[1].compile(source)

    def recognize(
        self,
        path: str | Path | bytes | IO[bytes] | ArrayLike,
        *,
        rate_hz: float | None = None,
        channel: int | None = None,
        grammar: "Grammar | None" = None,
    ) -> list[Result]:
        """One result for each utterance in a file, its bytes, a file object or an array.

        An array, or samples with no header, need `rate_hz`. `channel` counts from 1, and by
        default the channels are mixed.
        """
        if grammar is None:
            require_grammar(self._plan)
        if rate_hz is not None:
            _check_rate(rate_hz)
        if not isinstance(channel, Integral | None):
            raise InputError(f"channel takes a number from 1, not {channel!r}")
        options = ReadOptions(
            round(rate_hz) if rate_hz else None,
            channel=None if channel is None else int(channel),
            warn_of_clipping=True,
        )
        inputs: Iterable[tuple[Plan, Input]]
        if stream := _as_stream(path, options):
            inputs = inputs_in(Readers(self._plan), stream)
        else:
            inputs = [(self._plan, enter(self._plan, _array_source(path, rate_hz, options)))]
        heard = (
            results_of(plan, replace(opened, grammar=grammar), partials=False)
            for plan, opened in inputs
        )
        return _results(chain.from_iterable(heard), partials=False)

    def stream(
        self, rate_hz: float, *, partials: bool = False, grammar: "Grammar | None" = None
    ) -> Stream:
        """Start on live audio. With `partials`, results that are not final come too."""
        stream = Stream(self._plan, rate_hz, partials)
        if grammar is None:
            require_grammar(self._plan)
        else:
            stream.set_grammar(grammar)
        return stream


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
    _require_words(plan)
    require_grammar(plan)


def _require_words(plan: Plan) -> None:
    output = plan.format_of(plan.span(plan.parts[-1])[1])
    if output.kind != "results":
        raise GraphError(f"{plan.spec.name} gives {output}, not words; see 'thinwire features'")
    for node in plan.untrained():
        raise ModelError(f"{node.place}: {plan.untrained_message(node.id)}")


def _results(messages: Iterable[Message], partials: bool) -> list[Result]:
    return [m for m in messages if isinstance(m, Result) and (m.final or partials)]


def _check_rate(rate_hz: float) -> None:
    if not 1000 <= rate_hz <= 768_000:
        raise InputError(f"a sample rate of {rate_hz} Hz is outside 1,000 to 768,000")


def _as_stream(recording: Any, options: ReadOptions) -> ByteStream | None:
    """A path, bytes or a file object as a stream. Anything else gives None."""
    if isinstance(recording, str | os.PathLike):
        return open_stream(recording if isinstance(recording, str) else Path(recording), options)
    if isinstance(recording, bytes | bytearray | memoryview):
        return copied_stream("the bytes", BytesIO(recording), options)
    if hasattr(recording, "read"):
        name = getattr(recording, "name", None)
        return copied_stream(name if isinstance(name, str) else "the file", recording, options)
    return None


def _array_source(samples: Any, rate_hz: float | None, options: ReadOptions) -> Source:
    array = np.empty((), object)
    with suppress(TypeError, ValueError):
        array = np.asarray(samples)
    if array.ndim not in (1, 2) or array.dtype == object:
        what = f"shape {array.shape}" if array.ndim > 2 else type(samples).__name__
        raise InputError(
            f"recognize takes a path, bytes, a file or an array of samples, not {what}"
        )
    if rate_hz is None:
        raise InputError("an array does not tell its sample rate; give rate_hz")
    if not array.size:
        raise InputError("the array is empty")
    frames = array.reshape(len(array), -1)
    # soundfile gives a column for each channel, but librosa and torchaudio give a row.
    frames = frames.T if frames.shape[1] > len(frames) else frames
    check_shape("the array", rate_hz, frames.shape[1])
    size = block_frames(rate_hz, frames.shape[1])
    blocks = (_as_floats(frames[first : first + size]) for first in range(0, len(frames), size))
    return audio_source("the array", blocks, rate_hz, options)


def _as_audio(samples: ArrayLike) -> Array:
    array = np.asarray(samples)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(f"push takes a row of mono samples, not an array of shape {array.shape}")
    return _as_floats(array)


def _as_floats(array: Array) -> Array:
    if array.dtype == np.int16:
        return np.asarray(array / 32768, np.float32)
    if array.dtype.kind != "f":
        raise InputError(f"samples must be floats or int16, not {array.dtype}")
    if not np.isfinite(array).all():
        raise InputError("the samples hold NaN or infinity")
    return array.astype(np.float32)  # This copies, because callers reuse their buffers.
