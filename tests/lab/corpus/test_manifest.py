import csv
import os
import subprocess
import sys
import unicodedata

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from tests.support.recordings import encoded
from tests.support.speech import CLIPS, CORPUS, DIGITS, RATE, needs_corpus
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.corpus.selection import select
from thinwire.lab.corpus.vocabulary import vocabulary_of
from thinwire.stages.errors import InputError
from thinwire.stages.io.sources import read_audio

PLAIN = "path,text,speaker\nclips/a.wav,seven,ann\nclips/b c.wav,four two,bob\n"


@pytest.fixture
def make(tmp_path):
    def make(name, content=""):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    make("clips/a.wav"), make("clips/b c.wav")
    return make


def labels(recordings):
    return [(r.path.name, " ".join(r.words), r.speaker) for r in recordings]


SAVED = {
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "semicolons": PLAIN.replace(",", ";"),
    "Excel's Unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": 'My recordings, May,,\n,,\n"by Ann; and Bob"\n' + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n,,\n \n"),
    "pasted from a page": f"```csv\n{PLAIN}```\n",
    "spaces": PLAIN.replace(",", " , "),
    "headings": PLAIN.replace("path,text,speaker", "File Name,TRANSCRIPT,Speaker ID"),
    "no header": PLAIN.partition("\n")[2],
    "header again": PLAIN.replace("ann\n", "ann\npath,text,speaker\n# more\n"),
    "backslashes": PLAIN.replace("clips/", ".\\clips\\"),
    "case of paths": PLAIN.replace("clips/a.wav", "Clips/A.WAV"),
    "case of words": PLAIN.replace("seven", "SEVEN").replace("four two", '"Four, two."'),
    "numerals": PLAIN.replace("seven", "7.0").replace("four two", "42"),
    "columns": 'n,Speaker,note,Text,Path\n1,ann,"a\nb",seven,clips/a.wav\n'
    "2,bob,caf\xe9,four two,clips/b c.wav,,",
    "code page in a note": PLAIN.replace("\n", ",caf\xe9\n").encode("cp1252"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_manifest_reads_the_same_however_it_was_saved(form, make, tmp_path, caplog):
    assert read_manifest(make("m.csv", SAVED[form]), DIGITS) == [
        Recording(tmp_path / "clips/a.wav", ("seven",), "ann"),
        Recording(tmp_path / "clips/b c.wav", ("four", "two"), "bob"),
    ]
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "vocabulary", "words"),
    [
        ("7", (), "7"),
        ("7", ("sept", "huit"), "7"),
        ("7", ("7", "seven"), "7"),
        ("7 six", (), "7 six"),
        ("7 one", (), "seven one"),
        ("seven", ("7", "8"), "7"),
        ("'007", DIGITS, "zero zero seven"),
        ("10 7", (*DIGITS, "ten"), "10 seven"),
        ("ÉTÉ Berlin", ("Berlin",), "été Berlin"),
        (unicodedata.normalize("NFD", "été"), (), "été"),
        ("上海。 don't", (), "上海 don't"),
    ],
)
def test_words_are_spelled_as_the_vocabulary_has_them(text, vocabulary, words, make):
    (recording,) = read_manifest(make("m.csv", f"path,text\nclips/a.wav,{text}"), vocabulary)
    assert recording.words == tuple(words.split())


@pytest.mark.parametrize(
    ("word", "page"), [("上海", "gbk"), ("привет", "cp1251"), ("été", "cp1252"), ("表", "cp932")]
)
def test_a_code_page_is_settled_by_evidence_or_asked_for(word, page, make):
    make(f"{word}/1.wav")
    told_by_files = make("a.csv", f"path,text\n{word}\\1.wav,{word}".encode(page))
    assert labels(read_manifest(told_by_files)) == [("1.wav", word, "")]
    unclear = make("b.csv", f"path,text\nclips/a.wav,{word}".encode(page))
    assert read_manifest(unclear, [word])[0].words == (word,)
    assert read_manifest(unclear, encoding=page)[0].words == (word,)
    with pytest.raises(InputError, match=r"b.csv:2: not UTF-8.* in cp1252.*--encoding"):
        read_manifest(unclear)


def test_a_guess_at_a_speakers_name_is_announced(make, caplog):
    recordings = read_manifest(make("m.csv", PLAIN.replace("ann", "José").encode("cp1252")))
    assert recordings[0].speaker == "José"
    assert "read as cp1252" in caplog.text


