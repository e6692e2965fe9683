"""The envelope: what goes around a datagram to show who sent it and that it is undamaged.

Without a key it adds only what the carrier lacks: a random address of two bytes, a CRC, or both.
With a shared key it is always the address, the sender's time and a tag of AES-CCM, which only a
holder of the key can make. The time is the cipher's nonce and never repeats. A receiver refuses a
time that is far from its own and remembers those that it has taken, so a recorded datagram cannot
be played to it again, and the two ends need no handshake. docs/protocol.md gives the bytes.

Only the time's low bytes are sent, so a clock that is months out, as that of a device which has
just started, makes the tag look wrong. To name the true cause, the receiver then tries the other
rounds of the time field. It never accepts such a datagram.
"""

import secrets
import time
from binascii import crc_hqx
from collections.abc import Callable

from thinwire.transports.carriers.base import Carrier
from thinwire.transports.carriers.threaded import import_extra
from thinwire.transports.replay_guard import FRESH_S, TICKS_PER_S, ReplayGuard

UP, DOWN = 0, 1
"""The directions: from a handset, and to it."""

_ADDRESS_BYTES, _CRC_BYTES, _TIME_BYTES, _TAG_BYTES = 2, 2, 4, 4
_TIME_RANGE = 1 << 8 * _TIME_BYTES
_ERAS = 256
"""The time field comes round every 194 days. This many rounds reach from 1970 to 2106."""
_SEARCH_EVERY_TICKS = TICKS_PER_S // 16


class Rejected(Exception):
    """A datagram is not for us. It is counted under `reason`, and `why` may say more."""

    def __init__(self, reason: str, why: str = "") -> None:
        super().__init__(reason)
        self.why = why


class Envelope:
    """Wraps what one end sends, and checks what it receives from the other."""

    def __init__(self, carrier: Carrier, sends: int) -> None:
        self._sends, self._shortest_bytes = sends, carrier.shortest_bytes
        self._address_bytes = 0 if carrier.has_addresses else _ADDRESS_BYTES
        self._crc_bytes = 0 if carrier.has_checksum else _CRC_BYTES

    @property
    def overhead_bytes(self) -> int:
        """What it adds to each datagram."""
        return self._address_bytes + self._crc_bytes

    def new_address(self) -> bytes:
        """A handset's address, or nothing if none is needed. It never begins with a zero."""
        return (256 + secrets.randbelow(255 * 256)).to_bytes(2)[: self._address_bytes]

    def wrap(self, address: bytes, datagram: bytes) -> bytes:
        """The bytes for the carrier. In both directions, the address is the handset's."""
        data = address + self._protect(address, datagram)
        return data.rjust(self._shortest_bytes, b"\0") if address else data

    def unwrap(self, data: bytes) -> tuple[bytes, bytes]:
        """The address and the datagram, or `Rejected`."""
        data = data.lstrip(b"\0") if self._address_bytes else data
        if len(data) <= self.overhead_bytes:
            raise Rejected("foreign")
        address = data[: self._address_bytes]
        return address, self._check(address, data[self._address_bytes :])

    def _protect(self, address: bytes, datagram: bytes) -> bytes:
        return datagram + _crc(self._sends, address + datagram) if self._crc_bytes else datagram

    def _check(self, address: bytes, body: bytes) -> bytes:
        datagram = body[: len(body) - self._crc_bytes]
        if self._crc_bytes and body[-_CRC_BYTES:] != _crc(1 - self._sends, address + datagram):
            raise Rejected("foreign")
        return datagram


