"""The `voice-1` encoder keeps its budget and its bits, and the decoder makes the most of them."""

import hashlib

import numpy as np
import pytest

from tests.support.sentences import RATE_HZ, codes_of, demo_samples, frames_of, voice_stage
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.codec.neural.mel import WHISPER_BANDS, whisper_log_mel
from thinwire.stages.codec.neural.quantizer import dequantize, quantize
from thinwire.stages.errors import GraphError

FRAME_SAMPLES = 640


def test_the_bits_never_change():
    weights = load_plan("dictation").model.checkpoints["voice_encoder"]
    assert weights.digest == "9116f575a1a11e91886243c447bb50a14c93b3ece57f8251b96bc71b8207d817"
    codes = codes_of(demo_samples(), 800).astype(np.uint8)
    assert hashlib.sha256(codes.tobytes()).hexdigest()[:16] == "0ad0a72048284c5d"


def test_the_encoder_is_within_a_handsets_budget():
    arrays = voice_stage("voice_encoder").stage.learned
    matrices = [array for name, array in arrays.items() if name.endswith("_weights")]
    assert {matrix.dtype for matrix in matrices} == {np.dtype(np.int8)}
    assert sum(array.size for array in arrays.values()) <= 300_000
    assert 25 * sum(matrix.size for matrix in matrices) <= 8_000_000


def test_a_frame_depends_on_only_160_ms_of_what_follows_it():
    samples, known_frames = demo_samples(), 30
    changed = samples.copy()
    changed[known_frames * FRAME_SAMPLES :] = 0.3
    same = (codes_of(samples, 800) == codes_of(changed, 800)).all(axis=1)
    assert same[: known_frames - 4].all()
    assert not same[known_frames - 4 : known_frames].all()


@pytest.mark.parametrize("bit_rate", [200, 400, 600])
def test_each_bit_rate_is_a_prefix_of_the_highest(bit_rate):
    samples = demo_samples()[: 2 * RATE_HZ]
    codes = codes_of(samples, bit_rate)
    assert 8 * codes.size == 2 * bit_rate
    assert np.array_equal(codes, codes_of(samples, 800)[:, : codes.shape[1]])


def test_another_bit_rate_is_refused():
    with pytest.raises(GraphError, match="should be one of 200, 400, 600, 800"):
        load_plan("dictation", settings={"voice_encoder.bit_rate": 500})


def test_every_byte_decodes_to_values_that_give_it_again():
    codes = np.arange(256).repeat(4).reshape(256, 4)
    values = dequantize(codes, np.zeros(256, bool))[:, :12]
    assert np.array_equal(quantize(np.arctanh(values / 1.5)), codes)


def distance_from_speech(frames):
    """The mean error of the loud bands, but for the level and colour that the decoder sets."""
    wanted = whisper_log_mel(demo_samples())
    errors = frames[: len(wanted) - 4, :WHISPER_BANDS] - wanted[:-4]
    errors = np.where(wanted[:-4] > wanted.max() - 1, errors, np.nan)
    errors = errors[:, ~np.isnan(errors).all(axis=0)]
    return np.nanmean(np.abs(errors - np.nanmean(errors, axis=0)))


def test_more_bits_come_nearer_to_the_speech():
    codes = codes_of(demo_samples(), 800)
    low, middle, high = (distance_from_speech(frames_of(codes[:, :size])) for size in (1, 2, 4))
    assert low > middle > high


def test_lost_frames_are_concealed_from_their_neighbours_alone():
    codes = codes_of(demo_samples())
    erased = np.arange(len(codes)) % 2 == 1
    garbled = np.where(erased[:, None], 255 - codes, codes)
    concealed = frames_of(garbled, erased)
    assert np.array_equal(concealed, frames_of(codes, erased))
    assert distance_from_speech(concealed) < 0.7 * distance_from_speech(frames_of(garbled))
