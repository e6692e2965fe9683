import csv
import struct
from dataclasses import replace

import kaldiio
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.commands import thinwire
from tests.support.front_ends import through_graph
from tests.support.speech import CLIPS, clip, say, write_wav
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.feature_files import save_features
from thinwire.lab.features import choose_stage, extract
from thinwire.stages.errors import GraphError, InputError, OutputError

SIX, TWO = CLIPS / "six" / "rms.flac", CLIPS / "two" / "slt.flac"


def save(output, *files, graph="mfcc", stage=None, settings=None):
    plan = load_plan(graph, settings=settings)
    stage_id = choose_stage(plan, stage)
    save_features(output, list(map(str, files)), lambda name: extract(plan, name, stage_id))
    return output


def mfcc(word="six", voice="rms"):
    return through_graph("mfcc", clip(word, voice)).astype(np.float32)


def read_csv(path):
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    return header, np.array(rows, float)


def test_npy(tmp_path):
    rows = np.load(save(tmp_path / "six.NPY", SIX))
    assert rows.dtype == np.float32
    assert_allclose(rows, mfcc(), atol=1e-5)


def test_csv_loses_no_digit(tmp_path):
    header, table = read_csv(save(tmp_path / "six.csv", SIX))
    assert header == ["utterance", "time_s", "erased", *(f"v{n}" for n in range(1, 13)), "energy"]
    assert_array_equal(table[:, 3:].astype(np.float32), np.load(save(tmp_path / "six.npy", SIX)))
    assert_allclose(table[:, 1], np.arange(len(table)) / 100)


def test_htk(tmp_path):
    raw = save(tmp_path / "six.htk", SIX).read_bytes()
    assert struct.unpack(">iihh", raw[:12]) == (len(mfcc()), 100_000, 52, 73)  # USER_E
    assert_allclose(np.frombuffer(raw[12:], ">f4").reshape(-1, 13), mfcc(), atol=1e-5)


@pytest.mark.parametrize("name", ["all.ark", "all.scp"])
def test_kaldiio_reads_the_archive_and_its_index(tmp_path, name):
    spaced = write_wav(tmp_path / "a 数字.wav", clip("one"))
    for _ in range(2):  # the second time replaces both files
        save(tmp_path / name, TWO, SIX, spaced)
    expected = {"a_数字": mfcc("one"), "rms": mfcc(), "slt": mfcc("two", "slt")}
    archive, index = str(tmp_path / "all.ark"), str(tmp_path / "all.scp")
    for read in (dict(kaldiio.load_ark(archive)), kaldiio.load_scp(index)):
        assert list(read) == list(expected)
        for key, rows in expected.items():
            assert_allclose(read[key], rows, atol=1e-5)


def test_folders_tell_like_names_apart(tmp_path):
    archive = save(tmp_path / "all.ark", SIX, CLIPS / "two" / "rms.flac")
    assert list(dict(kaldiio.load_ark(str(archive)))) == ["six-rms", "two-rms"]
    with pytest.raises(OutputError, match="share its key"):
        save(archive, SIX, SIX)


def test_a_list_of_recordings_is_not_replaced_by_an_index(tmp_path):
    (tmp_path / "wav.scp").write_text("six six.wav\n")
    with pytest.raises(OutputError, match="something other"):
        save(tmp_path / "wav.ark", SIX)
    assert (tmp_path / "wav.scp").read_text() == "six six.wav\n"


def test_a_bad_file_leaves_the_earlier_archive_whole(tmp_path):
    save(tmp_path / "all.ark", SIX)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=r"z\.wav"):
        save(tmp_path / "all.ark", TWO, tmp_path / "z.wav")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_recording_shorter_than_a_frame(tmp_path, caplog):
    short = write_wav(tmp_path / "short.wav", clip("six")[:50])
    assert np.load(save(tmp_path / "short.npy", short)).shape == (0, 13)
    assert "no rows" in caplog.text
    assert dict(kaldiio.load_ark(str(save(tmp_path / "s.ark", short))))["short"].shape == (0, 0)


def test_mixed_sample_rates_get_a_warning_unless_resampled(tmp_path, caplog):
    wide = write_wav(tmp_path / "wide.wav", clip("six"), 16000)
    save(tmp_path / "all.ark", SIX, wide, settings={"resampler.enabled": True})
    assert not caplog.text
    save(tmp_path / "all.ark", SIX, wide)
    assert "differ in sample rate" in caplog.text