class KeyedEnvelope(Envelope):
    """The envelope of a link with a shared key."""

    def __init__(self, carrier: Carrier, sends: int, clock: Callable[[], float] = time.time):
        super().__init__(carrier, sends)
        self._address_bytes, self._encrypts = _ADDRESS_BYTES, carrier.security.encrypt
        self._invalid_tag = import_extra("cryptography.exceptions").InvalidTag
        aead = import_extra("cryptography.hazmat.primitives.ciphers.aead")
        self._cipher = aead.AESCCM(carrier.security.shared, _TAG_BYTES)
        self._clock = clock
        self._sent_tick = self._searched_at = self._now() - _SEARCH_EVERY_TICKS
        self._wrong_era = 0
        # A handset's address is new, so no earlier reply can be meant for it.
        self._guard = (sends == DOWN and carrier.security.replay_guard) or ReplayGuard()
        if sends == DOWN:
            self._guard.begin_serving(self._now())

    @property
    def overhead_bytes(self) -> int:
        return _ADDRESS_BYTES + _TIME_BYTES + _TAG_BYTES

    def _protect(self, address: bytes, datagram: bytes) -> bytes:
        self._sent_tick = tick = max(self._now(), self._sent_tick + 1)
        clear, hidden = (b"", datagram) if self._encrypts else (datagram, b"")
        sealed = self._cipher.encrypt(self._nonce(self._sends, address, tick), hidden, clear)
        return (tick % _TIME_RANGE).to_bytes(_TIME_BYTES) + clear + bytes(sealed)

    def _check(self, address: bytes, body: bytes) -> bytes:
        now = self._now()
        earliest = now - _TIME_RANGE // 2
        tick = earliest + (int.from_bytes(body[:_TIME_BYTES]) - earliest) % _TIME_RANGE
        if (datagram := self._open(address, body, tick)) is None:
            if (true_tick := self._time_in_another_era(address, body, now)) is None:
                raise Rejected("key")
            tick = true_tick
        if datagram is None or abs(tick - now) > FRESH_S * TICKS_PER_S:
            raise Rejected("stale", _clock_error((tick - now) / TICKS_PER_S))
        if tick <= self._guard.oldest_tick:
            raise Rejected("stale")
        if not self._guard.admit(tick, address + body[-_TAG_BYTES:]):
            raise Rejected("replayed")
        return datagram

    def _open(self, address: bytes, body: bytes, tick: int) -> bytes | None:
        """The datagram, if the tag is right for this time."""
        cut = _TIME_BYTES if self._encrypts else len(body) - _TAG_BYTES
        clear, nonce = body[_TIME_BYTES:cut], self._nonce(1 - self._sends, address, tick)
        try:
            return clear + bytes(self._cipher.decrypt(nonce, body[cut:], clear))
        except (self._invalid_tag, ValueError):
            return None

    def _time_in_another_era(self, address: bytes, body: bytes, now: int) -> int | None:
        """A flood of wrong tags must stay cheap, so all rounds are tried only now and then."""
        eras = [self._wrong_era]
        if abs(now - self._searched_at) >= _SEARCH_EVERY_TICKS:
            self._searched_at = now
            eras += range(_ERAS)
        for era in eras:
            tick = era * _TIME_RANGE + int.from_bytes(body[:_TIME_BYTES])
            if self._open(address, body, tick) is not None:
                self._wrong_era = era
                return tick
        return None

    def _now(self) -> int:
        return int(self._clock() * TICKS_PER_S)

    def _nonce(self, direction: int, address: bytes, tick: int) -> bytes:
        return bytes([direction | self._encrypts << 1]) + address + tick.to_bytes(10, signed=True)


def envelope_for(carrier: Carrier, sends: int) -> Envelope:
    """The envelope that a carrier and its keys call for."""
    return (KeyedEnvelope if carrier.security.shared else Envelope)(carrier, sends)


def _clock_error(ahead_s: float) -> str:
    units = (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60))
    unit, unit_s = next(each for each in units if abs(ahead_s) >= 2 * each[1])
    amount = f"{abs(ahead_s) / unit_s:.0f} {unit} {'ahead of' if ahead_s > 0 else 'behind'} ours"
    late = "" if ahead_s > 0 else ", or it was held up that long"
    return f"its sender's clock is {amount}{late}; set both clocks to within 10 minutes"


def _crc(direction: int, data: bytes) -> bytes:
    """The direction counts, so that on a shared channel nobody takes a reply for speech."""
    return crc_hqx(bytes([direction]) + data, 0xFFFF).to_bytes(_CRC_BYTES)
