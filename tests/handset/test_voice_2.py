"""voice-2 in C beside Python: every bit from the same frames, and nearly every one from audio."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.c_library.accuracy import count_equal_codes, utterances_in
from benchmarks.c_library.builds import HANDSET, build, messages_in, output_of
from tests.support.c_handset import SPEECH, STRICT, from_python, hush, lengths, scene, talk
from thinwire import ThinwireError
from thinwire.graphs.loading.codec_files import shipped_codecs
from thinwire.graphs.runtime.load import shipped_codec_for
from thinwire.stages.codec.neural.context_model import BIT_RATES, LARGEST_VALUE, VALUES
from thinwire.stages.codec.neural.variable_rate import LEVEL, LEVELS, RATE, SKIPPED, ZERO, VoiceCode
from thinwire.stages.messages import Block, End
from thinwire.transports.datagram.format import parse
from thinwire.transports.datagram.writer import DatagramWriter

CODEC = shipped_codec_for(0x83)
ARRAYS = shipped_codecs()["voice-2"].weights.checkpoints["vbr_encoder"].arrays


@pytest.fixture(scope="module")
def packer(driver):
    return build(driver.parent, "pack", CFLAGS=STRICT)


def frames_of(rng, values):
    """Rows of a level, which now and then changes, and the values."""
    levels = rng.integers(LEVELS, size=len(values) + 1)[(rng.random(len(values)) < 0.1).cumsum()]
    return np.column_stack([levels, np.clip(values, -LARGEST_VALUE, LARGEST_VALUE)]).astype(int)


def random_utterances(rng, bit_rate):
    steps = ARRAYS["context_steps"][BIT_RATES.index(bit_rate)]
    values = [
        rng.laplace(size=(60, VALUES)) * rng.choice([0, 30, 100, 400], (60, 1)),
        rng.choice([-LARGEST_VALUE, 0, LARGEST_VALUE], (12, VALUES)),
        rng.integers(-LARGEST_VALUE, LARGEST_VALUE + 1, (8, VALUES)),
        # These lie on and beside the edges between two symbols.
        rng.choice([-1, 1], (8, VALUES)) * (steps // 2 + rng.integers(-1, 2, (8, VALUES))),
        np.full((1, VALUES), LARGEST_VALUE),
        np.full((2, VALUES), -LARGEST_VALUE),
        np.zeros((5, VALUES)),
        *(rng.laplace(0, 80, (count, VALUES)) for count in (1, 3, 6)),
    ]
    return [frames_of(rng, each) for each in values]


def packed_by_c(packer, utterances, bit_rate, mtu, fill=False):
    """The datagrams, and the first frame, the frames and the last flag of each one's run."""
    end = np.full((1, 1 + VALUES), -1)
    data = np.vstack([part for frames in utterances for part in (frames, end)]).astype(np.int16)
    codec = "voice-2-fill" if fill else "voice-2"
    output = output_of(packer, codec, str(bit_rate), str(mtu), data=data.tobytes())
    runs = [tuple(map(int, line.split()[1:])) for line in output.splitlines()[::2]]
    return messages_in(output), runs


def packed_by_python(utterances, bit_rate, mtu, fill=False):
    writer, sent = DatagramWriter(replace(CODEC, code=VoiceCode(ARRAYS, fill)), bit_rate, mtu), []
    for frames in utterances:
        rates = np.full(len(frames), BIT_RATES.index(bit_rate))
        block = Block(np.column_stack([rates, frames[:, 0], frames[:, 1:] + ZERO]))
        sent += writer.accept(block) + writer.accept(End())
    return sent


@pytest.mark.parametrize("bit_rate", BIT_RATES)
@pytest.mark.parametrize(("mtu", "fill"), [(22, False), (23, True), (51, False), (222, True)])
def test_the_same_frames_give_the_same_bits(packer, bit_rate, mtu, fill):
    utterances = random_utterances(np.random.default_rng([bit_rate, mtu]), bit_rate)
    ours, runs = packed_by_c(packer, utterances, bit_rate, mtu, fill)
    assert ours == packed_by_python(utterances, bit_rate, mtu, fill)
    assert max(map(len, ours)) <= mtu
    datagrams = [parse(data, shipped_codec_for) for data in ours]
    assert runs == [(d.first, len(d.frames), d.last) for d in datagrams]


def test_frames_that_surprise_the_model_stay_within_the_allowance(packer):
    rng = np.random.default_rng(0)
    frames = frames_of(rng, rng.choice([-LARGEST_VALUE, LARGEST_VALUE], (40, VALUES)))
    (message,), _ = packed_by_c(packer, [frames], 400, 512)
    assert len(message) <= 4 + 12 + 1.5 * 400 / 8 * 40 / 25
    assert SKIPPED in utterances_in([message])[0].codes[:, RATE]


def test_long_runs_and_utterances_are_cut_where_python_cuts_them(packer):
    rng = np.random.default_rng(0)
    utterances = [frames_of(rng, rng.laplace(0, 20, (2050, VALUES)))]
    ours, runs = packed_by_c(packer, utterances, 200, 100_000)
    assert [frames for _, frames, _ in runs] == [255] * 8 + [8, 2]
    assert ours == packed_by_python(utterances, 200, 512)


@pytest.mark.parametrize("bit_rate", [200, 500, 800])
def test_nearly_every_symbol_from_audio_is_pythons(from_c, bit_rate):
    raw = scene(SPEECH / 30, hush(0.5), SPEECH, talk(1) * 3)
    options = {"hands_free": False, "codec": "voice-2", "bit_rate": bit_rate}
    ours, theirs = utterances_in(from_c(raw, **options)), utterances_in(from_python(raw, **options))
    equal, total = count_equal_codes(ours, theirs)
    assert equal / total > 0.995
    assert len(set(ours[0].codes[:, LEVEL])) > 2
    assert (ours[0].codes[:, LEVEL] == theirs[0].codes[:, LEVEL]).mean() > 0.95


def test_a_short_message_fills_its_datagram(from_c):
    raw = scene(talk(0.5))
    (plain,) = from_c(raw, hands_free=False, codec="voice-2", bit_rate=200, mtu=100)
    (filled,) = from_c(raw, hands_free=False, codec="voice-2-fill", bit_rate=200, mtu=100)
    assert len(plain) < len(filled) <= 100
    assert lengths([filled]) == lengths([plain])


@pytest.mark.parametrize("name", ["history_bias", "rate_bias", "hidden_bias"])
def test_weights_that_could_overflow_32_bits_are_refused(name):
    model_source = runpy.run_path(HANDSET / "tools" / "generate.py")["model_source"]
    huge = np.full_like(ARRAYS[f"context_{name}"], 2**31 - 1)
    with pytest.raises(ThinwireError, match="could overflow"):
        model_source({**ARRAYS, f"context_{name}": huge})
