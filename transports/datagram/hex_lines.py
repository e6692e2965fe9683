"""Reading datagrams that are written as lines of hexadecimal."""

import codecs
import re
from collections.abc import Callable

from thinwire.stages.files import unicode_encoding

_DATAGRAM_START = re.compile(r"^[ \t]*(0x)?([0-9a-f]{2}[ :]?){5}", re.IGNORECASE | re.MULTILINE)
_SEARCH_BYTES = 1024
_MARK_BYTES = 4
_LONGEST_LINE = 1 << 17


def looks_like_hex(peek: Callable[[int], bytes]) -> bool:
    """Whether an input is text with a datagram near its start. It waits for no byte beyond that."""
    decoder = codecs.getincrementaldecoder(unicode_encoding(peek(_MARK_BYTES)))("replace")
    text = ""
    for size in range(_SEARCH_BYTES):
        if not (byte := peek(size + 1)[size:]):
            break
        letters = decoder.decode(byte).replace("\r", "\n")
        if "\ufffd" in letters or not (letters.isprintable() or letters.isspace()):
            break
        if _DATAGRAM_START.search(text := text + letters):
            return True
    return False


class HexLines:
    """Takes text in any amounts, and gives a datagram for each line. `#` begins a comment."""

    def __init__(self, head: bytes) -> None:
        """`head` is the first four bytes, which tell the encoding. They must still be pushed."""
        self._decoder = codecs.getincrementaldecoder(unicode_encoding(head))("replace")
        self._unfinished = ""

    def push(self, data: bytes) -> list[bytes]:
        """No data means the end. A line that is not hexadecimal gives an empty datagram."""
        text = self._unfinished + self._decoder.decode(data, final=not data)
        *lines, self._unfinished = re.split(r"[\r\n]", text if data else text + "\n")
        if len(self._unfinished) > _LONGEST_LINE:
            self._unfinished = "too long"
        # Files that were joined end to end may each begin with a byte-order mark.
        lines = [
            line.partition("#")[0].replace("\ufeff", "").strip("\x1a").strip() for line in lines
        ]
        return [_bytes_of(line) for line in lines if line]


def _bytes_of(line: str) -> bytes:
    try:
        return bytes.fromhex(re.sub(r"^0[xX]|[\s:]", "", line))
    except ValueError:
        return b""
