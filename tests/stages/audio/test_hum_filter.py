import numpy as np
import pytest
from scipy.signal import iirnotch

from tests.support.speech import RATE, say
from thinwire.stages.audio.biquads import notch
from thinwire.stages.audio.hum_filter import HumFilter
from thinwire.stages.harness import check_stage, run_stage, utterance
from thinwire.stages.messages import Format

AUDIO = Format("audio", RATE)


def filtered(samples):
    return run_stage(HumFilter(), AUDIO, utterance(samples.astype(np.float32), AUDIO))[1].data


def test_the_notch_is_scipys():
    b, a = iirnotch(50, 50 / 25, RATE)
    np.testing.assert_allclose(notch(50, 25, RATE), [*b, *a[1:]])


@pytest.mark.parametrize(("hz", "low", "high"), [(50, 0, 0.01), (60, 0, 0.01), (200, 0.97, 1.01)])
def test_hum_goes_and_the_voices_band_stays(hz, low, high):
    tone = np.sin(2 * np.pi * hz * np.arange(RATE) / RATE)
    assert low <= np.abs(filtered(tone)[RATE // 4 :]).max() <= high


def test_an_offset_leaves_no_trace_from_the_first_sample():
    speech = say("two")
    np.testing.assert_allclose(filtered(speech + 0.3), filtered(speech), atol=1e-6)
    check_stage(HumFilter(), AUDIO, utterance(speech + 0.3, AUDIO))
