"""Hearing an entry's bits, and coding a spoken reply."""

from io import BytesIO

import numpy as np
import pytest
import soundfile

from thinwire.cli.demonstration import SENTENCE_CLIP
from thinwire.stages.errors import InputError
from thinwire.station.audio import RATE_HZ, bits_of, wav_of


def test_speech_plays_at_the_time_at_which_it_was_spoken():
    speech, rate_hz = soundfile.read(SENTENCE_CLIP, dtype="float32")
    bits = bits_of(np.concatenate([np.zeros(3 * rate_hz), speech]), rate_hz)
    played, played_hz = soundfile.read(BytesIO(wav_of(bits)))

    def onset_s(samples, rate_hz):
        return np.argmax(abs(samples) > 0.2 * abs(samples).max()) / rate_hz

    assert played_hz == RATE_HZ
    assert onset_s(played, RATE_HZ) == pytest.approx(3 + onset_s(speech, rate_hz), abs=0.3)


def test_silence_is_no_reply():
    with pytest.raises(InputError, match="no speech"):
        bits_of(np.zeros(16000), 16000)