def test_all_missing_files_are_listed_with_their_lines(make):
    with pytest.raises(InputError) as caught:
        read_manifest(make("m.csv", PLAIN + "x.wav,one\n\n,two\nclips,three\n"))
    assert [line.rpartition("m.csv:")[2] for line in str(caught.value).splitlines()] == [
        "4: no such file: x.wav",
        "6: no path",
        "7: no such file: clips",
        "3 of 5 files are missing; paths start at the manifest",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        ("path,text\n", "lists no recordings"),
        ("name,said\nclips/a.wav,one", "no header row"),
        ("path,text,Text\nclips/a.wav,one,two", ":1: two columns"),
        (PLAIN.replace("four two", "four, two"), ":3: more cells than columns"),
        (PLAIN.replace("seven", '"seven'), ":2: a quote is not closed"),
        (PLAIN.replace("ann", "Титу Думеви").encode() + b"\xa0", ":4: not UTF-8 or UTF-16"),
        (b"PK\3\4\0\0", "workbook"),
        ((CLIPS / "one/rms.flac").read_bytes(), "not text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_manifest_is_refused_with_the_cause(content, cause, make):
    with pytest.raises(InputError, match=f"m.csv.*{cause}"):
        read_manifest(make("m.csv", content))


@given(st.lists(st.sampled_from([*b',;"\n\r\0\xe9\\~ a']), max_size=30).map(bytes))
def test_any_rows_give_recordings_or_an_input_error(make, rows):
    try:
        recordings = read_manifest(make("m.csv", PLAIN.encode() + rows))
    except InputError as error:
        assert "m.csv" in str(error)
    else:
        assert len(recordings) == 2


def test_a_folder_for_each_word(make, tmp_path, caplog):
    for name in ("Yes/1.WAV", "7/a.m4a", "turn on/day 2/x.flac", "no/0a7c_nohash_0.wav"):
        make(f"words/{name}")
    for name in ("Yes/._1.WAV", "Yes/Thumbs.db", "_background_noise_/n.wav", "README", "no/y.wv"):
        make(f"words/{name}")
    assert labels(read_manifest(tmp_path / "words", DIGITS)) == [
        ("a.m4a", "seven", ""),
        ("1.WAV", "yes", ""),
        ("0a7c_nohash_0.wav", "no", "0a7c"),
        ("x.flac", "turn on", ""),
    ]
    assert "left out 1 file(s)" in caplog.text


@pytest.mark.parametrize("inner", ["", "recordings/"])
def test_fsdd_names(inner, make, tmp_path):
    make(f"fsdd/{inner}7_ann_0.wav"), make(f"fsdd/{inner}0_van_dyk_12.wav")
    assert labels(read_manifest(tmp_path / "fsdd")) == [
        ("0_van_dyk_12.wav", "zero", "van_dyk"),
        ("7_ann_0.wav", "seven", "ann"),
    ]


def test_a_folder_with_no_labels_says_what_it_should_hold(make, tmp_path):
    with pytest.raises(InputError, match=r"should hold WORD/\*.wav"):
        read_manifest(tmp_path / "clips")


def test_a_kaldi_folder(make, tmp_path):
    index = make("data/train/wav.scp", f"u1 clips/a.wav\nu2\t{tmp_path}/clips/b c.wav\r\n")
    make("data/train/text", "u2 FOUR TWO\nu1 SEVEN\n")
    make("data/train/utt2spk", "u1 ann\nu2 bob\n")
    expected = labels(read_manifest(make("m.csv", PLAIN)))
    assert labels(read_manifest(index.parent)) == labels(read_manifest(index)) == expected


@pytest.mark.parametrize("format", ["WAV", "FLAC", "NIST", "OGG"])
def test_kaldi_segments_give_their_own_samples(format, make):
    call = encoded(np.random.default_rng(0).uniform(-0.5, 0.5, (3 * RATE, 2)), format=format)
    whole, _ = soundfile.read(make("data/call", call), dtype="float32")
    make("data/wav.scp", "r1 call\nunused absent.wav\n")
    make("data/text", "u1 one\nu2 two\nu3 three\nu4 four\n")
    lines = "u1 r1 0 0.5 0\nu2 r1 1.25 2 1\nu3 r1 2.5 -1 0\nu4 r1 2.00 3.3 1\n"
    recordings = read_manifest(make("data/segments", lines).parent)
    expected = [whole[:4000, 0], whole[10_000:16_000, 1], whole[20_000:, 0], whole[16_000:, 1]]
    for recording, samples in zip(recordings, expected, strict=True):
        np.testing.assert_allclose(read_audio(recording.path)[0], samples, atol=1e-6)
    assert select(recordings, {"paths": ["call"], "words": ["two"]}) == recordings[1:2]
    make("data/segments", lines.replace("2.00 3.3", "4 5"))
    with pytest.raises(InputError, match=r"the recording ends at 3\.00 s"):
        read_audio(read_manifest(recordings[0].file.parent)[3].path)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("u1 r2 0 1", "'r2' is not in wav.scp"),
        ("u1 r1 0,5 1", "expected UTTERANCE RECORDING START END"),
        ("u1 r1 1", "expected UTTERANCE"),
        ("u1 r1 2 1", "a segment cannot run from 2 to 1 s"),
        ("u1 r1 0 nan", "a segment cannot run"),
        ("u1 r1 0 1 -1", "there is no channel -1"),
    ],
)
def test_a_wrong_segment_is_named_with_its_line(line, cause, make):
    make("wav.scp", "r1 clips/a.wav\n"), make("text", "u1 one\n")
    with pytest.raises(InputError, match=f"segments:1: {cause}"):
        read_manifest(make("segments", line).parent)


