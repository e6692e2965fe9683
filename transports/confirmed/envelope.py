"""The envelope of confirmed delivery: a direction, a sender's id, a number and a tag.

Without a key the tag is a CRC. With a key it is AES-CMAC of the whole datagram, under a key that
belongs to the one id. The station derives that from the team's key, so a sender that holds only
its own key cannot speak as another.

Encryption is AES in counter mode. Its nonce is the datagram's headers together with the tag of the
plain text, as in the SIV construction. So the nonce changes whenever any bit of the datagram does,
even if a sender has lost its counter, and sending a datagram again needs no new state. Every step
needs only AES's block encryption, which is all that some microcontrollers have in hardware.
"""

from binascii import crc32
from dataclasses import dataclass, field
from functools import lru_cache
from hmac import compare_digest
from typing import NamedTuple

from thinwire.transports.carriers.threaded import import_extra

UP, DOWN = 0x80, 0xFF
"""The first byte of a datagram to the station, and of one from it. The first format has neither."""
SENDER_IDS = range(1, 1 << 16)
NUMBERS = 1 << 24
ENVELOPE_BYTES = 10
HEADER_BYTES = 4
"""Every payload begins with a header of this size, which is never encrypted."""

_PREFIX_BYTES, _TAG_BYTES = 6, 4
_CLEAR_BYTES = _PREFIX_BYTES + HEADER_BYTES
_BLOCK_BYTES = 16
# No block that the first format's AES-CCM begins with has its top bit set.
_SENDER_KEY, _TAG_KEY, _CIPHER_KEY = b"\x80", b"\x81", b"\x82"


class Opened(NamedTuple):
    """What was in an envelope. In both directions, `sender` is the id of the field end."""

    sender: int
    number: int
    payload: bytes


@dataclass(frozen=True)
class Envelope:
    """Seals and opens datagrams. `key` is the team's, or with `key_is_for` that of one id."""

    key: bytes | None = field(default=None, repr=False)
    encrypt: bool = False
    key_is_for: int | None = None

    def __post_init__(self) -> None:
        if self.key:  # A missing library should stop the program now, and not at the first use.
            import_extra("cryptography")

    def seal(self, direction: int, sender: int, number: int, payload: bytes) -> bytes:
        """The bytes for the carrier."""
        plain = bytes([direction]) + sender.to_bytes(2) + number.to_bytes(3) + payload
        tag = self._tag(sender, plain)
        return self._crypt(sender, plain, tag) + tag

    def open(self, direction: int, data: bytes) -> Opened | None:
        """The contents, or None unless the datagram goes in this direction and its tag is right."""
        if len(data) <= ENVELOPE_BYTES + HEADER_BYTES or data[0] != direction:
            return None
        sender, tag = int.from_bytes(data[1:3]), data[-_TAG_BYTES:]
        if sender not in SENDER_IDS or self.key_is_for not in (None, sender):
            return None
        plain = self._crypt(sender, data[:-_TAG_BYTES], tag)
        if not compare_digest(tag, self._tag(sender, plain)):
            return None
        return Opened(sender, int.from_bytes(plain[3:_PREFIX_BYTES]), plain[_PREFIX_BYTES:])

    def _tag(self, sender: int, plain: bytes) -> bytes:
        if not self.key:
            return crc32(plain).to_bytes(_TAG_BYTES)
        from cryptography.hazmat.primitives.ciphers.algorithms import AES
        from cryptography.hazmat.primitives.cmac import CMAC

        mac = CMAC(AES(self._key(sender, _TAG_KEY)))
        mac.update(bytes([self.encrypt]) + plain)
        return mac.finalize()[:_TAG_BYTES]

    def _crypt(self, sender: int, data: bytes, tag: bytes) -> bytes:
        """In counter mode, encrypting and decrypting are the same step."""
        if not (self.key and self.encrypt):
            return data
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

        counter = (data[:_CLEAR_BYTES] + tag).ljust(_BLOCK_BYTES, b"\0")
        cipher = Cipher(algorithms.AES(self._key(sender, _CIPHER_KEY)), modes.CTR(counter))
        return data[:_CLEAR_BYTES] + cipher.encryptor().update(data[_CLEAR_BYTES:])

    def _key(self, sender: int, purpose: bytes) -> bytes:
        assert self.key is not None
        return _derive(self.key if self.key_is_for else sender_key(self.key, sender), purpose)


def sender_key(team_key: bytes, sender: int) -> bytes:
    """The key that speaks only as this id."""
    return _derive(team_key, _SENDER_KEY + sender.to_bytes(2))


@lru_cache(maxsize=4096)
def _derive(key: bytes, label: bytes) -> bytes:
    ciphers = import_extra("cryptography.hazmat.primitives.ciphers")
    cipher = ciphers.Cipher(ciphers.algorithms.AES(key), ciphers.modes.ECB())
    return bytes(cipher.encryptor().update(label.ljust(_BLOCK_BYTES, b"\0")))
