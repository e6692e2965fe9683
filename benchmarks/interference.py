"""How a digit recogniser fares with what a live microphone or a telephone line brings.

python benchmarks/interference.py DIGITS.csv TALK.csv [--graph NAME] [--set ID.PARAM=VALUE ...]

The first manifest gives the recordings that hold only digits, and the second the sentences that
hold none. The signals are made here, and not by the code that makes them for training.
"""

import argparse
import io
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import soundfile
from scipy import signal

import thinwire
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.corpus.vocabulary import DIGIT_WORDS
from thinwire.lab.scoring.error_rates import Transcript, score
from thinwire.stages.audio.augment.noise import read_resampled
from thinwire.stages.messages import Array

RATE_HZ = 8000
DIGITS = {*DIGIT_WORDS.values(), "oh"}
HOMOPHONES = {"to", "too", "for", "won", "ate", "o"}
SHORTEST_SENTENCE_WORDS = 4


def hush(seconds: float) -> Array:
    return np.zeros(round(seconds * RATE_HZ))


def tone(seconds: float, *hz: float) -> Array:
    times_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    return np.asarray(0.15 * np.sin(2 * np.pi * np.outer(times_s, hz)).sum(axis=1))


def cadence(sound: Array, off_s: float) -> Array:
    return np.tile(np.r_[sound, hush(off_s)], 3)


def clicks(count: int) -> Array:
    return np.resize(np.r_[0.5, -0.4, 0.2, hush(0.31)], count)


def buzz(count: int) -> Array:
    return np.asarray(0.02 * signal.sawtooth(2 * np.pi * 100 * np.arange(count) / RATE_HZ))


def by_telephone(samples: Array, subtype: str) -> Array:
    band = signal.butter(4, (300, 3400), "bandpass", fs=RATE_HZ, output="sos")
    soundfile.write(
        file := io.BytesIO(), signal.sosfilt(band, samples), RATE_HZ, subtype, format="WAV"
    )
    return np.asarray(soundfile.read(io.BytesIO(file.getvalue()), len(samples))[0])


def signals() -> Iterator[Array]:
    """Call tones, beeps, DTMF, a buzzer, a siren, clicks, mains buzz and a squelch tail."""
    for hz in ((350, 440), (440, 480), (480, 620), (400, 450), (425,), (1000,), (1400,), (2100,)):
        yield cadence(tone(0.4, *hz), 0.6)
    yield np.concatenate(
        [np.r_[tone(0.1, a, b), hush(0.1)] for a in (697, 852) for b in (1209, 1477)]
    )
    yield np.r_[tone(0.3, 914), tone(0.3, 1371), tone(0.4, 1777)]
    yield cadence(0.1 * np.sign(tone(0.25, 587)), 0.6)
    yield cadence(0.2 * signal.chirp(np.arange(4000) / RATE_HZ, 600, 0.5, 1300), 0.6)
    yield clicks(2 * RATE_HZ)
    yield cadence(5 * buzz(4000), 0.6)
    yield cadence(np.random.default_rng(0).normal(0, 0.1, 1200), 0.6)


def conditions(talk: Sequence[Array]) -> dict[str, Callable[[Array], Array]]:
    rng = np.random.default_rng(0)

    def far_talker(x: Array) -> Array:
        x = np.r_[hush(2), x, hush(2)]
        return np.asarray(
            x + np.resize(talk[int(rng.integers(len(talk)))], len(x)) * 10 ** (-30 / 20)
        )

    return {
        "as recorded": lambda x: x,
        "a beep 150 ms before": lambda x: np.r_[2 * tone(0.3, 1000), hush(0.15), x],
        "a DTMF key straight after": lambda x: np.r_[x, tone(0.15, 941, 1477)],
        "a talker 30 dB down": far_talker,
        "telephone band, mu-law": lambda x: by_telephone(x, "ULAW"),
        "telephone band, GSM 06.10": lambda x: by_telephone(x, "GSM610"),
        "clipped by 20 dB": lambda x: (10 * x).clip(-0.5, 0.5),
        "three clicks a second": lambda x: x + clicks(len(x)),
        "mains buzz": lambda x: np.pad(x, RATE_HZ) + buzz(len(x) + 2 * RATE_HZ),
        "an echo after 120 ms, 15 dB down": lambda x: (
            np.r_[x, hush(0.12)] + 0.18 * np.r_[hush(0.12), x]
        ),
    }


def clips(manifest: str, wanted: Callable[[Sequence[str]], bool]) -> list[tuple[Array, str]]:
    chosen = [item for item in read_manifest(manifest) if wanted(item.words)]
    audio = [read_resampled(item.path, RATE_HZ) for item in chosen]
    return [
        (0.5 * x / np.abs(x).max(), " ".join(r.words)) for x, r in zip(audio, chosen, strict=True)
    ]


def is_talk(words: Sequence[str]) -> bool:
    return len(words) >= SHORTEST_SENTENCE_WORDS and (DIGITS | HOMOPHONES).isdisjoint(words)


def in_a_quiet_room(samples: Array) -> Array:
    samples = np.r_[hush(0.5), samples, hush(0.7)]
    hiss = np.random.default_rng(len(samples)).normal(0, 1e-4, len(samples))
    return np.asarray(samples + hiss, np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("digits")
    parser.add_argument("talk")
    parser.add_argument("--graph", default="digits")
    parser.add_argument("--set", action="append", default=[], metavar="ID.PARAM=VALUE")
    arguments = parser.parse_args()
    graph = thinwire.load(arguments.graph, settings=dict(s.split("=", 1) for s in arguments.set))

    def hear(samples: Array) -> str:
        stream = graph.stream(RATE_HZ)
        results = stream.push(in_a_quiet_room(samples)) + stream.finish()
        return " ".join(result.text for result in results if result.words)

    spoken = clips(arguments.digits, lambda words: bool(words) and DIGITS.issuperset(words))
    talk = [samples for samples, _ in clips(arguments.talk, is_talk)]
    for name, change in conditions(talk).items():
        figures = score([Transcript("", "", text, hear(change(x))) for x, text in spoken])
        print(f"{name}: {100 * figures['word_accuracy']:.1f} % of {figures['words']} words")
    sounds = [gain * sound for sound in signals() for gain in (1, 0.1)]
    for name, wordless in (("sentences", talk), ("signals", sounds)):
        print(f"{name} that give no digit: {sum(not hear(x) for x in wordless)} of {len(wordless)}")


if __name__ == "__main__":
    main()
