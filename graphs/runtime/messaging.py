"""The Python API for a program with a radio of its own: samples to datagrams to words."""

import time
from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from pathlib import Path

from numpy.typing import ArrayLike

from thinwire.graphs.runtime.graph import LiveAudio, require_recognizer
from thinwire.graphs.runtime.load import load_for_use, shipped_codec_for
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.graphs.runtime.recognition import recognize_utterance
from thinwire.stages.errors import InputError
from thinwire.stages.messages import DecodedResult, Message
from thinwire.transports.datagram.format import parse, thinned
from thinwire.transports.datagram.reassembler import DEFAULT_WAIT_S, Reassembler
from thinwire.transports.datagram.utterance import Utterance
from thinwire.transports.datagram.writer import DEFAULT_MTU, DatagramWriter


class Encoder:
    """Turns one speaker's live audio into datagrams of at most `mtu` bytes."""

    def __init__(
        self,
        graph: str | Path | None = None,
        *,
        rate_hz: float,
        mtu: int = DEFAULT_MTU,
        bit_rate: float | None = None,
        parity: int = 0,
        model: str | Path | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        """`rate_hz` is that of the samples. One parity datagram follows `parity` others."""
        plan = load_for_use(graph, model, settings or {}).at_bit_rate(bit_rate)
        self._writer = DatagramWriter(plan.codec, plan.bit_rate, mtu, parity)
        self._begin = partial(LiveAudio, plan, rate_hz, plan.encoder)
        self._audio = self._begin()

    def push(self, samples: ArrayLike) -> list[bytes]:
        """Take mono samples, as floats within 1 or as int16, and give the new datagrams."""
        return self._write(self._audio.push(samples))

    def finish(self) -> list[bytes]:
        """End the speech, as when a button is let go, and give the rest. More may be pushed."""
        audio, self._audio = self._audio, self._begin()
        return self._write(audio.finish())

    def _write(self, codes: Iterable[Message]) -> list[bytes]:
        return [datagram for item in codes for datagram in self._writer.accept(item)]


class Decoder:
    """Turns any senders' datagrams into results, and gives each once. Use it from one thread."""

    def __init__(
        self,
        graph: str | Path | None = None,
        *,
        wait_s: float = DEFAULT_WAIT_S,
        model: str | Path | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        """Without a graph or a model, each codec is read by its shipped graph."""

        def load(name: str | Path | None) -> Plan:
            plan = load_for_use(name, model, settings or {})
            require_recognizer(plan)
            return plan

        self._readers = Readers(load if graph is None and model is None else load(graph))
        self._reassembler = Reassembler(self._readers.codec_for, wait_s)
        self._busy_s = 0.0

    @property
    def dropped(self) -> int:
        """How many datagrams were garbage, or of a codec that this decoder does not read."""
        return self._reassembler.counts.foreign

    @property
    def late(self) -> int:
        """How often parts of an utterance came after its result, and so were left out."""
        return self._reassembler.counts.revisions

    def push(self, message: bytes, sender: Hashable = None) -> list[DecodedResult]:
        """Take one datagram, and give the results, of any sender, that are now known."""
        if not isinstance(message, bytes | bytearray | memoryview):
            raise InputError(f"push takes a datagram as bytes, not {type(message).__name__}")
        return self._recognize(self._reassembler.feed(sender, bytes(message), self._now_s()))

    def poll(self) -> list[DecodedResult]:
        """The results of utterances whose missing datagrams have been awaited for long enough."""
        return self._recognize(self._reassembler.expire(self._now_s()))

    def finish(self) -> list[DecodedResult]:
        """The results of all unfinished utterances, without waiting. More may be pushed."""
        return self._recognize(self._reassembler.flush())

    def _now_s(self) -> float:
        """The clock stands still during recognition, when the caller cannot push what arrives."""
        return time.monotonic() - self._busy_s

    def _recognize(self, utterances: Iterable[Utterance]) -> list[DecodedResult]:
        since_s = time.monotonic()
        results = [r for item in utterances for r in recognize_utterance(self._readers, item)]
        self._busy_s += time.monotonic() - since_s
        return results


def thin(message: bytes, bit_rate: float) -> bytes:
    """A shipped codec's datagram at a lower bit rate. Any other datagram comes back as it is."""
    datagram = parse(bytes(message), shipped_codec_for)
    return message if datagram is None else thinned(datagram, bit_rate).to_bytes()
