"""One recording, saved in each of the ways that people have them."""

import io
import struct

import numpy as np
import pytest
import soundfile
import soxr

from tests.support.speech import RATE


def encoded(samples, rate=RATE, format="WAV", subtype=None, **options):
    """The bytes of a file that libsndfile writes, at any rate."""
    if rate != RATE:
        samples = soxr.resample(samples, RATE, rate)
    soundfile.write(buffer := io.BytesIO(), samples, rate, subtype, format=format, **options)
    return buffer.getvalue()


def phone_recording(samples, container, codec, rate=48000, **options):
    """The bytes of a file that FFmpeg writes."""
    av = pytest.importorskip("av")
    with av.open(buffer := io.BytesIO(), "w", format=container, options=options) as file:
        track = file.add_stream(codec, rate=rate, layout="mono")
        frame = av.AudioFrame.from_ndarray(soxr.resample(samples, RATE, rate)[None], "flt", "mono")
        frame.sample_rate, frame.pts = rate, 0
        file.mux([*track.encode(frame), *track.encode(None)])
    return buffer.getvalue()


def claiming(wav, size):
    """A WAV file whose header claims this many bytes of samples."""
    at = wav.index(b"data") + 4
    riff_size = struct.pack("<I", min(size and size + at - 4, 0xFFFFFFFF))
    return wav[:4] + riff_size + wav[8:at] + struct.pack("<I", size) + wav[at + 4 :]


def stereo(left, right):
    return encoded(np.stack([left, right], axis=1))


def hum(count, hz):
    """Mains hum with its first odd harmonic, 30 dB under full scale."""
    phase = 2 * np.pi * hz * np.arange(count) / RATE
    return (0.03 * np.sin(phase) + 0.003 * np.sin(3 * phase)).astype(np.float32)


FORMS = {
    **{
        f"{rate}.wav": lambda x, rate=rate: encoded(x, rate)
        for rate in (8000, 11025, 16000, 22050, 44100, 48000, 96000)
    },
    **{
        f"{subtype}.wav": lambda x, subtype=subtype: encoded(x, subtype=subtype)
        for subtype in ("PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")
    },
    **{
        f"claims-{size:x}.wav": lambda x, size=size: claiming(encoded(x), size)
        for size in (0, 320, 0x7FFFF000, 0xFFFFFFFF)
    },
    "extensible.wav": lambda x: encoded(x, format="WAVEX", subtype="PCM_24"),
    "adpcm.wav": lambda x: encoded(x, 22050, subtype="MS_ADPCM"),
    "rf64.wav": lambda x: encoded(x, format="RF64"),
    "stereo.wav": lambda x: stereo(x, x),
    "left-silent.wav": lambda x: stereo(0 * x, x),
    "right-silent.wav": lambda x: stereo(x, 0 * x),
    "inverted.wav": lambda x: stereo(x, -x),
    "a.flac": lambda x: encoded(x, 16000, "FLAC"),
    "a.ogg": lambda x: encoded(x, 44100, "OGG", "VORBIS"),
    "a.opus": lambda x: encoded(x, 48000, "OGG", "OPUS"),
    "a.mp3": lambda x: encoded(x, 44100, "MP3"),
    "a.aiff": lambda x: encoded(x, 22050, "AIFF"),
    "a.sph": lambda x: encoded(x, 16000, "NIST"),
    "big-endian.sph": lambda x: encoded(x, 16000, "NIST", endian="BIG"),
    "a.au": lambda x: encoded(x, format="AU", subtype="ULAW"),
    "a.caf": lambda x: encoded(x, format="CAF"),
    "a.w64": lambda x: encoded(x, format="W64"),
    "a.m4a": lambda x: phone_recording(x, "ipod", "aac", 44100),
    "a.aac": lambda x: phone_recording(x, "adts", "aac", 44100),
    "a.webm": lambda x: phone_recording(x, "webm", "libopus"),
    "browser.webm": lambda x: phone_recording(x, "webm", "libopus", live="1"),
    "flac-inside.mp3": lambda x: encoded(x, format="FLAC"),
    "wav-inside.raw": encoded,
    "LOUD.WAV": encoded,
    "no extension": encoded,
    "录音 第一.wav": encoded,
}
"""By file name, a function from samples at 8 kHz to the file's bytes."""
