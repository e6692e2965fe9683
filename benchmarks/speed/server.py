"""One `thinwire serve` process under many handsets that speak in real time.

The handsets' packets are made beforehand and replayed on time, each over a connection of its own,
as two cores could not run 200 handsets as well.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from time import monotonic
from typing import TypeAlias

import numpy as np
import psutil

from benchmarks.report import Figure
from benchmarks.speech import CHUNK_SAMPLES, RATE_HZ, joined, pieces, recordings_of
from benchmarks.speed.processes import serving
from thinwire import ThinwireError
from thinwire.graphs.live.hellos import hello_for
from thinwire.graphs.loading.load import load_plan
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO, Plan
from thinwire.stages.messages import Array, Block, End, Message, Start
from thinwire.transports.endpoints import Remote
from thinwire.transports.session.wire import Answered, Goodbye, Hello, Welcome, decode, encode
from thinwire.transports.waiting import wait_for

Script: TypeAlias = list[tuple[float, list[Message]]]
"""What a handset sends, and when."""

_HANDSETS, _SCRIPTS = 200, 20
_TALK_S, _PAUSE_S, _STAGGER_S, _PATIENCE_S = 15, 0.6, 2.0, 30.0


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


def measure(corpus: Path) -> Iterator[Figure]:
    plan, recordings = load_plan(), recordings_of(corpus)
    talks = [joined(recordings[n::_SCRIPTS], _PAUSE_S) for n in range(_SCRIPTS)]
    scripts = [_script(plan, talk[: _TALK_S * RATE_HZ]) for talk in talks]
    hello = hello_for(plan, TELEPHONE_AUDIO, plan.span("handset")[1])
    with serving() as (url, pid), ExitStack() as stack:
        server = psutil.Process(pid)
        idle_bytes, idle_s = server.memory_info().rss, sum(server.cpu_times()[:2])
        handsets = [_Handset(url, hello) for _ in range(_HANDSETS)]
        for handset in handsets:
            stack.enter_context(closing(handset.connection))
        _await_answers(handsets)
        _replay(handsets, scripts)
        grown_mb = (server.memory_info().rss - idle_bytes) / 1e6
        _await_answers(handsets)
        busy_s = sum(server.cpu_times()[:2]) - idle_s
    waits_ms = 1000 * np.concatenate([handset.waits_s for handset in handsets])
    what = f"{_HANDSETS} handsets: last packet to result, 95th percentile of {len(waits_ms):,}"
    yield Figure(what, float(np.percentile(waits_ms, 95)), "ms")
    yield Figure("the server's load meanwhile", round(100 * busy_s / _TALK_S), "% of a core")
    yield Figure("the server's memory for each handset", grown_mb / _HANDSETS, "MB")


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
