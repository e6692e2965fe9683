"""What a server says about an utterance, in as many datagrams as that takes.

A reply is its kind, a confidence, the share that was lost, and some text. It is cut into numbered
parts that fit the link. Each names the utterance, and the last is marked.
"""

from dataclasses import dataclass
from enum import IntEnum
from math import ceil

from thinwire.transports.datagram.format import UTTERANCE_NUMBERS
from thinwire.transports.session.wire import printable

_HEADER_BYTES, _FIELD_BYTES = 2, 3
_MAX_PARTS = 256


class Kind(IntEnum):
    """What a reply means."""

    RESULT = 0
    BUSY = 1
    REFUSAL = 2


@dataclass(frozen=True)
class Reply:
    """The text is the words of a result, or the reason for a refusal."""

    kind: int
    text: str = ""
    confidence: float = 0.0
    lost: float = 0.0

    def datagrams(self, number: int, size_bytes: int) -> list[bytes]:
        """The reply to the utterance of this number, in datagrams of at most this size."""
        fields = (
            self.kind,
            round(100 * min(max(self.confidence, 0), 1)),
            ceil(100 * self.lost - 1e-6),
        )
        room = size_bytes - _HEADER_BYTES
        body = (bytes(fields) + self.text.encode(errors="replace"))[: room * _MAX_PARTS]
        return [
            bytes([(at + room >= len(body)) << 7 | number, at // room]) + body[at : at + room]
            for at in range(0, len(body), room)
        ]


def number_of(datagram: bytes) -> int | None:
    """The utterance that a part of a reply is about, or None if it is too short to be one."""
    return datagram[0] % UTTERANCE_NUMBERS if len(datagram) > _HEADER_BYTES else None


class ReplyReader:
    """Joins the parts of the replies to one utterance, in whatever order they come."""

    def __init__(self) -> None:
        self._parts: dict[int, bytes] = {}
        self._count = 0

    def feed(self, datagram: bytes) -> Reply | None:
        """Take a part, and give the reply if it is now whole."""
        last, index, part = datagram[0] >> 7, datagram[1], datagram[_HEADER_BYTES:]
        body = part  # A reply in one datagram may come between the parts of another.
        if index or not last:
            self._parts[index] = part
            self._count = index + 1 if last else self._count
            if not self._count or any(n not in self._parts for n in range(self._count)):
                return None
            body = b"".join(self._parts[n] for n in range(self._count))
        if len(body) < _FIELD_BYTES:
            return None
        text = printable(body[_FIELD_BYTES:].decode(errors="replace"), len(body))
        return Reply(body[0], text, min(body[1] / 100, 1.0), min(body[2] / 100, 1.0))
