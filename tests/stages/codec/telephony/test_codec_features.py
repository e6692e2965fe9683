import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_toeplitz
from scipy.ndimage import median_filter
from scipy.signal import butter, lfilter, sosfilt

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
from tests.support.speech import RATE, say
from thinwire.stages.codec.telephony.amr_analysis import AmrAnalysis
from thinwire.stages.codec.telephony.amr_encoder import AmrEncoder
from thinwire.stages.codec.telephony.codec_endpointer import CodecEndpointer, levels_db
from thinwire.stages.codec.telephony.codec_features import CodecFeatures
from thinwire.stages.codec.telephony.codec_parameters import CodecParameters, ParameterReader
from thinwire.stages.codec.telephony.gsm_encoder import GsmEncoder
from thinwire.stages.codec.telephony.phone_frames import AMR, GSM
from thinwire.stages.errors import FormatError, ParameterError
from thinwire.stages.frontend.framer import make_window
from thinwire.stages.frontend.predictive.lsp import lsp_to_lpc
from thinwire.stages.harness import check_stage, run_stage
from thinwire.stages.messages import Block, End, EndOfStream, Start

CODERS = [pytest.param(AmrEncoder(), AMR, marks=needs_amr), (GsmEncoder(), GSM)]
SPEECH = say("zero six nine", pause_s=0.1)
FRAMES = len(SPEECH) // 160
LOUD = np.flatnonzero(SPEECH[: FRAMES * 160].reshape(-1, 160).std(axis=1) > 0.02)


def parameters(encoder, codec, samples=SPEECH):
    rows = through(encoder, AUDIO, samples.astype(np.float32)).data
    return through(CodecParameters(), codec.frames, rows).data


def envelope_db(predictor):
    return -20 * np.log10(np.abs(np.fft.rfft([1, *-predictor], 256)))


def distortion_db(rows, codec):
    """From a textbook LP analysis with the coder's own filter and window."""
    if codec == AMR:
        speech = lfilter(*butter(2, 80, "highpass", fs=RATE), SPEECH)
        window, lag_weights = make_window("asymmetric", 240), np.exp(-0.00111 * np.arange(11) ** 2)
        lag_weights[0] = 1.0001
    else:
        speech, window, lag_weights = lfilter([1, -0.86], 1, SPEECH), np.ones(160), 1
    distortions = []
    for n, ours in zip(LOUD, lsp_to_lpc(rows[LOUD, : codec.order]), strict=True):
        frame = speech[: 160 * (n + 1)][-len(window) :] * window
        lags = np.correlate(frame, frame, "full")[len(frame) - 1 :][: codec.order + 1] * lag_weights
        theirs = solve_toeplitz(lags[:-1], lags[1:])
        distortions.append(np.std(envelope_db(ours) - envelope_db(theirs)))
    return np.mean(distortions)


def test_the_analysis_is_the_coders():
    assert distortion_db(through(AmrAnalysis(), AUDIO, SPEECH).data, AMR) < 0.05


@pytest.mark.parametrize(("encoder", "codec"), CODERS)
def test_the_bits_give_the_spectrum(encoder, codec):
    assert distortion_db(parameters(encoder, codec), codec) < 1.7


@needs_sox
@pytest.mark.parametrize(("name", "spread_db"), [("a.amr", 5), ("a.gsm", 3.5)])
def test_the_bits_give_the_level_that_sox_decodes(tmp_path, name, spread_db):
    source = frames_of(path := sox_call(tmp_path / name, SPEECH))
    codec = source.format.detail
    ours = levels_db(ParameterReader(codec).read(rows_in(source.messages())).data, codec)
    audio = sosfilt(butter(4, 180, "highpass", fs=RATE, output="sos"), sox_audio(path))
    errors = (ours - 10 * np.log10(audio.reshape(-1, 160).var(axis=1) + 1e-12))[LOUD]
    assert abs(np.median(errors)) < 2.5
    assert errors.std() < spread_db


@pytest.mark.parametrize(("encoder", "codec"), [*CODERS, (AmrAnalysis(), None)])
def test_the_adaptive_gain_tells_voice_from_noise(encoder, codec):
    def gain(excitation):
        samples = lfilter([0.05], [1, -1.2, 0.8], excitation).astype(np.float32)
        rows = (
            parameters(encoder, codec, samples) if codec else through(encoder, AUDIO, samples).data
        )
        return rows[10:, -5:-3].mean()

    assert gain(np.arange(8000) % 64 == 0) > 1.1
    assert gain(np.random.default_rng(0).normal(0, 0.2, 8000)) < 0.8


