"""What AMR and GSM share: 20 ms frames of 8 kHz audio, and the parameters that they stand for.

A frame travels as a row of codes, an octet to a column. A row of zeros that is not erased is a
pause in which the coder sent no speech; no real frame is all zeros.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thinwire.stages.errors import FormatError
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.messages import Array, Block, Detail, Format
from thinwire.stages.stage import Stage

RATE_HZ = 8000.0
FRAME_SAMPLES = 160
SUBFRAMES = 4
FRAME_RATE_HZ = RATE_HZ / FRAME_SAMPLES
LEAST_POWER = 1e-11  # This is under the noise of 16-bit samples.
GAIN_COLUMNS = 4
READ_OCTETS = 8192
LOST = -1
"""What a file's reader fills the row of a lost frame with."""


@dataclass(frozen=True)
class PhoneCodec(Detail):
    """The `detail` of a stream of a coder's frames, or of their parameters."""

    name: str
    order: int
    preemphasis: float
    """The k of the filter 1 - k/z that the coder applies before its analysis."""
    bits: tuple[int, ...]

    @property
    def frames(self) -> Format:
        """The format of its bitstream."""
        return Format("codes", FRAME_RATE_HZ, len(self.bits), RATE_HZ, bits=self.bits, detail=self)

    @property
    def parameters(self) -> Format:
        """The format of the rows that `parameter_rows` makes."""
        width = self.order + GAIN_COLUMNS + 1
        return Format("features", FRAME_RATE_HZ, width, RATE_HZ, energy=True, detail=self)


AMR = PhoneCodec("AMR 7.4", 10, 0.0, (8,) * 18 + (4,))
GSM = PhoneCodec("GSM 06.10", 8, 0.86, (4,) + (8,) * 32)


def codec_of(source: Format) -> PhoneCodec:
    """The coder whose frames a stream holds."""
    if not isinstance(source.detail, PhoneCodec) or source != source.detail.frames:
        raise FormatError("takes the frames of an amr_encoder or a gsm_encoder")
    return source.detail


def without_speech(block: Block) -> Array:
    """True for each frame that was erased or never sent."""
    return np.asarray(block.erased_rows() | ~block.data.any(axis=1))


def warn_if_cut(stream: ByteStream, left_over: bytes) -> None:
    """Say so if a file ended inside a frame."""
    if left_over and not stream.stopped:
        logging.getLogger(__name__).warning("%s: its last frame is cut short", stream.name)


def to_pcm(samples: Array) -> Array:
    """Each whole frame as a row of 16-bit samples."""
    whole = samples[: len(samples) - len(samples) % FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES)
    return np.asarray(np.rint(whole.clip(-1, 32767 / 32768) * 32768), np.int16)


def read_fields(octets: Array, fields: Sequence[Sequence[int]]) -> Array:
    """A column for each field, given as its bits' positions in a row, the top bit first."""
    bits = np.unpackbits(octets.astype(np.uint8), axis=1)
    weights = np.zeros((bits.shape[1], len(fields)), np.float32)
    for column, positions in enumerate(fields):
        weights[list(positions), column] = 2 ** np.arange(len(positions))[::-1]
    return np.asarray(bits @ weights, np.int64)


def parameter_rows(lsfs: Array, pitch_gains: Array, code_powers: Array, power: Array) -> Array:
    """Join LSFs, each subframe's pitch gain and fixed codebook power, and the residual's power.

    After the LSFs come Kim and Cox's adaptive codebook gain for each half frame, their fixed
    codebook gain in dB for each, and the log of the power. The fixed gain is relative to that
    power, so a concealer that fades the power fades the gain too.
    """
    power = power[:, None] + LEAST_POWER
    adaptive = np.square(pitch_gains).reshape(-1, 2, 2).sum(axis=2)
    fixed = code_powers.reshape(-1, 2, 2).sum(axis=2) + LEAST_POWER
    return np.hstack([lsfs, adaptive, 10 * np.log10(fixed / power), np.log(power)])


class PhoneFramer(Stage):
    """A stage that takes 8 kHz audio 20 ms at a time, the last frame filled with silence."""

    reads = ("audio",)

    def code(self, pcm: Array) -> Array:
        """A row for each row of 160 16-bit samples."""
        raise NotImplementedError

    def negotiate(self, *sources: Format) -> Format:
        output = super().negotiate(*sources)
        if sources[0].rate_hz != RATE_HZ:
            raise FormatError("takes audio at 8000 Hz; put a resampler before it")
        return output

    def start(self) -> None:
        self._held: Array = np.zeros(0, np.float32)

    def process(self, block: Block) -> Block | None:
        samples = np.concatenate([self._held, block.data])
        pcm = to_pcm(samples)
        self._held = samples[pcm.size :]
        return Block(self.code(pcm)) if len(pcm) else None

    def flush(self) -> Block | None:
        return self.process(Block(np.zeros(-len(self._held) % FRAME_SAMPLES, np.float32)))
