"""Recognising an MP3 that begins in the middle of a frame, as a saved stream or a cut file does."""

import re

SEARCH_BYTES = 8192  # The longest frame has 1,441 bytes.
# Other data can look like one header by chance, but not like so many in a row.
_FRAMES_IN_A_ROW = 4
_HEADER = re.compile(rb"\xff(?=[\xe2\xe3\xf2\xf3\xfa\xfb])")
_KBITS_MPEG_1 = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_KBITS_MPEG_2 = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_RATES_HZ = (44_100, 48_000, 32_000, 0)


def holds_mp3_frames(head: bytes) -> bool:
    """Whether these bytes hold Layer III frames of which each ends where the next begins."""
    return any(_begins_a_run(head, found.start()) for found in _HEADER.finditer(head))


def _begins_a_run(head: bytes, at: int) -> bool:
    opening = head[at : at + 2]
    for _ in range(_FRAMES_IN_A_ROW):
        header = head[at : at + 3]
        if len(header) < 3 or header[:2] != opening or not (length := _frame_bytes(header)):
            return False
        at += length
    return True


def _frame_bytes(header: bytes) -> int:
    # Version 3 is MPEG-1. Version 2 has half its sample rates, and version 0 a quarter.
    version = header[1] >> 3 & 3
    kbits = (_KBITS_MPEG_1 if version == 3 else _KBITS_MPEG_2)[header[2] >> 4]
    rate_hz = _RATES_HZ[header[2] >> 2 & 3] // {3: 1, 2: 2, 0: 4}[version]
    if not kbits or not rate_hz:
        return 0
    samples, padding = 1152 if version == 3 else 576, header[2] >> 1 & 1
    return samples * 125 * kbits // rate_hz + padding
