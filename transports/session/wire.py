"""The session protocol's messages as bytes. docs/protocol.md is the specification.

The first byte says whether a packet follows, or a msgpack array of a message's number and its
fields. Later versions may add messages and append fields, so a reader skips what it does not know.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from functools import cache
from typing import Annotated, Any, TypeAlias

import msgpack
import numpy as np
import pydantic

from thinwire.stages.errors import LinkError
from thinwire.stages.messages import Block, End, EndOfStream, Message, Packet, Result, Start, Word

WIRE_VERSION = 1
MAX_MESSAGE_BYTES = 1 << 16
"""The largest body that a server takes. Longer blocks are sent in pieces."""
PACKET, CONTROL = b"\0", b"\1"

Description: TypeAlias = dict[str, Any]
"""The format of a stream, in the keys and values by which two ends compare it."""


@dataclass(frozen=True)
class Hello:
    """Opens a stream. Nothing else may be sent until the `Welcome`."""

    version: int
    description: Description
    link_claim: int = 0
    """The strongest claim, so far along the path, to simulate the link."""
    stream_number: Annotated[int, pydantic.Field(ge=0)] = 0
    partials: bool = False
    source_hz: Annotated[float, pydantic.Field(ge=1000, le=1e6)] = 8000.0
    """The recording's sample rate, if the description depends on it."""
    name: str = ""
    codec: str = ""
    """The name of the codec that made the stream's codes. Version 0.1.0 does not say."""
    stream_id: str = ""
    """Random, and the same on each connection of one stream, so that a server knows a resending."""


@dataclass(frozen=True)
class Welcome:
    """The server takes the stream."""

    link_claim: int = 0
    """The strongest claim to simulate the link among those further along the path."""
    wants_clock: bool = False
    """Whether someone further along needs each packet's time."""


@dataclass(frozen=True)
class Goodbye:
    """Ends a stream early. With `retry`, a new connection may well succeed."""

    reason: str
    retry: bool = False


@dataclass(frozen=True)
class Ping:
    """Finds out whether a silent peer is still connected. It needs no answer."""

    busy: bool = False
    """The server has work in hand for this handset, which should go on waiting."""


@dataclass(frozen=True)
class Answered:
    """Every result for the oldest unanswered `End` has been sent."""


@dataclass(frozen=True)
class Clock:
    """The time of the packets that follow, for a link that simulates delay."""

    time_s: float


Signal: TypeAlias = Hello | Welcome | Goodbye | Ping | Answered | Clock
WireMessage: TypeAlias = Message | Signal

# A message's number is its index here, so new ones go last.
_TYPES: tuple[type, ...] = (
    *(Hello, Welcome, Goodbye, Ping),
    *(End, Answered, Result, EndOfStream),
    *(Clock, Start, Block),
)
_ELEMENT_TYPES = (
    *("<f4", "<f8", "<c8", "<c16"),
    *("<i8", "<i4", "<i2", "|i1"),
    *("<u4", "<u2", "|u1", "|b1"),
)
_OBJECT_BYTES = 128
_RESULT_FIELDS_WITHOUT_A_GRAMMAR = 5


def encode(message: WireMessage) -> bytes:
    """The bytes of one message."""
    if isinstance(message, Packet):
        return PACKET + message.data
    values = _block_fields(message) if isinstance(message, Block) else astuple(message)
    if isinstance(message, Ping) and not message.busy:
        values = ()
    elif isinstance(message, Hello) and not message.stream_id:
        values = values[:-1]
    elif isinstance(message, Result) and message.slots is None and not message.alternatives:
        values = values[:_RESULT_FIELDS_WITHOUT_A_GRAMMAR]
    return CONTROL + bytes(msgpack.packb([_TYPES.index(type(message)), *values], default=_plain))