def test_speakers_that_differ_in_case_or_unicode_form_are_one(make, caplog):
    names = ["Jos\u00e9", "jose\u0301", "JOS\u00c9", "Jose"]
    rows = "".join(f"clips/a.wav,one,{name}\n" for name in names)
    recordings = read_manifest(make("m.csv", f"path,text,speaker\n{rows}"))
    assert [recording.speaker for recording in recordings] == ["Jos\u00e9"] * 3 + ["Jose"]
    assert "count as one (2 such in all)" in caplog.text
    assert select(recordings, {"not_speakers": ["jose\u0301"]}) == recordings[3:]


def test_full_width_letters_and_colour_codes_are_read_as_plain_text(make):
    wide = "".join(chr(ord(letter) + 0xFEE0) for letter in "42ann")
    rows = f"clips/a.wav,\x1b[32mseven\x1b[0m,ann\nclips/a.wav,{wide[:2]},{wide[2:]}\n"
    recordings = read_manifest(make("m.csv", f"path,text,speaker\n{rows}"), DIGITS)
    expected = [(("seven",), "ann"), (("four", "two"), "ann")]
    assert [(recording.words, recording.speaker) for recording in recordings] == expected


def test_a_folder_may_hold_telephone_files(make):
    files = [make(f"calls/one/{name}") for name in ("a.al", "b.awb", "c.sln16", "d.ULAW")]
    assert [recording.path for recording in read_manifest(files[0].parents[1])] == files


def test_kaldi_commands_are_not_run_and_all_mistakes_are_listed(make, tmp_path):
    index = make("data/wav.scp", f"u1 touch {tmp_path}/ran |\nu2 clips/a.wav\n")
    make("data/text", "u1 one\nu3 three\n")
    with pytest.raises(InputError, match=r"(?s)text:2: 'u3'.*scp:1: a piped.*scp:2: 'u2'"):
        read_manifest(index)
    assert not (tmp_path / "ran").exists()


@needs_corpus
@pytest.mark.parametrize("name", ["english-train.csv", "words20-test.csv"])
def test_the_corpus_is_read_as_it_is_written(name):
    with (CORPUS / name).open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    expected = [Recording(CORPUS / r["path"], tuple(r["text"].split()), r["speaker"]) for r in rows]
    assert read_manifest(CORPUS / name) == expected


def test_a_graphs_vocabulary_is_what_it_can_say():
    assert set(DIGITS) <= set(vocabulary_of(load_plan("thesis")))
    assert vocabulary_of(load_plan("segments", to_train=True)) == ()
    assert vocabulary_of(load_plan("mfcc")) == ()
    assert set(DIGITS) <= set(vocabulary_of(load_plan("digits", to_train=True)))


def test_a_folder_s_words_do_not_depend_on_the_locale(tmp_path):
    (tmp_path / "开").mkdir()
    (tmp_path / "开/a.wav").touch()
    script = "from thinwire.lab.corpus.manifest import *; print(ascii(read_manifest('.')[0].words))"
    plain_c = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0"}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=plain_c)
    assert printed.decode().strip() == ascii(("开",))
