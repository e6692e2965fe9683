"""Telling a recording's format from its first bytes. Its name counts only if it has no header."""

import logging
import re
from typing import NamedTuple

from thinwire.stages.codec.telephony.amr_audio import decode_amr
from thinwire.stages.codec.telephony.gsm_file import decode_gsm, is_gsm
from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.io.decoders.headerless import check_raw_format, open_raw
from thinwire.stages.io.decoders.id3 import id3_bytes
from thinwire.stages.io.decoders.media import INSTALL_ADVICE, open_media
from thinwire.stages.io.decoders.mp3_frames import SEARCH_BYTES, holds_mp3_frames
from thinwire.stages.io.decoders.pcm import Decoded
from thinwire.stages.io.decoders.sound_files import open_sound_file
from thinwire.stages.io.decoders.wav import open_wav


class _Container(NamedTuple):
    name: str
    magic: re.Pattern[bytes]
    demuxer: str
    """FFmpeg's name for it."""
    needs_pyav: bool = False
    certain: bool = True
    """False if plain samples could begin the same way."""


def _magic(pattern: bytes) -> re.Pattern[bytes]:
    return re.compile(pattern, re.DOTALL)


_MAX_TAG_BYTES = 1 << 25
_AAC = _Container("AAC", _magic(rb"\xff[\xf0\xf1\xf8\xf9]"), "aac", needs_pyav=True, certain=False)
_MP3 = _Container("MP3", _magic(rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]"), "mp3", certain=False)
_AMR = _Container("AMR", _magic(rb"#!AMR"), "amr", needs_pyav=True)
_CONTAINERS = (
    _Container("FLAC", _magic(rb"fLaC"), "flac"),
    _Container("WAV", _magic(rb"RIFF|RIFX|RF64"), "wav"),
    _Container("Wave64", _magic(rb"riff\x2e\x91"), "w64"),
    _Container("Ogg", _magic(rb"OggS"), "ogg"),
    _Container("AIFF", _magic(rb"FORM....AIF"), "aiff"),
    _Container("NIST SPHERE", _magic(rb"NIST_1A"), "nistsphere"),
    _Container("AU", _magic(rb"\.snd|dns\."), "au"),
    _Container("CAF", _magic(rb"caff"), "caf"),
    _Container("MP3", _magic(rb"ID3[\2-\4]"), "mp3"),
    _MP3,
    _Container("M4A", _magic(rb"....(ftyp|moov|mdat)"), "mov", needs_pyav=True),
    _Container("WebM", _magic(rb"\x1a\x45\xdf\xa3"), "matroska", needs_pyav=True),
    _Container("WMA", _magic(rb"\x30\x26\xb2\x75"), "asf", needs_pyav=True),
    _AMR,
    _AAC,
)
_HEADERLESS_CODECS = {
    ".g722": _Container("G.722", _magic(b""), "g722", needs_pyav=True),
    ".g729": _Container("G.729", _magic(b""), "g729", needs_pyav=True),
}


def decode(stream: ByteStream) -> Decoded:
    """The samples of any recording, with all their channels."""
    check_raw_format(stream.options.raw_format)
    container = _container_of(stream)
    if not (container and container.certain):
        if is_gsm(stream):
            return decode_gsm(stream)
        if stream.extension in _HEADERLESS_CODECS:
            container = _HEADERLESS_CODECS[stream.extension]
        elif raw := open_raw(stream):
            return raw
    decoded = _open(stream, container) if container else None
    if not container and holds_mp3_frames(stream.peek(SEARCH_BYTES)):
        decoded = _open(stream, _MP3._replace(needs_pyav=True))  # Only PyAV searches for frames.
    if container and container.certain and not decoded:
        raise InputError(f"{stream.name}: this {container.name} file is damaged or truncated")
    if not decoded:
        raise InputError(
            f"{stream.name}: not audio in a known format; for raw samples, give their --rate"
        )
    _warn_of_unused_options(stream, decoded)
    return decoded


def _warn_of_unused_options(stream: ByteStream, decoded: Decoded) -> None:
    options, warn = stream.options, logging.getLogger(__name__).warning
    if options.raw_rate_hz and options.raw_rate_hz != decoded.rate_hz:
        warn("%s: its header says %d Hz, so --rate is not used", stream.name, decoded.rate_hz)
    if not options.raw_rate_hz and (options.raw_format or options.raw_channels > 1):
        warn("%s: --raw-format and --raw-channels are not used without --rate", stream.name)


def _container_of(stream: ByteStream) -> _Container | None:
    head = stream.peek(12)
    container = next((known for known in _CONTAINERS if known.magic.match(head)), None)
    if container and (tag_bytes := id3_bytes(head)):
        tagged = stream.peek(min(tag_bytes, _MAX_TAG_BYTES) + 2)[tag_bytes:]
        if _AAC.magic.match(tagged):
            return _AAC._replace(certain=True)
    return container


def _open(stream: ByteStream, container: _Container) -> Decoded | None:
    head = stream.peek(12)
    if head.startswith(b"RIFF") and not b"WAVE".startswith(head[8:]):
        raise InputError(f"{stream.name}: not audio, but another kind of RIFF file")
    if head.startswith((b"RIFF", b"RF64")) and (decoded := open_wav(stream)):
        return decoded
    if not container.needs_pyav and (decoded := open_sound_file(stream)):
        return decoded
    try:
        return decode_amr(stream) if container is _AMR else open_media(stream, container.demuxer)
    except ImportError:
        doubt = "" if container.needs_pyav else "is damaged or "
        raise InputError(
            f"{stream.name}: this {container.name} file {doubt}{INSTALL_ADVICE}"
        ) from None
