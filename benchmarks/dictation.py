"""Word error behind one Whisper model, for both voice codecs, Codec 2, Opus and no codec.

A rate *on the air* is all the bytes of 51-byte datagrams, headers included, over the whole length
of the recordings. Codec 2 and Opus are heard on whole recordings, but are charged as Thinwire is:
their nominal rate only while the endpointer hears speech, and the same headers.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import soundfile

from benchmarks.error_plot import Point, plot_errors
from benchmarks.phrases import COMMANDS
from benchmarks.report import WordErrors
from benchmarks.speech import WIDEBAND_HZ, in_test_noise, read, resampled, sentences_of
from benchmarks.speech_codecs import after_codec2, after_opus, require_codecs
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.scoring.datagram_link import DatagramLink
from thinwire.lab.scoring.evaluation import evaluate
from thinwire.stages.messages import Array
from thinwire.transports.datagram.format import HEADER_BYTES
from thinwire.transports.datagram.writer import DEFAULT_MTU

_PLOT = Path("results/dictation.png")


@dataclass(frozen=True)
class System:
    """One of Thinwire's graphs at a bit rate, or a function that passes audio through a codec."""

    name: str
    bit_rate: int | None
    codec: str | Callable[[Array], Array]


@dataclass(frozen=True)
class Condition:
    """A test set, and what is done to it."""

    name: str
    manifest: str
    settings: dict[str, object] = field(default_factory=dict)
    noise_snr_db: float | None = None
    rate_hz: int = WIDEBAND_HZ
    mtu: int = DEFAULT_MTU
    only_texts: Sequence[str] = ()


VOICE_2 = {rate: System("voice-2", rate, "voice") for rate in (200, 300, 400, 600, 800)}
VOICE_1 = {rate: System("voice-1", rate, "dictation") for rate in (200, 400, 600, 800)}
CODEC2 = System("Codec 2", 700, partial(after_codec2, rate_hz=WIDEBAND_HZ, mode="700C"))
CODEC2_1200 = System("Codec 2", 1200, partial(after_codec2, rate_hz=WIDEBAND_HZ, mode="1200"))
OPUS = System("Opus", 6000, after_opus)
UNCODED = System("no codec", None, lambda samples: samples)
CURVES = [*VOICE_2.values(), *VOICE_1.values(), CODEC2, CODEC2_1200, OPUS, UNCODED]

READ, CROWD = Condition("`read-test`", "read-test.csv"), Condition("`crowd-test`", "crowd-test.csv")
PLACES = [
    Condition("noise", READ.manifest, noise_snr_db=10),
    *(Condition(name, f"hard-{name}.csv") for name in ("room", "wind", "television")),
    Condition("lone commands", "../speech/nondigits-test.csv", only_texts=COMMANDS),
]
LANGUAGES = [
    Condition(f"`{code}-test`", f"{code}-test.csv", {"whisper.language": code})
    for code in ("es", "de")
]
LINKS = [
    *(replace(test, name=f"{test.name} at 8 kHz", rate_hz=8000) for test in (READ, CROWD)),
    Condition("10 % of datagrams lost", READ.manifest, {"channel.loss": 0.1}),
]
TABLES = (
    ([VOICE_2[400], VOICE_1[400], UNCODED], PLACES),
    ([VOICE_2[800], VOICE_1[800], UNCODED], LANGUAGES),
    ([VOICE_2[400], VOICE_1[400]], LINKS),
)


def measure(corpus: Path) -> Iterator[WordErrors]:
    require_codecs()
    curves = {test.name: list(_curves(test, corpus)) for test in (READ, CROWD)}
    plot_errors(curves, _PLOT)
    for number, system in enumerate(CURVES):
        points = {test: own[number] for test, own in curves.items()}
        errors = {test: point.error for test, point in points.items()}
        rates = {test: point.air_bit_rate for test, point in points.items()}
        yield WordErrors(system.name, system.bit_rate, errors, rates)
    with TemporaryDirectory() as cases:
        subprocess.run([sys.executable, corpus / "../field_cases.py", cases], check=True)
        for systems, conditions in TABLES:
            for system in systems:
                scores = {c.name: figures_of(system, c, corpus, Path(cases)) for c in conditions}
                errors = {name: 1 - own["word_accuracy"] for name, own in scores.items()}
                yield WordErrors(system.name, system.bit_rate, errors)


def _curves(test: Condition, corpus: Path) -> Iterator[Point]:
    speech_share = 1.0
    for system in CURVES:
        figures, air_bit_rate = figures_of(system, test, corpus), None
        if isinstance(system.codec, str):
            speech_share = figures["speech_seconds"] / figures["recording_seconds"]
            air_bit_rate = figures["wire_bit_rate"] * speech_share
        elif system.bit_rate:
            air_bit_rate = system.bit_rate * speech_share * test.mtu / (test.mtu - HEADER_BYTES)
        least, most = figures["word_accuracy_interval"]
        yield Point(system.name, air_bit_rate, 1 - figures["word_accuracy"], 1 - most, 1 - least)


def figures_of(
    system: System, condition: Condition, corpus: Path, cases: Path = Path()
) -> dict[str, Any]:
    """What `evaluate` gives, and the length of the recordings. `cases` has the field cases."""
    link = None
    if isinstance(system.codec, str):
        plan = load_plan(system.codec, None, condition.settings).at_bit_rate(system.bit_rate)
        link = DatagramLink(condition.mtu)
    else:
        plan = load_plan(Path(__file__).with_name("uncoded.yaml"), None, condition.settings)
    with TemporaryDirectory() as folder:
        recordings, seconds = [], 0.0
        for number, item in enumerate(_recordings(condition, corpus, cases)):
            samples = read(item.path, WIDEBAND_HZ)
            seconds += len(samples) / WIDEBAND_HZ
            if condition.noise_snr_db is not None:
                samples = in_test_noise(samples, corpus, condition.noise_snr_db, number)
            if callable(system.codec):
                samples = system.codec(samples)
            recordings.append(replace(item, path=Path(folder, f"{number}.wav")))
            samples = resampled(samples, WIDEBAND_HZ, condition.rate_hz)
            soundfile.write(recordings[-1].path, samples, condition.rate_hz, "FLOAT")
        return evaluate(plan, recordings, link=link) | {"recording_seconds": seconds}


def _recordings(condition: Condition, corpus: Path, cases: Path) -> list[Recording]:
    folder = cases if condition.manifest.startswith("hard-") else sentences_of(corpus)
    listed = read_manifest(folder / condition.manifest)
    return [r for r in listed if not condition.only_texts or r.text in condition.only_texts]
