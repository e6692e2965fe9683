import io
import os
import struct
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st

from tests.support.calls import needs_sox
from tests.support.recordings import FORMS, claiming, encoded, phone_recording
from tests.support.speech import RATE, say
from thinwire.stages.codec.telephony.amr_file import read_amr
from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream, open_stream
from thinwire.stages.io.decoders.pcm import SAMPLE_BYTES, decode_samples
from thinwire.stages.io.downmix import downmix
from thinwire.stages.io.read_options import ReadOptions
from thinwire.stages.io.sources import decode_audio, open_audio, read_audio
from thinwire.stages.messages import Block, End, EndOfStream

SPEECH = say("four two seven", pause_s=0.3)
WAV = encoded(SPEECH)
SAMPLES = soundfile.read(io.BytesIO(WAV), dtype="float32")[0]
ID3 = b"ID3\3\0\0\0\0\1\2" + bytes(130)
needs_pipes = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")


@pytest.fixture
def saved(tmp_path):
    def save(data, name="clip.wav"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


@pytest.fixture
def pipe(tmp_path):
    """A named pipe's path, and a file that writes into it."""
    os.mkfifo(path := tmp_path / "pipe")
    with os.fdopen(os.open(path, os.O_RDWR), "wb", buffering=0) as writer:
        yield path, writer


def likeness(samples, rate):
    """The best correlation with the speech, as codecs add a delay, and the gain there."""
    ours = soxr.resample(samples, rate, RATE)
    size = 1 << 16
    best = np.fft.irfft(np.fft.rfft(ours, size) * np.fft.rfft(SPEECH, size).conj()).max()
    return best / np.linalg.norm(ours) / np.linalg.norm(SPEECH), best / (SPEECH @ SPEECH)


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_speech_with_no_warning(name, saved, caplog, capfd):
    samples, rate = read_audio(saved(FORMS[name](SPEECH), name))
    correlation, gain = likeness(samples, rate)
    assert samples.dtype == np.float32
    assert correlation > 0.96
    assert gain == pytest.approx(1, abs=0.06)
    assert len(samples) / rate == pytest.approx(len(SPEECH) / RATE, abs=0.1)
    assert not caplog.text + capfd.readouterr().err


@pytest.mark.parametrize(
    ("name", "subtype"),
    list(
        zip(
            SAMPLE_BYTES,
            ["PCM_U8", "PCM_16", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"],
            strict=True,
        )
    ),
)
def test_samples_decode_as_libsndfile_does(name, subtype):
    layout = {"format": "RAW", "subtype": subtype, "endian": "BIG" if "be" in name else "LITTLE"}
    data = bytes(range(256)) if SAMPLE_BYTES[name] == 1 else encoded(SPEECH, **layout)
    expected, _ = soundfile.read(
        io.BytesIO(data), dtype="float32", samplerate=RATE, channels=1, **layout
    )
    np.testing.assert_array_equal(decode_samples(data, name), expected)


@pytest.mark.parametrize("start", [b"\xff\xff", b"\xff\xfb", b"\xff\xf1"])
def test_raw_samples_are_not_mistaken_for_mp3(start, saved, capfd):
    path = saved(start + WAV[46:], "clip.pcm")
    source = open_audio(path, ReadOptions(16000))
    assert source.format.rate_hz == 16000
    np.testing.assert_array_equal(np.concatenate(list(source.blocks))[1:], SAMPLES[1:])
    with pytest.raises(InputError, match=r"clip.pcm: not audio .* --rate"):
        read_audio(path)


@needs_sox
@pytest.mark.parametrize("kind", ["amr-nb", "gsm"])
def test_a_phone_codecs_file_is_decoded_as_sox_does(kind, saved, caplog):
    def sox(data, *arguments):
        return subprocess.run(["sox", *arguments], input=data, capture_output=True).stdout

    coded = sox(WAV, "-t", "wav", "-", "-t", kind, "-")
    expected = np.frombuffer(sox(coded, "-t", kind, "-", "-t", "f32", "-"), np.float32)
    assert len(expected) >= len(SPEECH) - 160
    np.testing.assert_allclose(read_audio(saved(coded))[0], expected, atol=1e-4)
    assert not caplog.text


def test_raw_options_that_cannot_apply_are_pointed_out(saved, caplog):
    with pytest.raises(InputError, match="no sample format 'ulaw'"):
        open_audio(saved(WAV), ReadOptions(RATE, "ulaw"))
    open_audio(saved(WAV), ReadOptions(raw_format="mulaw"))
    assert "not used without --rate" in caplog.text


def test_amr_files_that_were_joined_stay_in_step(saved):
    frame = b"\x24" + bytes(range(1, 19)) + b"\x50"
    rows = np.concatenate(list(read_amr(open_stream(saved((b"#!AMR\n" + frame * 3) * 2)))))
    assert rows.tolist() == [[*range(1, 19), 5]] * 6


def test_a_header_overrules_a_stated_rate(saved, caplog):
    assert open_audio(saved(WAV), ReadOptions(16000)).format.rate_hz == RATE
    assert "header says 8000 Hz" in caplog.text


@pytest.mark.parametrize(
    "data",
    [
        WAV + b"LIST\5\0\0\0INFOx\0" + b"id3 \2\0\0\0ab",
        WAV + b"TAG" + b"x" * 125,
        WAV[:36] + b"JUNK\3\0\0\0abc\0" + WAV[36:],
        WAV[:36] + b"JUNK\3\0\0\0abc" + WAV[36:],
        claiming(WAV, 321),
        encoded(SPEECH[:5000]) + encoded(SPEECH[5000:]),
    ],
    ids=["trailer", "tag", "padded chunk", "unpadded chunk", "stale odd size", "joined"],
)
def test_wav_gives_all_its_samples_and_nothing_else(data, saved, caplog):
    np.testing.assert_array_equal(read_audio(saved(data))[0], SAMPLES)
    assert not caplog.text


@pytest.mark.parametrize("name", ["a.flac", "a.ogg", "a.opus", "a.mp3"])
def test_compressed_files_that_were_joined_are_all_read(name, saved, caplog, capfd):
    tag = ID3 if name == "a.mp3" else b""
    parts = [tag + FORMS[name](samples) for samples in (SPEECH, SPEECH[:9000], SPEECH[5000:])]
    expected = np.concatenate([read_audio(saved(part))[0] for part in parts])
    np.testing.assert_array_equal(read_audio(saved(b"".join(parts)))[0], expected)
    assert not caplog.text + capfd.readouterr().err


@pytest.mark.parametrize("format", ["WAV", "FLAC"])
def test_a_joined_recording_at_another_rate_is_not_dropped_in_silence(format, saved, caplog):
    data = encoded(SPEECH, format=format) + encoded(SPEECH, 16000, format)
    np.testing.assert_allclose(read_audio(saved(data))[0], SPEECH, atol=1e-4)
    assert "clip.wav: a further recording follows" in caplog.text


@pytest.mark.parametrize(
    "place",
    [lambda low: low, lambda low: low & 0xFFFFFF, lambda low: low << 8],
    ids=["low", "low with no sign", "high"],
)
def test_24_bits_in_four_bytes_are_read_wherever_they_lie(place, saved):
    low = np.random.default_rng(0).integers(-(1 << 23), 1 << 23, 5000, np.int32)
    wav = encoded(place(low), subtype="PCM_32")
    samples, _ = read_audio(saved(wav[:34] + struct.pack("<H", 24) + wav[36:]))
    np.testing.assert_array_equal(samples, low / 2**23)


def test_rf64_is_read_by_its_long_size_or_without_one(saved, caplog):
    rf64 = encoded(SAMPLES, format="RF64", subtype="FLOAT")
    for data in (rf64 + b"LIST\4\0\0\0INFO", rf64[:20] + bytes(24) + rf64[44:]):
        np.testing.assert_array_equal(read_audio(saved(data))[0], SAMPLES)
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "change"),
    [("a.aac", lambda data: ID3 + data), ("adpcm.wav", lambda data: claiming(data, 0))],
    ids=["AAC with a tag", "compressed WAV that claims nothing"],
)
def test_what_libsndfile_cannot_read_goes_to_pyav(name, change, saved):
    pytest.importorskip("av")
    assert likeness(*read_audio(saved(change(FORMS[name](SPEECH)))))[0] > 0.96


