"""The system's libopencore-amrnb. Frames are as a file stores them: a header octet, then bits."""

import ctypes
import ctypes.util
import os
import sys
import weakref
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from thinwire.stages.codec.telephony.phone_frames import FRAME_SAMPLES
from thinwire.stages.errors import StageError
from thinwire.stages.messages import Array

MODE_7_4 = 4
_LONGEST_FRAME = 32


@cache
def load_library() -> ctypes.CDLL:
    """The library, or an error that says how to get it."""
    try:
        library = _open_library()
    except OSError:
        raise StageError(
            "turning audio into AMR or back needs libopencore-amrnb, which is not installed "
            "(apt install libopencore-amrnb0, or brew install opencore-amr); "
            "the graph amr-bitstream reads 7.4 kbit/s .amr files without it"
        ) from None
    state, number, buffer = ctypes.c_void_p, ctypes.c_int, ctypes.c_char_p
    signatures: list[tuple[Any, object, object]] = [
        (library.Encoder_Interface_init, state, [number]),
        (library.Encoder_Interface_Encode, number, [state, number, buffer, buffer, number]),
        (library.Encoder_Interface_exit, None, [state]),
        (library.Decoder_Interface_init, state, []),
        (library.Decoder_Interface_Decode, None, [state, buffer, buffer, number]),
        (library.Decoder_Interface_exit, None, [state]),
    ]
    for function, result, arguments in signatures:
        function.restype, function.argtypes = result, arguments
    return library


def _open_library() -> ctypes.CDLL:
    names = ["libopencore-amrnb.so.0"]
    if sys.platform == "darwin":  # The system does not search the folders of Homebrew or MacPorts.
        prefixes = (os.environ.get("HOMEBREW_PREFIX"), "/opt/homebrew", "/usr/local", "/opt/local")
        names = [f"{prefix}/lib/libopencore-amrnb.dylib" for prefix in prefixes if prefix]
    for name in names:
        with suppress(OSError):
            return ctypes.CDLL(name)
    # Searching starts other programs, so it comes last.
    return ctypes.CDLL(ctypes.util.find_library("opencore-amrnb") or "opencore-amrnb")


class Encoder:
    """One stream's encoder. With `dtx` it sends no speech frames in pauses."""

    def __init__(self, dtx: bool = False, mode: int = MODE_7_4) -> None:
        self._library, self._mode = load_library(), mode
        self._state = self._library.Encoder_Interface_init(dtx)
        weakref.finalize(self, self._library.Encoder_Interface_exit, self._state)

    def encode(self, pcm: Array) -> list[bytes]:
        """A frame for each row of 160 16-bit samples."""
        # The library overwrites its input, so it gets a copy.
        samples = ctypes.create_string_buffer(2 * FRAME_SAMPLES)
        frame, frames = ctypes.create_string_buffer(2 * _LONGEST_FRAME), []
        for row in pcm:
            samples.raw = row.tobytes()
            size = self._library.Encoder_Interface_Encode(
                self._state, self._mode, samples, frame, 0
            )
            frames.append(frame.raw[:size])
        return frames


class Decoder:
    """One stream's decoder, for any mode. It extrapolates over a no-data frame in speech."""

    def __init__(self) -> None:
        self._library = load_library()
        self._state = self._library.Decoder_Interface_init()
        weakref.finalize(self, self._library.Decoder_Interface_exit, self._state)

    def decode(self, frames: list[bytes]) -> Array:
        """The audio of some frames, with full scale 1."""
        samples, pcm = ctypes.create_string_buffer(2 * FRAME_SAMPLES), bytearray()
        for frame in frames:
            padded = frame.ljust(2 * _LONGEST_FRAME, b"\0")
            self._library.Decoder_Interface_Decode(self._state, padded, samples, 0)
            pcm += samples.raw
        return np.frombuffer(pcm, np.int16) / np.float32(32768)
