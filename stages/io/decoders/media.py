"""What phones and browsers record (M4A, 3GP, WebM and the like), decoded by PyAV."""

import logging
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from thinwire.stages.codec.telephony.amr_audio import frame_decoder
from thinwire.stages.codec.telephony.amr_file import NARROWBAND, WIDEBAND, Band
from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.io.decoders.pcm import Decoded, block_frames, check_shape, warn_truncated
from thinwire.stages.io.decoders.truncation import is_cut_short
from thinwire.stages.messages import Array

INSTALL_ADVICE = "needs PyAV; install Thinwire's 'media' extra"
_TOLERANCE_S = 0.25  # Codecs add and drop a little at the ends, and timestamps jitter.
_LONGEST_GAP_S = 10.0  # A damaged timestamp must not turn into hours of silence.
_AMR_BANDS = {band.codec: band for band in (NARROWBAND, WIDEBAND)}


class _Decoder:
    """Gives a packet's samples, at the rate and with the channels that the first packet had."""

    def __init__(self) -> None:
        self.rate_hz = 0
        self._layout = ""
        self._converters: dict[tuple[str, str, int], Any] = {}

    def decode(self, packet: Any) -> list[Array]:
        import av

        pieces: list[Array] = []
        for frame in packet.decode():
            if not self.rate_hz:
                self.rate_hz, self._layout = frame.sample_rate, frame.layout
            form = frame.format.name, frame.layout.name, frame.sample_rate
            if form not in self._converters:  # A broadcast can go from mono to stereo and back.
                self._converters[form] = av.AudioResampler("fltp", self._layout, self.rate_hz)
            pieces += (part.to_ndarray().T for part in self._converters[form].resample(frame))
        return pieces


class _AmrDecoder:
    """FFmpeg would drop the whole of a packet in which one frame belongs to a pause."""

    def __init__(self, band: Band) -> None:
        self.rate_hz, self._band, self._decoder = band.rate_hz, band, frame_decoder(band)

    def decode(self, packet: Any) -> list[Array]:
        frames, rest = self._band.split(bytes(packet) if packet.size else b"")
        if rest:
            raise ValueError("the packet does not hold whole frames")
        return [self._decoder.decode(frames)[:, None]] if frames else []


def open_media(stream: ByteStream, demuxer: str) -> Decoded | None:
    """The first sound track, or None if it cannot be decoded. `ImportError` without PyAV.

    The demuxer is named because some that FFmpeg might pick follow links to other files.
    """
    import av

    # Before version 19, PyAV refuses a file with a tag that is not UTF-8 unless it is told not to.
    lenient = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    cut = is_cut_short(stream.as_file())
    try:
        container = av.open(stream.as_file(), "r", format=demuxer, **lenient)
    except (av.FFmpegError, OSError):
        return None
    if not container.streams.audio:
        raise InputError(f"{stream.name}: it has no sound track")
    if (codec := container.streams.audio[0].codec_context) is None:
        raise InputError(f"{stream.name}: PyAV has no decoder for its sound track")
    decoder = _AmrDecoder(_AMR_BANDS[codec.name]) if codec.name in _AMR_BANDS else _Decoder()
    pieces = _pieces(stream, container, decoder, cut)
    if (first := next(pieces, None)) is None:
        return None
    check_shape(stream.name, decoder.rate_hz, first.shape[1])
    most = block_frames(decoder.rate_hz, first.shape[1])
    return Decoded(decoder.rate_hz, _gathered(chain([first], pieces), most))


def _pieces(
    stream: ByteStream, container: Any, decoder: _Decoder | _AmrDecoder, cut: bool
) -> Iterator[Array]:
    """Each packet's samples. Silence stands for packets that are damaged or were never sent."""
    import av

    taken_s, missing_s, due_s = 0.0, 0.0, None
    damaged_at_s: list[float] = []
    with container:
        try:
            for packet in container.demux(audio=0):
                if stream.stopped:
                    return
                start_s, length_s = _timing(packet)
                if start_s is not None and due_s is not None and start_s - due_s > _TOLERANCE_S:
                    missing_s += start_s - due_s
                try:
                    pieces = decoder.decode(packet)
                except (av.FFmpegError, ValueError):
                    damaged_at_s.append(taken_s + missing_s)
                    pieces, missing_s = [], missing_s + length_s
                if pieces:
                    length_s = sum(map(len, pieces)) / decoder.rate_hz
                    silent = round(min(missing_s, _LONGEST_GAP_S) * decoder.rate_hz)
                    if silent:
                        yield np.zeros((silent, pieces[0].shape[1]), np.float32)
                    yield from pieces
                    taken_s, missing_s = taken_s + missing_s + length_s, 0.0
                due_s = None if start_s is None else start_s + length_s
        except (av.FFmpegError, OSError, ValueError):
            cut = True
        if cut or missing_s or taken_s < _claimed_s(container) - _TOLERANCE_S:
            warn_truncated(stream, taken_s)
        if silenced := [time_s for time_s in damaged_at_s if time_s < taken_s]:
            message = "%s: damaged packets count as silence (%d, the first at %.2f s)"
            logging.getLogger(__name__).warning(message, stream.name, len(silenced), silenced[0])


def _timing(packet: Any) -> tuple[float | None, float]:
    """When a packet starts, if it says, and how long it claims to last, in seconds."""
    tick_s = float(packet.time_base or 0)
    return None if packet.pts is None else packet.pts * tick_s, (packet.duration or 0) * tick_s


def _gathered(pieces: Iterator[Array], most: int) -> Iterator[Array]:
    held, count = [], 0
    for piece in pieces:
        held.append(piece)
        count += len(piece)
        if count >= most:
            yield np.concatenate(held)
            held, count = [], 0
    if held:
        yield np.concatenate(held)


def _claimed_s(container: Any) -> float:
    """The length that the file states; 0 where FFmpeg only guesses it from the bit rate."""
    track = container.streams.audio[0]
    if container.format.name in ("aac", "mp3"):
        return 0.0
    if track.duration:
        return float(track.duration * track.time_base)
    return (container.duration or 0) / 1e6 if len(container.streams) == 1 else 0.0
