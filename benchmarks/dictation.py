"""Word error behind one Whisper model, for `voice-1`, Codec 2, Opus and no codec."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import soundfile

from benchmarks.error_plot import plot_errors
from benchmarks.report import WordErrors
from benchmarks.speech import WIDEBAND_HZ, in_test_noise, read, resampled, sentences_of
from benchmarks.speech_codecs import after_codec2, after_opus, require_codecs
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.scoring.datagram_link import DatagramLink
from thinwire.lab.scoring.evaluation import evaluate
from thinwire.stages.messages import Array

_PLOT = Path("results/dictation.png")


@dataclass(frozen=True)
class System:
    """Without a codec of its own, it is the dictation graph at its bit rate."""

    name: str
    bit_rate: int | None
    codec: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class Condition:
    """A test set, and what is done to it."""

    name: str
    manifest: str
    settings: dict[str, object] = field(default_factory=dict)
    noise_snr_db: float | None = None
    rate_hz: int = WIDEBAND_HZ
    link: DatagramLink | None = None


OURS = {rate: System("Thinwire", rate) for rate in (200, 400, 600, 800)}
CODEC2 = System("Codec 2", 700, partial(after_codec2, rate_hz=WIDEBAND_HZ, mode="700C"))
CODEC2_1200 = System("Codec 2", 1200, partial(after_codec2, rate_hz=WIDEBAND_HZ, mode="1200"))
OPUS = System("Opus", 6000, after_opus)
UNCODED = System("no codec", None, lambda samples: samples)

READ, CROWD = Condition("`read-test`", "read-test.csv"), Condition("`crowd-test`", "crowd-test.csv")
NOISY = Condition("`read-test` in noise", READ.manifest, noise_snr_db=10)
LANGUAGES = [
    Condition(f"`{code}-test`", f"{code}-test.csv", {"whisper.language": code})
    for code in ("es", "de")
]
NARROWBAND = [replace(test, name=f"{test.name} at 8 kHz", rate_hz=8000) for test in (READ, CROWD)]
LOSSY = [
    Condition(
        f"10 % of {mtu}-byte messages lost",
        READ.manifest,
        {"channel.loss": 0.1},
        link=DatagramLink(mtu),
    )
    for mtu in (51, 200)
]
TABLES = (
    ([*OURS.values(), CODEC2, CODEC2_1200, OPUS, UNCODED], [READ, CROWD]),
    ([OURS[400], OURS[800], CODEC2, OPUS, UNCODED], [NOISY]),
    ([OURS[800], UNCODED], LANGUAGES),
    ([OURS[400]], NARROWBAND),
    ([OURS[400]], LOSSY),
)


def measure(corpus: Path) -> Iterator[WordErrors]:
    require_codecs()
    for systems, conditions in TABLES:
        rows = [
            WordErrors(s.name, s.bit_rate, {c.name: word_error(s, c, corpus) for c in conditions})
            for s in systems
        ]
        if READ in conditions:
            plot_errors(rows, _PLOT)
        yield from rows


def word_error(system: System, condition: Condition, corpus: Path) -> float:
    """The errors for each word that was said, inserted words included."""
    if system.codec:
        plan = load_plan(Path(__file__).with_name("uncoded.yaml"), None, condition.settings)
    else:
        rate = {"voice_encoder.bit_rate": system.bit_rate}
        plan = load_plan("dictation", None, condition.settings | rate)
    with TemporaryDirectory() as folder:
        recordings = []
        for number, item in enumerate(read_manifest(sentences_of(corpus) / condition.manifest)):
            samples = read(item.path, WIDEBAND_HZ)
            if condition.noise_snr_db is not None:
                samples = in_test_noise(samples, corpus, condition.noise_snr_db, number)
            if system.codec:
                samples = system.codec(samples)
            recordings.append(replace(item, path=Path(folder, f"{number}.wav")))
            samples = resampled(samples, WIDEBAND_HZ, condition.rate_hz)
            soundfile.write(recordings[-1].path, samples, condition.rate_hz, "FLOAT")
        return 1 - float(evaluate(plan, recordings, link=condition.link)["word_accuracy"])
