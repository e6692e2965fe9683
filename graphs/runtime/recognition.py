"""Recognising whatever a file holds: audio, a bitstream, `.tw` files or datagrams in hex."""

import heapq
import logging
import queue
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from thinwire.graphs.runtime.channels import ChannelPipelines
from thinwire.graphs.runtime.inputs import Input, open_recording
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.channel.tw_file import MAX_BYTES, looks_like_tw, split_tw
from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import POLL_S, ByteStream, open_stream
from thinwire.stages.io.read_options import ReadOptions
from thinwire.stages.messages import DecodedResult, Result, result_id
from thinwire.transports.datagram.hex_lines import HexLines, looks_like_hex
from thinwire.transports.datagram.reassembler import DEFAULT_WAIT_S, Reassembler
from thinwire.transports.datagram.utterance import Utterance

logger = logging.getLogger(__name__)

_CHUNK_BYTES = 1 << 16


def inputs_in(
    readers: Readers,
    path: str | Path | ByteStream,
    options: ReadOptions | None = None,
    *,
    salvage: bool = False,
    wait_s: float = DEFAULT_WAIT_S,
) -> Iterator[tuple[Plan, Input]]:
    """The streams in a file, each with the plan that reads it."""
    stream = path if isinstance(path, ByteStream) else open_stream(path, options)
    raw = stream.options.raw_rate_hz is not None
    if looks_like_tw(stream.peek(4), salvage):
        for plan, opened, _ in _tw_inputs(
            readers, stream.read(MAX_BYTES + 1), stream.name, salvage
        ):
            yield plan, opened
    elif not raw and (looks_like_hex(stream.peek) or stream.name.lower().endswith(".hex")):
        # Datagrams carry no times, so the utterances are laid end to end.
        origin_s = 0.0
        for utterance in _reassembled(readers, stream, wait_s):
            yield _utterance_input(readers, utterance, origin_s, stream.name)
            origin_s += utterance.end_s
    else:
        plan = readers.for_audio()
        yield plan, open_recording(plan, stream)


def results_of(plan: Plan, opened: Input, partials: bool = True) -> Iterator[Result]:
    """Run an input through the rest of its graph."""
    if isinstance(opened, _Received):
        return iter(_decoded_results(plan, opened))
    pipeline = opened.pipeline(plan) if partials else opened.pipeline(plan).without_partials()
    output = (message for burst in opened.bursts() for message in pipeline.push(*burst))
    return (message for message in output if isinstance(message, Result))


def results_by_channel(
    plan: Plan, opened: Input, partials: bool = True
) -> Iterator[tuple[int, Result]]:
    """Each channel's results with its number, in the order in which the utterances end."""
    if not opened.by_channel:
        yield from ((1, result) for result in results_of(plan, opened, partials))
        return
    channels = ChannelPipelines(lambda: opened.pipeline(plan))
    for message in opened.messages:
        results = [(n, item) for n, item in channels.push(message) if isinstance(item, Result)]
        # The merge keeps each channel's own order, so a guess never follows its final result.
        own = [list(group) for _, group in groupby(results, key=lambda pair: pair[0])]
        yield from heapq.merge(*own, key=lambda pair: pair[1].end)


def recognize_utterance(
    readers: Readers, utterance: Utterance, origin_s: float = 0.0
) -> list[DecodedResult]:
    """The final results of a reassembled utterance. There is always at least one."""
    return _decoded_results(*_utterance_input(readers, utterance, origin_s))


def recognize_tw(readers: Readers, content: bytes, name: str) -> list[Result]:
    """The final results of a `.tw` file's bytes. There is always at least one."""
    results, end_s = list[Result](), 0.0
    for plan, opened, end_s in _tw_inputs(readers, content, name, salvage=False):  # noqa: B007
        results += [result for result in results_of(plan, opened, False) if result.final]
    return results or [Result((), 0.0, end_s, 0.0)]


@dataclass(frozen=True, kw_only=True)
class _Received(Input):
    """The codes of one reassembled utterance."""

    utterance: Utterance
    origin_s: float


def _utterance_input(
    readers: Readers, utterance: Utterance, origin_s: float, name: str = ""
) -> tuple[Plan, _Received]:
    plan = readers.for_codec(utterance.codec, utterance.bit_rate)
    messages, after = utterance.messages(origin_s), plan.link_end
    return plan, _Received(name, messages, after=after, utterance=utterance, origin_s=origin_s)


def _decoded_results(plan: Plan, received: _Received) -> list[DecodedResult]:
    utterance, origin_s = received.utterance, received.origin_s
    output = received.pipeline(plan).without_partials().push(*received.messages)
    finals = [message for message in output if isinstance(message, Result) and message.final]
    nothing = Result((), origin_s + utterance.start_s, origin_s + utterance.end_s, 0.0)
    lost, sender, doubts = utterance.lost, utterance.sender, utterance.doubts
    return [
        DecodedResult.of(result, lost, sender, result_id(utterance.id, index), doubts)
        for index, result in enumerate(finals or [nothing])
    ]


def _tw_inputs(
    readers: Readers, content: bytes, name: str, salvage: bool
) -> Iterator[tuple[Plan, Input, float]]:
    """Each of the files that were joined end to end, with its plan and the time of its end."""
    end_s = 0.0
    for file in split_tw(content, name, salvage):
        plan = readers.for_tw(file, name)
        codes = plan.format_of(plan.encoder)
        origin_s, end_s = end_s, end_s + file.length_s(codes)
        yield plan, Input(name, file.messages(codes, origin_s), after=plan.encoder), end_s


def _reassembled(readers: Readers, stream: ByteStream, wait_s: float) -> Iterator[Utterance]:
    reassembler, lines = Reassembler(readers.codec_for, wait_s), HexLines(stream.peek(4))
    counts, first_bytes = reassembler.counts, Counter[bytes]()
    for data, now_s in _arrivals(stream):
        yield from reassembler.expire(now_s)
        for datagram in () if data is None else lines.push(data):
            first_bytes[datagram[:1]] += 1
            yield from reassembler.feed(None, datagram, now_s)
    yield from reassembler.flush()
    if counts.foreign and counts.foreign == counts.datagrams:
        raise InputError(f"{stream.name}: {readers.refusal(first_bytes.most_common(1)[0][0])}")
    if counts.foreign:
        warning = "%s: dropped %d of %d lines, which are not datagrams of a codec that is read here"
        logger.warning(warning, stream.name, counts.foreign, counts.datagrams)
    if counts.revisions:
        warning = (
            "%s: some lines came after their utterance's result, and were left out; see --wait"
        )
        logger.warning(warning, stream.name)


def _arrivals(stream: ByteStream) -> Iterator[tuple[bytes | None, float]]:
    """What has come, or None while a pipe is quiet, with the seconds spent waiting so far.

    Time spent on recognition does not count, or a slow machine would give up on queued datagrams.
    """
    waited_s, data = 0.0, b"?"
    answer: queue.SimpleQueue[bytes | InputError] = queue.SimpleQueue()

    def read() -> None:
        try:
            answer.put(stream.read_some(_CHUNK_BYTES))
        except InputError as error:
            answer.put(error)

    while data:
        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        while answer.empty():
            since_s = time.monotonic()
            reader.join(POLL_S)
            waited_s += time.monotonic() - since_s
            if answer.empty():
                yield None, waited_s
        if isinstance(outcome := answer.get(), InputError):
            raise outcome
        yield (data := outcome), waited_s
