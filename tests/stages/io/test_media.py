"""Phones' recordings with pauses that were not sent, damaged packets and several channels."""

import ctypes
import io
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from tests.support.calls import needs_amr, needs_sox, sox_audio, sox_call
from tests.support.recordings import phone_recording
from tests.support.speech import RATE, say
from thinwire.stages.codec.telephony import amr_library
from thinwire.stages.codec.telephony.amr_file import NARROWBAND, WIDEBAND
from thinwire.stages.errors import InputError
from thinwire.stages.io.read_options import ReadOptions
from thinwire.stages.io.sources import open_audio, read_audio

av = pytest.importorskip("av")

SPEECH = say("four two", pause_s=1)
# This is SPEECH as libvo-amrwbenc codes it at 12.65 kbit/s with DTX, which sox cannot write.
WIDEBAND_CALL = Path(__file__).with_name("four-two.awb")


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "clip").write_bytes(data)
        return tmp_path / "clip"

    return save


@pytest.fixture(params=[NARROWBAND, WIDEBAND], ids=["AMR", "AMR-WB"])
def call(request, tmp_path):
    """The band, a file with DTX, and what sox hears in it."""
    if request.param is NARROWBAND:
        path = sox_call(tmp_path / "a.amr", SPEECH)
        return NARROWBAND, path, sox_audio(path)
    done = subprocess.run(["sox", WIDEBAND_CALL, "-t", "f32", "-"], capture_output=True)
    return WIDEBAND, WIDEBAND_CALL, np.frombuffer(done.stdout, np.float32)


def assert_same_speech(ours, theirs, rate_hz):
    """Two decoders need not agree on samples, but they must on the level of each 100 ms."""
    assert len(ours) == len(theirs)
    size = int(rate_hz) // 10
    levels = [x[: len(x) // size * size].reshape(-1, size).std(axis=1) for x in (ours, theirs)]
    assert levels[1].max() > 0.03
    np.testing.assert_allclose(*levels, rtol=0.25, atol=0.003)


def remuxed(data, container, change):
    """The file with the packets that `change` makes of its own."""
    with av.open(io.BytesIO(data)) as source, av.open(out := io.BytesIO(), "w", container) as file:
        track = file.add_stream_from_template(source.streams.audio[0], opaque=True)
        for content, start, length in change([p for p in source.demux() if p.size]):
            packet = av.Packet(content)
            packet.stream, packet.time_base = track, source.streams.audio[0].time_base
            packet.pts, packet.dts, packet.duration = start, start, length
            file.mux(packet)
    return out.getvalue()


@needs_sox
def test_an_amr_file_goes_on_after_a_pause(call, caplog):
    band, path, theirs = call
    assert_same_speech(read_audio(path)[0], theirs, band.rate_hz)
    assert not caplog.text


@needs_sox
@pytest.mark.parametrize("library", [True, False], ids=["library", "PyAV alone"])
def test_a_3gp_file_goes_on_after_a_pause(call, library, saved, monkeypatch, caplog):
    band, path, theirs = call
    data = remuxed(
        path.read_bytes(), "3gp", lambda packets: [(bytes(p), p.pts, p.duration) for p in packets]
    )
    if not library:
        monkeypatch.setattr(amr_library, "load_library", amr_library.load_library.__wrapped__)
        monkeypatch.setattr(amr_library, "_open_library", lambda: ctypes.CDLL("absent"))
    assert_same_speech(read_audio(saved(data))[0], theirs, band.rate_hz)
    assert not caplog.text


@needs_sox
@pytest.mark.parametrize("order", ["big", "little"], ids=["RFC 4867", "FFmpeg"])
def test_each_channel_of_an_amr_file_is_decoded(call, order, saved):
    band, path, _ = call
    magic, body = path.read_bytes().split(b"\n", 1)
    frames = b"".join(b"\x7c" + frame for frame in band.split(body)[0])
    alone, _ = read_audio(path)
    stereo = saved(magic + b"_MC1.0\n" + (2).to_bytes(4, order) + frames)
    both = np.concatenate(list(open_audio(stereo, ReadOptions(channel="each")).blocks))
    np.testing.assert_array_equal(both[:, 1], alone)
    assert np.abs(both[:, 0]).max() < 0.01


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"#!AMR_MC1.0\n\0\0\0\0\x7c", "0 channels"), (b"#!AMR-W", "header is truncated")],
)
def test_a_bad_amr_header_is_named(data, cause, saved):
    with pytest.raises(InputError, match=cause):
        read_audio(saved(data))


@pytest.mark.parametrize("container", ["ipod", "adts"])
def test_a_bad_aac_packet_costs_only_itself(container, saved, caplog):
    data = phone_recording(SPEECH, container, "aac")
    whole, rate_hz = read_audio(saved(data))
    with av.open(io.BytesIO(data)) as file:
        bad = list(file.demux())[20]
    first, stop = bad.pos + 7 * (container == "adts"), bad.pos + bad.size
    mended, _ = read_audio(saved(data[:first] + b"\x55" * (stop - first) + data[stop:]))
    assert_same_speech(mended, whole, rate_hz)
    assert "damaged packets count as silence (1, the first at 0.4" in caplog.text
    assert "truncated" not in caplog.text


def test_a_gap_in_the_timestamps_is_a_pause(saved, caplog):
    def without_the_middle(packets):
        kept = (p for p in packets if not Fraction(18, 10) < p.pts * p.time_base < Fraction(23, 10))
        return [(bytes(p), p.pts, p.duration) for p in kept]

    data = phone_recording(SPEECH, "webm", "libopus")
    samples, rate_hz = read_audio(saved(remuxed(data, "webm", without_the_middle)))
    assert len(samples) / rate_hz == pytest.approx(len(SPEECH) / RATE, abs=0.03)
    assert not caplog.text


def test_a_recording_may_change_its_rate(saved, caplog):
    parts = [phone_recording(SPEECH, "adts", "aac", rate) for rate in (48000, 24000)]
    samples, rate_hz = read_audio(saved(b"".join(parts)))
    assert len(samples) / rate_hz == pytest.approx(2 * len(SPEECH) / RATE, abs=0.2)
    assert not caplog.text


def test_a_tag_that_is_not_utf_8_does_no_harm(saved):
    data = phone_recording(SPEECH, "ipod", "aac")
    assert b"Lavf" in data
    odd = data.replace(b"Lavf", b"\xff\xe9\xe8\xff")
    np.testing.assert_array_equal(read_audio(saved(odd))[0], read_audio(saved(data))[0])


@needs_amr
def test_homebrews_library_is_found(tmp_path, monkeypatch):
    amr_library.load_library()
    maps = Path("/proc/self/maps").read_text().split() if sys.platform == "linux" else pytest.skip()
    (link := tmp_path / "lib" / "libopencore-amrnb.dylib").parent.mkdir()
    link.symlink_to(next(name for name in maps if "libopencore-amrnb" in name))
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setenv("HOMEBREW_PREFIX", str(tmp_path))
    assert str(link) in repr(amr_library.load_library.__wrapped__())