@needs_amr
def test_amr_forgets_an_erasure_within_two_frames():
    rows = through(AmrEncoder(), AUDIO, SPEECH).data
    erased = np.isin(np.arange(len(rows)), [0, 20, 21])
    clean = ParameterReader(AMR).read(Block(rows)).data
    damaged = ParameterReader(AMR).read(Block(rows * ~erased[:, None], erased))
    np.testing.assert_array_equal(damaged.erased, erased)
    np.testing.assert_allclose(damaged.data[3:20], clean[3:20])
    np.testing.assert_allclose(damaged.data[24:], clean[24:])


@needs_amr
def test_the_first_frame_of_a_call_has_its_true_energy():
    # Quiet, as the coder's predictor starts from silence and cannot reach a loud level at once.
    noise = np.random.default_rng(0).normal(0, 0.001, 1600).astype(np.float32)
    error = parameters(AmrEncoder(), AMR, noise) - through(AmrAnalysis(), AUDIO, noise).data
    assert abs(error[0, -1] * 10 / np.log(10)) < 4


@given(st.sampled_from([AMR, GSM]), st.integers(0, 2**32))
def test_any_bits_give_a_stable_filter(codec, seed):
    rows = np.random.default_rng(seed).integers(
        1 << np.array(codec.bits), size=(50, len(codec.bits))
    )
    read = ParameterReader(codec).read(Block(rows)).data
    assert np.isfinite(read).all()
    assert (np.diff(read[:, : codec.order], prepend=0, append=np.pi) > 0).all()


@pytest.mark.parametrize("frames", [1, 2, 60])
def test_the_features_follow_the_papers_equations(frames):
    rows = through(AmrAnalysis(), AUDIO, SPEECH).data[10 : 10 + frames]
    features = through(CodecFeatures(), AMR.parameters, rows).data
    midway = (rows[max(frames - 2, 0)] + rows[-1]) / 2
    log_spectrum = -np.log(np.abs(np.fft.rfft([1, *-lsp_to_lpc(midway[None, :10])[0]], 8192)))
    lifter = 1 + 6 * np.sin(np.pi * np.arange(1, 11) / 12)
    fixed_db = rows[:, 12:14] + 10 * np.log10(np.exp(rows[:, 14:]))
    gains = np.column_stack([rows[:, 10:12].ravel(), 0.1 * fixed_db.ravel()])
    assert features.shape == (2 * frames, 13)
    cepstra = 2 * np.fft.irfft(log_spectrum)[1:11]
    np.testing.assert_allclose(features[-2, :10], cepstra * lifter, atol=1e-6)
    np.testing.assert_allclose(features[:, 10:12], median_filter(gains, (5, 1), mode="nearest"))
    np.testing.assert_allclose(features[-2:, 12], [midway[-1], rows[-1, -1]])


def test_wrong_uses_are_refused():
    with pytest.raises(ParameterError, match="odd"):
        CodecFeatures(median=4).negotiate(AMR.parameters)
    with pytest.raises(FormatError, match="codec_parameters"):
        CodecFeatures().negotiate(CodecFeatures().negotiate(AMR.parameters))


def utterances(rows, codec, erased=None):
    stream = [Start(), Block(rows, erased), End(len(rows) / 50), EndOfStream()]
    check_stage(CodecEndpointer(), codec.frames, stream)
    output = run_stage(CodecEndpointer(), codec.frames, stream)[:-1]
    for start, block, end in zip(output[::3], output[1::3], output[2::3], strict=True):
        first, stop = round(50 * start.time_s), round(50 * end.time_s)
        np.testing.assert_array_equal(block.data, rows[first:stop])
    return [(a.time_s, b.time_s) for a, b in zip(output[::3], output[2::3], strict=True)]


@pytest.mark.parametrize("noise", [0, 0.004])
@pytest.mark.parametrize("loss", [0, 0.1])
@pytest.mark.parametrize(
    ("encoder", "codec"), [*CODERS, pytest.param(AmrEncoder(dtx=True), AMR, marks=needs_amr)]
)
def test_the_bits_tell_where_the_words_are(encoder, codec, loss, noise):
    clean, rng = say("four nine one", pause_s=2), np.random.default_rng(2)
    rows = through(encoder, AUDIO, (clean + rng.normal(0, noise, len(clean))).astype("f4")).data
    erased = rng.random(len(rows)) < loss
    spans = utterances(rows * ~erased[:, None], codec, erased)
    loud_s = np.flatnonzero(abs(clean) > 0.1) / RATE
    assert len(spans) == 3
    assert all(end - start < 1.2 for start, end in spans)
    assert np.mean([any(a <= time_s <= b for a, b in spans) for time_s in loud_s]) > 0.97


@pytest.mark.parametrize("erased", [False, True])
def test_a_call_without_speech_frames_has_no_utterance(erased):
    assert utterances(np.zeros((300, 19), int), AMR, np.full(300, erased)) == []
