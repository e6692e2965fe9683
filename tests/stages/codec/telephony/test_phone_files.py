from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.calls import (
    AUDIO,
    frames_of,
    needs_amr,
    needs_sox,
    rows_in,
    sox_audio,
    sox_call,
    through,
)
from tests.support.speech import CLIPS, say, write_wav
from thinwire.stages.codec.telephony import amr_file
from thinwire.stages.codec.telephony.amr_audio import decode_amr
from thinwire.stages.codec.telephony.amr_decoder import AmrDecoder
from thinwire.stages.codec.telephony.amr_encoder import AmrEncoder
from thinwire.stages.codec.telephony.amr_file import MAGIC
from thinwire.stages.codec.telephony.gsm_encoder import GsmEncoder
from thinwire.stages.codec.telephony.gsm_file import decode_gsm
from thinwire.stages.codec.telephony.phone_files import open_frames
from thinwire.stages.codec.telephony.phone_frames import AMR, GSM
from thinwire.stages.errors import FormatError, InputError
from thinwire.stages.io.byte_stream import open_stream
from thinwire.stages.messages import Block, End, Format

SPEECH = b"\x24" + bytes(range(1, 19)) + b"\x70"
DAMAGED = b"\x20" + SPEECH[1:]
SID, NO_DATA, SPEECH_LOST = b"\x44" + b"\x55" * 5, b"\x7c", b"\x74"


def as_16_bits(samples):
    return (np.rint(samples[: len(samples) // 160 * 160] * 32768) / 32768).astype(np.float32)


def written(tmp_path, content):
    (tmp_path / "call").write_bytes(content)
    return tmp_path / "call"


@needs_sox
@needs_amr
@pytest.mark.parametrize(
    ("name", "encoder"), [("a.amr", AmrEncoder(dtx=True)), ("a.gsm", GsmEncoder())]
)
def test_our_encoders_give_the_frames_that_sox_writes(tmp_path, name, encoder):
    speech = as_16_bits(say("four two"))
    theirs = rows_in(frames_of(sox_call(tmp_path / name, speech)).messages())
    np.testing.assert_array_equal(through(encoder, AUDIO, speech).data, theirs.data)
    assert theirs.erased is None


@needs_sox
@needs_amr
@pytest.mark.parametrize(("name", "mode"), [("a.gsm", 0), *(("a.amr", n) for n in range(8))])
def test_files_decode_to_what_sox_hears(tmp_path, name, mode):
    path = sox_call(tmp_path / name, say("six two", pause_s=2), mode)
    decoded = (decode_amr if name == "a.amr" else decode_gsm)(open_stream(path))
    np.testing.assert_array_equal(np.concatenate(list(decoded.blocks))[:, 0], sox_audio(path))


@needs_amr
def test_the_decoder_stage_gives_the_speech_back_5_ms_late():
    speech = as_16_bits(say("nine", pause_s=0.1))
    decoded = through(AmrDecoder(), AMR.frames, through(AmrEncoder(), AUDIO, speech).data).data
    assert len(decoded) == len(speech)
    # Differences leave out the lowest harmonics, whose phase the coder's filters turn.
    assert np.corrcoef(np.diff(decoded[40:]), np.diff(speech[:-40]))[0, 1] > 0.7


@pytest.mark.parametrize("octets_at_once", [1, 7, 8192])
def test_losses_are_told_from_pauses(tmp_path, monkeypatch, octets_at_once):
    monkeypatch.setattr(amr_file, "READ_OCTETS", octets_at_once)
    frames = [NO_DATA, SPEECH, NO_DATA, DAMAGED, SPEECH_LOST, SPEECH, SID, NO_DATA, SPEECH]
    rows = rows_in(frames_of(written(tmp_path, MAGIC + b"".join(frames))).messages())
    assert np.flatnonzero(rows.erased).tolist() == [2, 3, 4]
    assert np.flatnonzero(rows.data.any(axis=1)).tolist() == [1, 5, 8]
    assert rows.data[1].tolist() == [*range(1, 19), 7]


@pytest.mark.parametrize(
    ("frame", "complaint"),
    [
        (b"\x3c" + bytes(31), r"mode 12\.2 kbit/s at 0\.04 s.*decode it to audio"),
        (b"\x04" + bytes(12), r"mode 4\.75 kbit/s"),
        (b"\x64", r"damaged at 0\.04 s"),
    ],
)
def test_what_precedes_a_frame_that_cannot_be_read_is_kept(tmp_path, frame, complaint):
    source, seen = frames_of(written(tmp_path, MAGIC + 2 * SPEECH + frame + SPEECH)), []
    with pytest.raises(InputError, match=complaint):
        seen.extend(source.messages())
    assert len(rows_in(seen).data) == 2
    assert End(0.04) in seen


def test_a_cut_file_is_read_with_a_warning(tmp_path, caplog):
    source = frames_of(written(tmp_path, MAGIC + SPEECH + SPEECH[:9]))
    assert len(rows_in(source.messages()).data) == 1
    assert "cut short" in caplog.text


def test_a_bare_header_is_called_empty(tmp_path):
    with pytest.raises(InputError, match="no frames"):
        list(frames_of(written(tmp_path, MAGIC)).messages())


@needs_sox
def test_a_gsm_frame_without_its_signature_is_erased(tmp_path):
    content = bytearray(sox_call(tmp_path / "a.gsm", say("one")).read_bytes())
    content[33 * 2] = content[33 * 50] = 0
    path = written(tmp_path, content)
    assert np.flatnonzero(rows_in(frames_of(path).messages()).erased).tolist() == [2, 50]
    (audio,) = decode_gsm(open_stream(path)).blocks
    assert np.flatnonzero(~audio.reshape(-1, 160).any(axis=1)).tolist() == [2, 50]


@needs_sox
def test_gsm_that_opens_in_digital_silence_is_recognised(tmp_path):
    assert frames_of(sox_call(tmp_path / "a.gsm", np.zeros(8000))).format == GSM.frames


def test_other_files_are_left_unread(tmp_path):
    assert frames_of(CLIPS / "one" / "rms.flac") is None
    assert frames_of(write_wav(tmp_path / "a.wav", say("one"))) is None
    assert frames_of(written(tmp_path, b"\xd5" * 3300)) is None  # A-law silence
    assert frames_of(written(tmp_path, b"#!AMR-WB\n" + bytes(99))) is None
    stream = open_stream(written(tmp_path, MAGIC + SPEECH))
    assert open_frames(stream, [GSM.frames]) is None
    assert stream.read(99) == MAGIC + SPEECH


@given(st.binary(max_size=300))
def test_any_bytes_give_frames_or_a_clear_error(tmp_path, content):
    with suppress(InputError):
        for message in frames_of(written(tmp_path, MAGIC + content)).messages():
            if isinstance(message, Block):
                assert ((message.data >= 0) & (message.data < 1 << np.array(AMR.bits))).all()


def test_the_coders_take_telephone_audio_only():
    with pytest.raises(FormatError, match="resampler"):
        GsmEncoder().negotiate(Format("audio", 16000))