def test_audio_and_codes_are_rows_too(tmp_path):
    audio = np.load(save(tmp_path / "audio.npy", SIX, stage="source"))
    assert_array_equal(audio, soundfile.read(SIX, dtype="float32", always_2d=True)[0])
    codes = np.load(save(tmp_path / "codes.npy", SIX, graph="thesis", stage="vq_encoder"))
    assert codes.dtype.kind == "i"
    assert 0 <= codes.min() < codes.max() < 256


def test_csv_marks_utterances_times_and_erasures(tmp_path, caplog):
    two_words = write_wav(tmp_path / "two.wav", say("six two", pause_s=1.0))
    lossy = {"graph": "thesis", "stage": "vq_decoder", "settings": {"channel.loss": 0.4}}
    _, table = read_csv(save(tmp_path / "two.csv", two_words, **lossy))
    assert set(table[:, 0]) == {1, 2}
    assert table[0, 1] == pytest.approx(1.0, abs=0.3)
    assert table[table[:, 0] == 2][0, 1] == pytest.approx(2 + len(clip("six")) / 8000, abs=0.3)
    assert not caplog.text
    save(tmp_path / "two.npy", two_words, **lossy)
    assert f"{table[:, 2].sum():.0f} rows were erased" in caplog.text


def test_the_default_stage_is_the_last_with_features():
    assert choose_stage(load_plan("thesis")) == "cepstrum"
    assert choose_stage(load_plan("segments")) == "segments"
    assert choose_stage(load_plan("plp", settings={"deltas.enabled": True})) == "deltas"


@pytest.mark.parametrize(
    ("stage", "why"), [("dtw", "recognize"), ("packetizer", "encode"), ("lps", "did you mean")]
)
def test_stages_without_rows_are_refused(stage, why):
    with pytest.raises(GraphError, match=why):
        choose_stage(load_plan("thesis"), stage)


@pytest.mark.parametrize(
    ("name", "files", "why"),
    [("x.wav", 1, "should end in"), ("x.npy", 2, "one recording"), ("no/x.ark", 1, "folder")],
)
def test_a_bad_output_is_refused_before_any_reading(tmp_path, name, files, why):
    with pytest.raises(OutputError, match=why):
        save(tmp_path / name, *["absent.wav"] * files)


def test_rows_too_wide_for_htk(tmp_path):
    wide = replace(extract(load_plan("plp"), SIX, "plp"), rows=np.zeros((1, 8192), np.float32))
    with pytest.raises(OutputError, match="8191"):
        save_features(tmp_path / "x.htk", ["x"], lambda _: wide)
    assert not list(tmp_path.iterdir())


def test_what_else_an_htk_header_cannot_hold(tmp_path, caplog):
    plain = extract(load_plan("plp"), SIX, "plp")

    def write(rate_hz=100, count=1):
        rows = np.broadcast_to(np.float32(0), (count, 1))
        changed = replace(plain, rows=rows, format=replace(plain.format, rate_hz=rate_hz))
        save_features(tmp_path / "x.htk", ["x"], lambda _: changed)

    with pytest.raises(OutputError, match="2,147,483,647 rows"):
        write(count=1 << 31)
    with pytest.raises(OutputError, match="214 s apart, not 300 s"):
        write(rate_hz=1 / 300)
    assert not list(tmp_path.iterdir())
    write(rate_hz=44100)
    assert "its header says 44053 rows a second" in caplog.text


def test_a_recording_is_not_written_over(tmp_path):
    soundfile.write(recording := tmp_path / "six.htk", clip("six"), 8000)  # HTK holds audio too
    with pytest.raises(OutputError, match="one of the inputs"):
        save(recording, recording)


def test_a_bitstream_gives_the_stages_after_its_encoder(tmp_path):
    thinwire("encode", SIX, "--graph", "thesis", "-o", coded := tmp_path / "six.tw")
    direct, decoded = (np.load(save(tmp_path / "x.npy", f, graph="thesis")) for f in (SIX, coded))
    assert_array_equal(decoded, direct)
    with pytest.raises(InputError, match="follows 'plp'"):
        save(tmp_path / "x.npy", coded, graph="thesis", stage="plp")


def test_the_command_reads_raw_samples_from_a_pipe(tmp_path):
    options = "--graph", "plp", "--set", "plp.order=8", "--stage", "plp", "--rate", 8000
    raw = soundfile.read(SIX, dtype="int16")[0].tobytes()
    thinwire("features", "-", *options, "-o", tmp_path / "x.npy", stdin=raw)
    expected = through_graph("plp", clip("six"), {"plp.order": 8}, until="plp")
    assert_allclose(np.load(tmp_path / "x.npy"), expected, atol=1e-5)
