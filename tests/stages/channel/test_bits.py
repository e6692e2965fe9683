import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.links import random_codes
from thinwire.stages.channel.bits import CRC_POLYNOMIALS, Columns, crc, pack, unpack


@given(st.lists(st.integers(1, 32), min_size=1, max_size=8), st.integers(0, 200))
def test_packing_matches_a_string_of_binary_digits(bits, count):
    rows, columns = random_codes(count, bits), Columns(bits)
    digits = "".join(f"{code:0{n}b}" for row in rows for code, n in zip(row, bits, strict=True))
    packed = pack(columns.join(rows), sum(bits))
    assert packed == np.packbits(np.array(list(digits), np.uint8)).tobytes()
    np.testing.assert_array_equal(columns.part(unpack(packed, sum(bits), count)), rows)


def test_the_header_check_is_crc_8_smbus_inverted():
    assert crc(b"123456789") == 0xF4 ^ 0xFF


@pytest.mark.parametrize("width", CRC_POLYNOMIALS)
@given(data=st.binary(max_size=12))
def test_crc_is_the_inverted_remainder_of_long_division(width, data):
    remainder, divisor = int.from_bytes(data) << width, 1 << width | CRC_POLYNOMIALS[width]
    while remainder.bit_length() > width:
        remainder ^= divisor << (remainder.bit_length() - width - 1)
    assert crc(data, width) == remainder ^ ((1 << width) - 1)