@pytest.mark.parametrize("chunk", [b"", b"JUNK\xff\xff\xff\x7f"], ids=["zeros", "huge chunk"])
def test_a_wav_header_that_leads_nowhere_is_not_followed_to_the_end(chunk, saved):
    with saved(WAV[:36] + chunk + bytes(1 << 20)).open("rb", buffering=0) as file:
        stream = ByteStream("clip.wav", file)
        with pytest.raises(InputError, match="header is truncated or damaged"):
            decode_audio(stream)
        assert file.tell() < 10_000


def test_flac_of_unknown_length_is_read_whole(saved, caplog):
    flac = bytearray(encoded(SPEECH, format="FLAC"))
    flac[22:26] = bytes(4)
    np.testing.assert_allclose(read_audio(saved(flac))[0], SPEECH, atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize("id3", [b"", ID3], ids=["bare", "ID3"])
def test_mp3_with_no_length_tag_is_read_whole(id3, saved, caplog, capfd):
    """Its first frames are large, so that a guess from their size falls far short."""
    noise = np.random.default_rng(0).normal(0, 0.2, RATE).astype(np.float32)
    mp3 = encoded(np.concatenate([noise, np.zeros(8 * RATE), SPEECH]), 44100, "MP3")
    samples, rate = read_audio(saved(id3 + mp3[mp3.index(b"\xff\xfb", 4) :]))
    assert len(samples) / rate == pytest.approx(9 + len(SPEECH) / RATE, abs=0.1)
    assert not caplog.text + capfd.readouterr().err


@pytest.mark.parametrize("rate_hz", [8000, 22050, 44100])
def test_mp3_that_begins_in_the_middle_of_a_frame(rate_hz, saved):
    pytest.importorskip("av")
    samples, rate = read_audio(saved(encoded(SPEECH, rate_hz, "MP3")[50:]))
    assert rate == rate_hz
    assert len(samples) / rate == pytest.approx(len(SPEECH) / RATE, abs=0.25)
    assert np.sum(samples**2) / rate == pytest.approx(np.sum(SPEECH**2) / RATE, rel=0.1)


@pytest.mark.parametrize("seed", range(20))
def test_random_bytes_are_not_mistaken_for_mp3(seed, saved):
    with pytest.raises(InputError, match="not audio in a known format"):
        read_audio(saved(np.random.default_rng(seed).bytes(20_000)))


@pytest.mark.parametrize(
    "name",
    [
        "8000.wav",
        "adpcm.wav",
        *(
            f"a.{x}"
            for x in ("flac", "ogg", "opus", "mp3", "aiff", "sph", "au", "caf", "w64", "webm")
        ),
    ],
)
def test_a_truncated_file_gives_what_is_there_and_a_warning(name, saved, caplog):
    data = FORMS[name](np.tile(SPEECH, 3))
    whole, _ = read_audio(saved(data, name))
    part, _ = read_audio(saved(data[: len(data) * 7 // 10 + 1], name))
    assert 0.5 < len(part) / len(whole) < 0.8
    np.testing.assert_allclose(part[:-2000], whole[: len(part) - 2000], atol=1e-4)
    assert f"{name}: truncated" in caplog.text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "it is empty"),
        (encoded(SPEECH[:0]), "it is empty"),
        (encoded(SPEECH[:0]) + b"LIST\4\0\0\0INFO", "it is empty"),
        (encoded(SPEECH[:0], format="AIFF"), "it is empty"),
        (b"path,text\n" * 99, "not audio"),
        (b"RIFF\0\0\0\0WEBP" + bytes(99), "not audio"),
        (WAV[:30], "header is truncated"),
        (WAV[:24] + struct.pack("<I", 0) + WAV[28:], "sample rate of 0 Hz"),
        (WAV[:22] + struct.pack("<H", 0) + WAV[24:], "0 channels"),
        (b"fLaC" + bytes(99), "FLAC file is damaged"),
        (encoded(np.full(99, np.inf), subtype="FLOAT"), "NaN or infinite"),
        (encoded(np.full(99, 1e300), subtype="DOUBLE"), "NaN or infinite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_cause(data, cause, saved):
    with pytest.raises(InputError, match=f"clip.wav: .*{cause}"):
        read_audio(saved(data))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        open_audio(tmp_path / "absent")
    with pytest.raises(InputError, match="it is a folder"):
        open_audio(tmp_path)
    with pytest.raises(InputError, match="name is empty"):
        open_audio("")


def test_the_stream_ends_in_order_before_nan_is_reported(saved):
    samples, messages = SPEECH.copy(), []
    samples[4000:4003] = np.nan
    with pytest.raises(InputError, match=r"NaN .*\(3, the first at 0.50 s\)"):
        messages.extend(open_audio(saved(encoded(samples, subtype="FLOAT"))).messages())
    assert messages[-2:] == [End(len(SPEECH) / RATE), EndOfStream()]
    blocks = [message.data for message in messages if isinstance(message, Block)]
    np.testing.assert_array_equal(np.concatenate(blocks), np.nan_to_num(samples))


def test_without_pyav_the_message_says_what_to_install(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match="M4A file needs PyAV; install Thinwire's 'media' extra"):
        open_audio(saved(b"\0\0\0\x1cftypM4A " + bytes(99)))


def test_an_m4a_that_lost_its_index_is_called_damaged(saved):
    with pytest.raises(InputError, match="M4A file is damaged or truncated"):
        open_audio(saved(phone_recording(SPEECH, "ipod", "aac")[:5000]))


@given(st.sampled_from(["WAV", "FLAC", "AIFF", "NIST", "AU"]), st.data())
def test_a_damaged_header_gives_samples_or_an_input_error(saved, format, choose):
    data = bytearray(encoded(SPEECH[:3000], format=format))
    for at, byte in choose.draw(st.lists(st.tuples(st.integers(4, 60), st.integers(0, 255)))):
        data[at] = byte
    try:
        samples, _ = read_audio(saved(data))
    except InputError as error:
        assert "clip.wav" in str(error)
    else:
        assert np.isfinite(samples).all()


@needs_pipes
@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0xFFFFFFFF, len(WAV) - 44])
def test_wav_from_a_pipe_is_given_as_it_arrives(size, pipe, caplog):
    (path, writer), data = pipe, claiming(WAV, size)
    writer.write(data[:245])
    blocks = iter(open_audio(path).blocks)
    np.testing.assert_array_equal(next(blocks), SAMPLES[:100])
    writer.write(data[245:])
    writer.close()
    np.testing.assert_array_equal(np.concatenate(list(blocks)), SAMPLES[100:])
    assert not caplog.text


@needs_pipes
@pytest.mark.parametrize("name", ["a.flac", "a.m4a", "adpcm.wav"])
def test_a_compressed_file_comes_through_a_pipe(name, pipe, saved):
    (path, writer), data = pipe, FORMS[name](SPEECH[:8000])
    writer.write(data)
    stream = open_stream(path)
    writer.close()
    samples = np.concatenate(list(decode_audio(stream).blocks))
    np.testing.assert_array_equal(samples, read_audio(saved(data))[0])


@needs_pipes
def test_stopping_ends_a_silent_pipe_with_no_warning(pipe, caplog):
    (path, writer), options = pipe, ReadOptions()
    writer.write(WAV[:244])
    source = open_audio(path, options)
    threading.Timer(0.05, options.stop.set).start()
    assert list(source.messages())[-2:] == [End(100 / RATE), EndOfStream()]
    assert not caplog.text


@pytest.mark.parametrize("format", ["WAV", "FLAC"])
def test_memory_does_not_grow_with_length(format, saved):
    def peak_bytes(minutes):
        path = saved(encoded(np.zeros(minutes * 60 * RATE, np.int16), format=format))
        tracemalloc.start()
        assert sum(len(block) for block in open_audio(path).blocks) == minutes * 60 * RATE
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(15) < 1.2 * peak_bytes(1)


@given(st.sets(st.integers(1, len(SPEECH) - 1), max_size=6), st.sampled_from([1, 0, -1, -0.5]))
def test_the_mix_does_not_depend_on_the_cuts(cuts, gain):
    noise = np.random.default_rng(0).normal(0, 1e-3, (len(SPEECH), 2))
    channels = (SPEECH[:, None] * [1, gain] + noise).astype(np.float32)
    pieces = np.concatenate(list(downmix(np.split(channels, sorted(cuts)), RATE)))
    np.testing.assert_allclose(pieces, np.concatenate(list(downmix([channels], RATE))), atol=1e-6)
    assert likeness(pieces, RATE)[0] > 0.99


def test_two_speakers_on_their_own_channels_are_both_kept():
    channels = np.zeros((2 * len(SPEECH), 2), np.float32)
    channels[: len(SPEECH), 0] = channels[len(SPEECH) :, 1] = SPEECH
    for half in np.split(np.concatenate(list(downmix([channels], RATE))), 2):
        assert likeness(half, RATE)[0] > 0.99