def decode(data: bytes) -> WireMessage | None:
    """The message in these bytes, or `LinkError`. None stands for one of a later version."""
    if data[:1] == PACKET:
        return Packet(data[1:])
    if data[:1] != CONTROL:
        raise LinkError("malformed message: it is not Thinwire's")
    try:
        match msgpack.unpackb(data[1:], use_list=False, strict_map_key=False):
            case (0, int(version), *_) if version != WIRE_VERSION:
                raise LinkError(
                    f"the sender speaks wire version {version}, and the receiver {WIRE_VERSION}"
                )
            case (int(number), *values) if number >= 0:
                return _build(_TYPES[number], values) if number < len(_TYPES) else None
        raise LinkError("malformed message: it does not begin with a number")
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        field = f"{first['loc'][0]}: " if first["loc"] else ""
        raise LinkError(f"malformed message: {field}{first['msg']}") from None
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise LinkError(f"malformed message: {printable(str(error)) or 'not msgpack'}") from None


def in_pieces(messages: Iterable[WireMessage]) -> Iterator[WireMessage]:
    """The same stream with no block too long for one message."""
    for message in messages:
        if isinstance(message, Block) and len(message.data):
            rows = max(MAX_MESSAGE_BYTES // 2 // (message.data[:1].nbytes + 1), 1)
            yield from (message.rows(n, n + rows) for n in range(0, len(message.data), rows))
        else:
            yield message


def with_clock(messages: Iterable[WireMessage]) -> Iterator[WireMessage]:
    """The same stream with each packet's time in front of it."""
    for message in messages:
        if isinstance(message, Packet):
            yield Clock(message.time_s)
        yield message


def held_bytes(message: Message) -> int:
    """Roughly the memory that a message takes while it waits."""
    if isinstance(message, Block):
        return _OBJECT_BYTES + message.data.nbytes
    return _OBJECT_BYTES + (len(message.data) if isinstance(message, Packet) else 0)


def printable(text: str, limit: int = 500) -> str:
    """A peer's text, made safe for one line of a terminal or a log."""
    return "".join(c if c.isprintable() else "?" for c in text[:limit])


def _build(kind: type, values: Sequence[Any]) -> WireMessage:
    if kind is Block:
        return _block(*values[:4])
    named = _named(kind, values)
    if kind is Result:
        others = (_named(Result, other) for other in named.get("alternatives", ()))
        named = _with_words(named) | {"alternatives": [_with_words(other) for other in others]}
    message: WireMessage = _validator(kind).validate_python(named)
    if not math.isfinite(getattr(message, "time_s", 0.0)):
        raise ValueError("a time is not finite")
    return message


def _named(kind: type, values: Sequence[Any]) -> dict[str, Any]:
    return {field.name: value for field, value in zip(fields(kind), values, strict=False)}


def _with_words(result: dict[str, Any]) -> dict[str, Any]:
    return result | {"words": [_named(Word, word) for word in result.get("words", ())]}


@cache
def _validator(kind: type) -> pydantic.TypeAdapter[Any]:
    return pydantic.TypeAdapter(kind)


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise LinkError(f"a {type(value).__name__} cannot cross a socket")


def _block_fields(block: Block) -> tuple[object, ...]:
    data = block.data.astype(block.data.dtype.newbyteorder("<"), copy=False)
    if data.dtype.str not in _ELEMENT_TYPES:
        raise LinkError(f"rows of {data.dtype} cannot cross a socket")
    erased = None if block.erased is None else block.erased.astype(bool).tobytes()
    return data.dtype.str, data.shape, data.tobytes(), erased


def _block(element: object, shape: Any, data: Any, erased: Any = None) -> Block:
    if element not in _ELEMENT_TYPES or len(shape) not in (1, 2) or min(shape) < 0:
        raise ValueError("a block has an unknown element type or shape")
    # A copy is aligned and writable, so compiled stages need no second version for it.
    rows = np.frombuffer(data, str(element)).reshape(shape).copy()
    flags = None if erased is None else np.frombuffer(erased, np.uint8).reshape(len(rows)) != 0
    return Block(rows, flags)
