"""KISS framing on a stream of bytes, and the AX.25 UI frames that stations put in it.

KISS puts the byte FEND between frames. Where a frame's own bytes hold FEND or the escape byte FESC,
each is sent as FESC and a second byte. A frame's first byte names the TNC's port and the command.

AX.25 is the link protocol of amateur packet radio, and a UI (unnumbered information) frame is its
datagram. It begins with the call signs of the destination, the source and any repeaters, in seven
bytes each, with every letter shifted left by one bit. A *digipeater* is a repeater that sends
on a frame whose path names it next, and sets the top bit of that address to show that it has.
"""

import re
from collections.abc import Sequence

from thinwire.stages.errors import LinkError

MAX_FRAME_BYTES = 1014
"""Even with every byte escaped, a frame this long is not cut short by Dire Wolf."""

_FEND, _FESC, _TFEND, _TFESC = b"\xc0", b"\xdb", b"\xdc", b"\xdd"
_UNESCAPED = {_TFEND: _FEND, _TFESC: _FESC}
_MAX_ESCAPED_BYTES = 2 * (MAX_FRAME_BYTES + 1)
_UI, _POLL, _NO_LAYER_3 = 0x03, 0x10, 0xF0
_ADDRESS_BYTES, _MAX_REPEATERS = 7, 8


def kiss_frame(data: bytes, port: int = 0) -> bytes:
    """A data frame for one of a TNC's ports."""
    content = bytes([port << 4]) + data
    return _FEND + content.replace(_FESC, _FESC + _TFESC).replace(_FEND, _FESC + _TFEND) + _FEND


class KissReader:
    """Finds the frames in a stream, however it is cut into reads."""

    def __init__(self, port: int = 0) -> None:
        self._command = bytes([port << 4])
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes | None]:
        """The data of each frame that is now complete, or None for one that is of no use."""
        *whole, rest = (self._partial + data).split(_FEND)
        self._partial = rest[: _MAX_ESCAPED_BYTES + 1]
        return [self._content(escaped) for escaped in whole if escaped]

    def _content(self, escaped: bytes) -> bytes | None:
        # Splitting undoes both escapes in one pass; two replacements would corrupt DB DC.
        first, *pieces = escaped.split(_FESC)
        if len(escaped) > _MAX_ESCAPED_BYTES or any(p[:1] not in _UNESCAPED for p in pieces):
            return None
        content = first + b"".join(_UNESCAPED[piece[:1]] + piece[1:] for piece in pieces)
        return content[1:] if content[:1] == self._command else None


def call_sign(text: str) -> str:
    """A call sign in its usual form, or `LinkError`."""
    if not (found := re.fullmatch(r"([A-Za-z0-9]{1,6})(?:-(1[0-5]|[0-9]))?", text)):
        raise LinkError(f"'{text}' is not a call sign, such as N0CALL or N0CALL-7")
    return _with_ssid(found[1].upper(), int(found[2] or 0))


def digipeater_path(text: str) -> list[str]:
    """The call signs in a list such as WIDE1-1,WIDE2-1, or `LinkError`."""
    if len(calls := text.split(",")) > _MAX_REPEATERS:
        raise LinkError(f"a path names at most {_MAX_REPEATERS} digipeaters, not {len(calls)}")
    return [call_sign(call.strip()) for call in calls]


def ui_frame(source: str, destination: str, data: bytes, via: Sequence[str] = ()) -> bytes:
    """An unnumbered information frame, without the checksum that the TNC adds."""
    *others, last = source, *via
    addresses = [_address(destination, 0x80), *(_address(call, 0) for call in others)]
    return b"".join([*addresses, _address(last, 0x01), bytes([_UI, _NO_LAYER_3]), data])


def read_ui_frame(frame: bytes) -> tuple[str, str, bytes] | None:
    """The source, destination and data of a UI frame, or None for anything else."""
    # The lowest bit marks the last byte of the addresses.
    end = next((index + 1 for index, byte in enumerate(frame) if byte & 1), 0)
    count, spare = divmod(end, _ADDRESS_BYTES)
    if spare or not 2 <= count <= 2 + _MAX_REPEATERS or len(frame) < end + 2:
        return None
    if frame[end] & ~_POLL != _UI or frame[end + 1] != _NO_LAYER_3:
        return None
    destination, source = _read_address(frame[:7]), _read_address(frame[7:14])
    return (source, destination, frame[end + 2 :]) if source and destination else None


def _address(call: str, flags: int) -> bytes:
    name, _, ssid = call.partition("-")
    return bytes([*(ord(c) << 1 for c in name.ljust(6)), 0x60 | int(ssid or 0) << 1 | flags])


def _read_address(field: bytes) -> str | None:
    name = bytes(byte >> 1 for byte in field[:6]).decode().rstrip(" ")
    return _with_ssid(name, field[6] >> 1 & 15) if re.fullmatch("[A-Z0-9]+", name) else None


def _with_ssid(name: str, ssid: int) -> str:
    return f"{name}-{ssid}" if ssid else name
