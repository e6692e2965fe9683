"""The C library beside the Python handset, under the address and undefined-behaviour sanitisers."""

import shutil
import subprocess

import numpy as np
import pytest

from benchmarks.c_library.accuracy import GRAPHS, utterances_in
from benchmarks.c_library.builds import as_raw, build, messages_in, output_of
from tests.support.c_handset import (
    RATE,
    SPEECH,
    STRICT,
    assert_agree,
    from_python,
    hush,
    lengths,
    scene,
    talk,
    tone,
)
from thinwire.stages.messages import Block, End
from thinwire.transports.datagram.writer import DatagramWriter

SENTENCE = scene(hush(0.5), SPEECH, hush(1))
CLICK = np.random.default_rng(1).normal(0, 0.2, 100)


def as_python_would_send(messages, **options):
    """The same codes, through Python's writer."""
    utterances = utterances_in(messages)
    writer = DatagramWriter(utterances[0].codec, utterances[0].bit_rate, **options)
    return [m for u in utterances for item in (Block(u.codes), End()) for m in writer.accept(item)]


@pytest.mark.parametrize("codec", GRAPHS)
@pytest.mark.parametrize("samples", [1, 640, 641, 30_007])
def test_a_button_sends_all_that_is_pushed(from_c, samples, codec):
    raw = scene(talk(2))[: 2 * samples]
    ours = from_c(raw, hands_free=False, codec=codec, bit_rate=800)
    assert lengths(ours) == [-(-samples // 640)]
    assert_agree(ours, from_python(raw, hands_free=False, codec=codec, bit_rate=800))


SCENES = {
    "a sentence": (1, scene(hush(2), SPEECH, hush(1))),
    "the longest pause": (1, scene(hush(0.5), talk(1), hush(0.74), talk(1), hush(1))),
    "a longer pause": (2, scene(hush(0.5), talk(1), hush(0.9), talk(1), hush(1))),
    "a click as the pause ends": (1, scene(hush(0.5), talk(1), hush(0.79), CLICK, hush(1))),
    "speech from the first sample": (1, scene(SPEECH, hush(1))),
    "a clip trimmed to a word": (1, scene(talk(0.503))),
    "a floor that is known late": (1, scene(talk(1.2) + tone(1.2, 200, 310, 570) / 2, hush(1))),
    "an end inside a word": (1, scene(hush(0.5), talk(1.007))),
    "an end inside the pause": (1, scene(hush(0.5), talk(1), hush(0.505))),
    "zeros around the speech": (1, scene(hush(0.2), SPEECH, hush(1), noise=0)),
    "an offset and hum": (1, scene(np.r_[hush(1), SPEECH[:RATE], hush(1)] + tone(3, 50) / 9 + 0.2)),
    "loud hiss": (1, scene(hush(2), SPEECH, hush(1), noise=0.01)),
    "a beep before the speech": (1, scene(hush(1), tone(0.3, 1000), hush(0.1), talk(1), hush(1))),
    "a beep after the speech": (1, scene(hush(1), talk(1), hush(0.3), tone(2, 425), hush(1))),
    "dialling": (0, scene(hush(1), tone(2, 350, 440), *[hush(0.07), tone(0.07, 697, 1209)] * 5)),
    "clicks": (0, scene(*[hush(0.4), CLICK] * 6, hush(0.4))),
    "talk that is cut for its length": (2, scene(hush(0.5), talk(30))),
    "a pause at the cut": (2, scene(hush(0.5), talk(22.35), hush(0.72), talk(1))),
}


@pytest.mark.parametrize("name", SCENES)
def test_hands_free_finds_what_python_finds(from_c, name):
    count, raw = SCENES[name]
    ours = from_c(raw)
    assert len(lengths(ours)) == count
    assert_agree(ours, from_python(raw))


@pytest.mark.parametrize(
    "name",
    ["a longer pause", "a clip trimmed to a word", "a floor that is known late", "dialling"],
)
def test_voice_2_holds_and_drops_the_same_audio(from_c, name):
    count, raw = SCENES[name]
    ours = from_c(raw, codec="voice-2", mtu=22)
    assert len(lengths(ours)) == count
    assert_agree(ours, from_python(raw, codec="voice-2", mtu=22))


@pytest.mark.parametrize("bit_rate", [200, 400, 600, 800])
@pytest.mark.parametrize("mtu", [11, 12, 51])
def test_the_messages_are_pythons(from_c, bit_rate, mtu):
    raws = [scene(talk(frames / 25)) for frames in (23, 1, 2, 6, 7, 24, 47)]
    ours = from_c(*raws, hands_free=False, bit_rate=bit_rate, mtu=mtu)
    assert lengths(ours) == [23, 1, 2, 6, 7, 24, 47]
    assert utterances_in(ours)[0].bit_rate == bit_rate
    assert ours == as_python_would_send(ours, mtu=mtu)


def test_a_stuck_button_goes_on_in_a_new_utterance_and_a_large_mtu_is_capped(from_c):
    ours = from_c(scene(talk(84)), hands_free=False, bit_rate=800, mtu=100_000)
    assert lengths(ours) == [2048, 52]
    assert ours == as_python_would_send(ours, mtu=512)


@pytest.mark.parametrize("hands_free", [False, True])
def test_how_the_audio_is_cut_makes_no_difference(from_c, hands_free):
    whole, *others = (from_c(SENTENCE, hands_free=hands_free, chunk=n) for n in (10**6, 1, 161))
    assert whole
    assert others == [whole, whole]


@pytest.mark.parametrize("codec", GRAPHS)
@pytest.mark.parametrize("hands_free", [False, True])
def test_finishing_leaves_nothing_behind_but_the_next_number(from_c, hands_free, codec):
    raws = scene(talk(1.003)), b"", scene(talk(1.003))
    first, second = utterances_in(from_c(*raws, hands_free=hands_free, codec=codec))
    assert second.number == (first.number + 1) % 128
    assert (first.codes == second.codes).all()


def test_silence_sends_nothing(from_c):
    assert from_c(bytes(10 * RATE), scene(hush(5)), b"") == []


def test_extremes_are_safe_with_the_matrix_product_instrumented_too(from_c, driver, tmp_path):
    folder = shutil.copytree(driver.parent, tmp_path / "build")
    (folder / "matrix.o").unlink()
    program = build(folder, "drive", CFLAGS=STRICT)
    ones, noise = np.ones(RATE // 2), np.random.default_rng(0).choice([-1, 1], RATE // 2)
    extremes = [
        0 * ones,
        ones,
        -ones,
        np.resize([1, -1], RATE // 2),
        noise,
        0 * ones,
        noise / 2**15,
    ]
    raw = as_raw(np.concatenate(extremes))
    assert lengths(from_c(raw, hands_free=False, program=program)) == [88]
    assert lengths(from_c(raw, program=program)) == lengths(from_python(raw))
    loud = as_raw(np.r_[0 * ones, noise, 100 * talk(1)])
    assert_agree(from_c(loud, hands_free=False, program=program), from_python(loud, False))
    ours = from_c(raw + loud, hands_free=False, codec="voice-2", program=program)
    assert lengths(ours) == [138]


def test_an_hour_without_a_pause_is_all_sent_and_the_numbers_wrap(driver):
    raw = scene(hush(0.5)) + scene(talk(60)) * 60
    command = driver, "voice-1", "hands-free", "200", "255", "320", "/dev/stdin"
    sent = messages_in(output_of(*command, data=raw))
    numbers = [message[1] % 128 for message in sent if message[1] >= 128]
    assert len(numbers) > 128
    assert set(np.diff(numbers) % 128) == {1}
    assert sum(len(message) - 4 for message in sent) / 25 == pytest.approx(3600, abs=6)


@pytest.mark.parametrize(
    ("codec", "bit_rate", "mtu", "status"),
    [
        *[("voice-1", bit_rate, 51, 1) for bit_rate in (0, -200, 300, 1000)],
        *[("voice-2", bit_rate, 51, 1) for bit_rate in (-(2**31), 100, 250, 900)],
        *[("voice-1", 400, mtu, 2) for mtu in (0, 10)],
        *[("voice-2", 200, mtu, 2) for mtu in (0, 11, 21)],
    ],
)
def test_a_refused_handset_ignores_audio(driver, codec, bit_rate, mtu, status):
    command = [driver, codec, "button", str(bit_rate), str(mtu), "320", "/dev/stdin"]
    done = subprocess.run(command, input=SENTENCE, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (status, b"", b"")
