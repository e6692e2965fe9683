"""One `thinwire serve` process under many handsets that speak in real time.

The handsets' packets are made beforehand and replayed on time, each over a connection of its own,
as two cores could not run so many handsets as well.
"""

import resource
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from time import monotonic
from typing import NamedTuple, TypeAlias

import numpy as np
import psutil

from benchmarks.report import ServerLoad
from benchmarks.speech import CHUNK_SAMPLES, RATE_HZ, joined, pieces, recordings_of, sentences_of
from benchmarks.speed.processes import serving
from thinwire import ThinwireError
from thinwire.graphs.live.hellos import hello_for
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO, Plan
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.stages.messages import Array, Block, End, Message, Start
from thinwire.transports.endpoints import Remote
from thinwire.transports.session.wire import Answered, Goodbye, Hello, Welcome, decode, encode
from thinwire.transports.waiting import wait_for

Script: TypeAlias = list[tuple[float, list[Message]]]
"""What a handset sends, and when."""

_DIGITS_HANDSETS, _PHRASES_HANDSETS = (30, 300, 400, 1000), (15, 150, 200)
_SCRIPTS, _DIGITS_PAUSE_S = 20, 0.6
_TALK_S, _STAGGER_S, _PATIENCE_S = 15, 4.0, 90.0


class _Handset:
    def __init__(self, url: str, hello: Hello) -> None:
        self.connection = Remote(url).connect()
        self.connection.send(encode(hello))
        self.awaited = deque[tuple[type, float]]([(Welcome, monotonic())])
        self.waits_s: list[float] = []

    def send(self, messages: Sequence[Message], due_at: float) -> None:
        """A wait counts from when the packet was due, so that lag here cannot hide any."""
        for message in messages:
            self.connection.send(encode(message))
        self.awaited += [(Answered, due_at) for message in messages if isinstance(message, End)]

    def listen(self) -> None:
        for answer in (decode(data) for _, data in self.connection.receive()):
            if isinstance(answer, Goodbye):
                raise ThinwireError(f"the server hung up: {answer.reason}")
            if self.awaited and isinstance(answer, self.awaited[0][0]):
                _, since = self.awaited.popleft()
                if isinstance(answer, Answered):  # it follows the utterance's result
                    self.waits_s.append(monotonic() - since)


class _Load(NamedTuple):
    wait_ms: float
    """From an utterance's last packet to its result, at the 95th percentile."""
    core_percent: float
    memory_mb: float


def measure(corpus: Path) -> Iterator[ServerLoad]:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    recordings, sentences = recordings_of(corpus), sentences_of(corpus)
    for count, load in _loads("digits", recordings, _DIGITS_PAUSE_S, _DIGITS_HANDSETS):
        yield ServerLoad("digits", count, *load)
    orders, grammar = read_manifest(sentences / "orders-test.csv"), sentences / "orders.jsgf"
    for count, load in _loads("phrases", orders, 0.0, _PHRASES_HANDSETS, "--grammar", grammar):
        yield ServerLoad("phrases", count, *load)


def _loads(
    graph: str,
    recordings: Sequence[Recording],
    pause_s: float,
    counts: Sequence[int],
    *options: str | Path,
) -> Iterator[tuple[int, _Load]]:
    plan = load_plan(graph)
    talks = [joined(recordings[n::_SCRIPTS], pause_s) for n in range(_SCRIPTS)]
    scripts = [_script(plan, talk[: _TALK_S * RATE_HZ]) for talk in talks]
    hello = hello_for(plan, TELEPHONE_AUDIO, plan.span("handset")[1])
    for count in counts:
        with serving("--graph", graph, *options) as (url, pid):
            yield (
                count,
                _load(psutil.Process(pid), [_Handset(url, hello) for _ in range(count)], scripts),
            )


def _load(server: psutil.Process, handsets: Sequence[_Handset], scripts: Sequence[Script]) -> _Load:
    with ExitStack() as stack:
        for handset in handsets:
            stack.enter_context(closing(handset.connection))
        _await_answers(handsets)
        began, idle_s = monotonic(), sum(server.cpu_times()[:2])
        _replay(handsets, scripts)
        memory_mb = server.memory_info().rss / 1e6
        _await_answers(handsets)
        share = (sum(server.cpu_times()[:2]) - idle_s) / (monotonic() - began - _STAGGER_S)
    waits_ms = 1000 * np.concatenate([handset.waits_s for handset in handsets])
    return _Load(float(np.percentile(waits_ms, 95)), 100 * share, memory_mb)


def _script(plan: Plan, samples: Array) -> Script:
    handset = plan.pipeline(until=plan.span("handset")[1])
    handset.push(Start())
    chunks = enumerate(pieces(samples, CHUNK_SAMPLES), 1)
    sent = [(number * CHUNK_SAMPLES / RATE_HZ, handset.push(Block(c))) for number, c in chunks]
    return [(time_s, messages) for time_s, messages in sent if messages]


def _replay(handsets: Sequence[_Handset], scripts: Sequence[Script]) -> None:
    delays_s = np.random.default_rng(0).uniform(0, _STAGGER_S, len(handsets))
    events = [
        (delays_s[number] + time_s, handset, messages)
        for number, handset in enumerate(handsets)
        for time_s, messages in scripts[number % len(scripts)]
    ]
    events.sort(key=lambda event: event[0])
    began = monotonic()
    for time_s, handset, messages in events:
        _listen(handsets, 0.0)
        while (early_s := began + time_s - monotonic()) > 0:
            _listen(handsets, early_s)
        handset.send(messages, began + time_s)


def _await_answers(handsets: Sequence[_Handset]) -> None:
    deadline = monotonic() + _PATIENCE_S
    while any(handset.awaited for handset in handsets):
        if monotonic() > deadline:
            raise ThinwireError(f"the server did not answer in {_PATIENCE_S:g} s")
        _listen(handsets, 0.1)


def _listen(handsets: Sequence[_Handset], timeout_s: float) -> None:
    waiting = {handset.connection: handset for handset in handsets if handset.awaited}
    for connection in wait_for(waiting, timeout_s):
        waiting[connection].listen()
