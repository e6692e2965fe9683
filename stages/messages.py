"""What travels between stages, and the format that describes it.

A stream is any number of utterances, each `Start`, blocks, `End`, and then one `EndOfStream`.
A source sends its whole recording as one utterance; an endpointer cuts that into real ones.
"""

from __future__ import annotations

import secrets
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


class Detail:
    """The base of what a format tells its readers besides its shape, such as a codebook.

    A detail is hashable and never changes, because all streams share it.
    """


class WrittenText(Detail):
    """The detail of results whose words can be written in more than one way."""

    def normalize(self, text: str) -> str:
        """The form in which a result is compared with a transcript."""
        raise NotImplementedError


@dataclass(frozen=True)
class Format:
    """What a stream carries, known before any of it flows."""

    kind: str
    """audio, frames, spectrum, lpc, lsp, features, codes, packets, scores or results."""
    rate_hz: float
    """Rows per second: samples of audio, frames of anything else."""
    width: int = 1
    """Values in a row, the energy included."""
    audio_rate_hz: float = 0.0
    """The sample rate of the audio that frames were cut from."""
    energy: bool = False
    """Whether the last column is the natural log of the frame's power."""
    bits: tuple[int, ...] = ()
    """For codes: the bits that each column takes."""
    inner: Format | None = None
    """For codes and packets: what they decode to."""
    detail: Detail | tuple[str, ...] | None = None
    """Whatever else a reader needs. For results, it is the words that can be said."""

    def __str__(self) -> str:
        if self.kind == "audio":
            return f"audio at {self.rate_hz:g} Hz"
        if self.kind in ("packets", "results"):
            return self.kind
        if self.bits:
            return f"{self.kind} of {sum(self.bits)} bits at {self.rate_hz:g}/s"
        values = f"{self.width - 1} + energy" if self.energy else str(self.width)
        return f"{self.kind} ({values}) at {self.rate_hz:g}/s"


@dataclass(slots=True)
class Block:
    """Some rows of a stream. Branches share the array, so never write to it.

    Audio is float32 of shape (samples,) with full scale 1. The rest is (frames, width).
    """

    data: Array
    erased: Array | None = None
    """True for each row that the link lost. None means that none was."""

    def rows(self, first: int, stop: int | None) -> Block:
        """A slice of the rows, with their flags."""
        flags = None if self.erased is None else self.erased[first:stop]
        return Block(self.data[first:stop], flags)

    def erased_rows(self) -> Array:
        """The erasure flags as an array, also when there are none."""
        return np.zeros(len(self.data), bool) if self.erased is None else self.erased


@dataclass(frozen=True, slots=True)
class Start:
    """An utterance begins, this long after the stream did."""

    time_s: float = 0.0


@dataclass(frozen=True, slots=True)
class End:
    """The utterance is over, this long after the stream began."""

    time_s: float = 0.0


@dataclass(frozen=True, slots=True)
class EndOfStream:
    """Nothing follows. Each stage passes it on after all that it still held."""


@dataclass(frozen=True, slots=True)
class Packet:
    """Bytes as they cross the link, header included."""

    data: bytes
    time_s: float = 0.0
    """When it leaves or arrives, on the stream's clock. This does not cross the link."""


@dataclass(frozen=True, slots=True)
class Word:
    """A recognised word, with times in seconds from the start of the stream."""

    text: str
    start: float
    end: float
    confidence: float


@dataclass(frozen=True, slots=True)
class Result:
    """The words of one utterance: none if it was rejected. Times are seconds."""

    words: tuple[Word, ...]
    start: float
    end: float
    confidence: float
    final: bool = True
    """False for a guess made while the speaker still talks."""
    slots: Mapping[str, str] | None = field(default=None, kw_only=True, hash=False)
    """The words that each tag of a grammar matched. None if the recogniser has no grammar."""
    alternatives: tuple[Result, ...] = field(default=(), kw_only=True)
    """The best phrases of a grammar, if they were asked for, even where all were rejected."""

    @property
    def text(self) -> str:
        """The words joined by spaces."""
        return " ".join(word.text for word in self.words)


NO_ENDING = "no_ending"
"""A doubt: the utterance's end never came, so any amount of it may be missing."""
MAYBE_MIXED = "maybe_mixed"
"""A doubt: its parts came in such a way that they may be those of two utterances."""


def new_id() -> str:
    """An id for an utterance, which no other has."""
    return secrets.token_hex(8)


def result_id(utterance_id: str, index: int) -> str:
    """An utterance's first result has its id. Any further ones add -2, -3 and so on."""
    return f"{utterance_id}-{index + 1}" if index else utterance_id


@dataclass(frozen=True, slots=True)
class DecodedResult(Result):
    """The result of an utterance that came as messages over a thin link."""

    lost: float = 0.0
    """The share of the utterance that never arrived."""
    sender: Hashable = None
    id: str = field(default="", kw_only=True, compare=False)
    """What tells it from every other result, even one of the same words."""
    doubts: tuple[str, ...] = field(default=(), kw_only=True)
    """Why the utterance may not be what was said: `NO_ENDING`, `MAYBE_MIXED`, both or neither."""

    @classmethod
    def of(
        cls,
        result: Result,
        lost: float,
        sender: Hashable,
        id: str = "",
        doubts: tuple[str, ...] = (),
    ) -> DecodedResult:
        """A result with what is known of its messages."""
        values = {own.name: getattr(result, own.name) for own in fields(Result)}
        return cls(**values, lost=lost, sender=sender, id=id, doubts=doubts)


Message: TypeAlias = Block | Start | End | EndOfStream | Packet | Result


def join_blocks(blocks: Sequence[Block]) -> Block:
    """One block with the rows of one or more."""
    if len(blocks) == 1:
        return blocks[0]
    data = np.concatenate([block.data for block in blocks])
    if all(block.erased is None for block in blocks):
        return Block(data)
    return Block(data, np.concatenate([block.erased_rows() for block in blocks]))


def merge_blocks(messages: Sequence[Message]) -> list[Message]:
    """The same stream with each run of blocks joined into one."""
    merged: list[Message] = []
    run: list[Block] = []
    for message in messages:
        if isinstance(message, Block):
            run.append(message)
            continue
        if run:
            merged.append(join_blocks(run))
            run = []
        merged.append(message)
    if run:
        merged.append(join_blocks(run))
    return merged
