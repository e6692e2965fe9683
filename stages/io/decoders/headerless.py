"""Samples with no header, whose layout the options or the file's extension must give."""

from thinwire.stages.errors import InputError, suggest
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.io.decoders.pcm import (
    SAMPLE_BYTES,
    Decoded,
    PcmFormat,
    check_shape,
    read_samples,
)

_TELEPHONE_HZ = 8000
EXTENSIONS: dict[str, tuple[str, int | None]] = {
    **dict.fromkeys((".ulaw", ".ul", ".mulaw", ".mu", ".ulw", ".pcmu"), ("mulaw", _TELEPHONE_HZ)),
    **dict.fromkeys((".alaw", ".al", ".alw", ".pcma"), ("alaw", _TELEPHONE_HZ)),
    ".sln": ("s16le", _TELEPHONE_HZ),
    **{f".sln{khz}": ("s16le", 1000 * khz) for khz in (12, 16, 24, 32, 48)},
    **dict.fromkeys((".u8", ".ub"), ("u8", None)),
    **{f".{name}": (f"{name}le", None) for name in ("s24", "s32", "f32", "f64")},
}
"""The sample format that SoX, FFmpeg or Asterisk mean by each extension, and its usual rate."""


def check_raw_format(name: str | None) -> None:
    """Refuse a sample format that is not one of ours."""
    if name is not None and name not in SAMPLE_BYTES:
        raise InputError(f"no sample format '{name}'; {suggest(name, SAMPLE_BYTES)}")


def open_raw(stream: ByteStream) -> Decoded | None:
    """The samples, or None if neither the options nor the extension give a sample rate."""
    options = stream.options
    sample_format, usual_hz = EXTENSIONS.get(stream.extension, ("s16le", None))
    if not (rate_hz := options.raw_rate_hz or usual_hz):
        return None
    check_shape(stream.name, rate_hz, options.raw_channels)
    pcm_format = PcmFormat(rate_hz, options.raw_format or sample_format, options.raw_channels)
    return Decoded(rate_hz, read_samples(stream, pcm_format))
