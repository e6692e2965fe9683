"""Frames as whole numbers, whole numbers as bytes, and the checks that guard them."""

from binascii import crc_hqx
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import accumulate

import numpy as np

from thinwire.stages.messages import Array

CRC_POLYNOMIALS = {1: 0x1, 2: 0x3, 3: 0x3, 4: 0x3, 5: 0x05, 6: 0x03, 7: 0x09, 8: 0x07}
"""The polynomial for each number of check bits, without its leading term."""
_CRC16_POLYNOMIAL, _CRC16_PERIOD = 0x1021, 32_767


class Columns:
    """Joins a row of codes into one number, the first column in the top bits, and splits it."""

    def __init__(self, bits: Sequence[int]) -> None:
        self.frame_bits = sum(bits)
        self._type = np.int64 if self.frame_bits < 64 else object
        self._shifts = np.array([self.frame_bits - end for end in accumulate(bits)], self._type)
        self._weights = 1 << self._shifts
        self._masks = np.array([(1 << width) - 1 for width in bits], self._type)

    def join(self, rows: Array) -> list[int]:
        """A number for each row."""
        frames: list[int] = (rows.astype(self._type, copy=False) @ self._weights).tolist()
        return frames

    def part(self, frames: Sequence[int]) -> Array:
        """A row for each number."""
        rows = (np.array(frames, self._type)[:, None] >> self._shifts) & self._masks
        return np.asarray(rows, np.int64)


def pack(values: Iterable[int], bits: int) -> bytes:
    """The values side by side, top bit first, and zeros to fill the last byte."""
    packed, held, count = bytearray(), 0, 0
    for value in values:
        held = held << bits | value
        count += bits
        if count >= 512 and count % 8 == 0:  # Shifting one huge number would take quadratic time.
            packed += held.to_bytes(count // 8)
            held = count = 0
    return bytes(packed) + (held << -count % 8).to_bytes((count + 7) // 8)


def unpack(data: bytes, bits: int, count: int) -> list[int]:
    """The first `count` values of `data`, which must hold that many."""
    values: list[int] = []
    mask = (1 << bits) - 1
    for first in range(0, len(data), 8 * bits):  # Each piece holds 64 values.
        piece = data[first : first + 8 * bits]
        held = int.from_bytes(piece)
        values += [held >> shift & mask for shift in range(8 * len(piece) - bits, -1, -bits)]
    return values[:count]


def crc(data: bytes, width: int = 8) -> int:
    """The remainder of `data`, top bit first and from a zero register, with its bits inverted."""
    table, register = _crc_table(width), 0
    for byte in data:
        register = table[register ^ byte]
    return (register ^ 0xFF) >> (8 - width)


@cache
def _crc_table(width: int) -> bytes:
    polynomial = CRC_POLYNOMIALS[width] << (8 - width)
    table = bytearray()
    for register in range(256):
        for _ in range(8):
            register = (register << 1 & 0xFF) ^ (polynomial if register & 0x80 else 0)
        table.append(register)
    return bytes(table)


def flips_that_explain(data: bytes) -> Iterator[int]:
    """Each bit whose flipping alone would make the CRC-16 at the end of `data` right.

    There is at most one in up to 4,095 bytes, because the CRC repeats every 32,767 bits.
    """
    syndrome, bits = crc_hqx(data, 0xFFFF), 8 * len(data)
    effect = _CRC16_POLYNOMIAL  # This is what flipping the last bit does to the remainder.
    for from_end in range(min(bits, _CRC16_PERIOD)):
        if effect == syndrome:
            yield from range((bits - 1 - from_end) % _CRC16_PERIOD, bits, _CRC16_PERIOD)
            return
        effect = (effect << 1 & 0xFFFF) ^ (_CRC16_POLYNOMIAL if effect & 0x8000 else 0)
