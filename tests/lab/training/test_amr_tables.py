import numpy as np
import pytest

from tests.support.calls import needs_amr
from tests.support.speech import CLIPS, DIGITS, VOICES, clip, write_wav
from thinwire.lab.training.amr_tables import code_and_analyse, errors, main
from thinwire.stages.codec.telephony.amr_bits import shipped_tables

pytestmark = needs_amr


def test_the_shipped_tables_fit_voices_that_they_never_heard():
    found = errors(shipped_tables(), code_and_analyse(clip(w, v) for w in DIGITS for v in VOICES))
    assert found["mean spectral distortion, dB"] < 1.7
    assert found["energy, RMS error in dB"] < 3.5
    assert found["adaptive codebook gain, correlation"] > 0.6


def test_the_command_measures_tables_like_the_shipped_ones(tmp_path, capsys):
    rng, lines = np.random.default_rng(0), ["path,text,speaker"]
    speech = np.concatenate([clip(word, voice) for word in DIGITS for voice in VOICES])
    for speaker in range(10):
        coloured = np.convolve(speech[17 * speaker :], [0.5, *rng.normal(0, 0.15, 4)])
        write_wav(tmp_path / f"{speaker}.wav", coloured)
        lines.append(f"{speaker}.wav,digits,{speaker}")
    (tmp_path / "list.csv").write_text("\n".join(lines))
    main([str(tmp_path / "list.csv"), "-o", str(tmp_path / "tables.npz")])
    printed = dict(line.split(": ") for line in capsys.readouterr().out.splitlines())
    assert float(printed["mean spectral distortion, dB"]) < 2
    with np.load(tmp_path / "tables.npz") as fitted:
        shipped = shipped_tables()
        assert {n: fitted[n].shape for n in fitted} == {n: shipped[n].shape for n in shipped}
        for name in ("lsf_middle", "levels_db", "pitch_gain"):  # these voices use most entries
            assert np.corrcoef(fitted[name][0, :-1, 0], shipped[name][0, :-1, 0])[0, 1] > 0.8


def test_too_little_speech_is_refused(tmp_path):
    (tmp_path / "list.csv").write_text(f"path,text,speaker\n{CLIPS}/one/rms.flac,one,rms\n")
    with pytest.raises(SystemExit, match="need 100 s of speech"):
        main([str(tmp_path / "list.csv"), "-o", str(tmp_path / "tables.npz")])
    assert not (tmp_path / "tables.npz").exists()
