"""How well played-back speech is understood by wav2vec 2.0, which the codec never learnt from."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
from transformers import pipeline

from benchmarks.dictation import READ
from benchmarks.report import Figure, WordErrors
from benchmarks.speech import WIDEBAND_HZ, read, sentences_of
from benchmarks.speech_codecs import after_codec2, require_codecs
from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.playback import spoken, with_pauses
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.scoring.error_rates import Transcript, score
from thinwire.stages.messages import Array
from thinwire.stages.recognition.whisper.free_text import FreeText

_RECOGNIZER = "facebook/wav2vec2-base-960h"


def measure(corpus: Path) -> Iterator[Figure | WordErrors]:
    require_codecs()
    recordings = read_manifest(sentences_of(corpus) / READ.manifest)
    errors = partial(_word_error, pipeline("automatic-speech-recognition", _RECOGNIZER), recordings)
    for graph in ("voice", "dictation"):
        plan, began_s = load_plan(graph), process_time()
        ours = [_played_back(plan, item.path) for item in recordings]
        speed = sum(map(len, ours)) / WIDEBAND_HZ / (process_time() - began_s)
        yield Figure(f"coding and playing back with {plan.codec.name}", speed, "times real time")
        yield WordErrors(plan.codec.name, 400, errors(ours))
    uncoded = [read(item.path, WIDEBAND_HZ) for item in recordings]
    yield WordErrors(
        "Codec 2", 700, errors([after_codec2(x, WIDEBAND_HZ, "700C") for x in uncoded])
    )


def _played_back(plan: Plan, path: Path) -> Array:
    utterances = spoken(plan, open_input(plan, path))
    return np.concatenate([np.zeros(WIDEBAND_HZ // 10, np.float32), *with_pauses(utterances, 1)])


def _word_error(
    recognize: Callable[[Array], dict[str, str]],
    recordings: Sequence[Recording],
    audio: Sequence[Array],
) -> dict[str, float]:
    normalize = FreeText("en").normalize
    transcripts = [
        Transcript(str(r.path), r.speaker, normalize(r.text), normalize(recognize(x)["text"]))
        for r, x in zip(recordings, audio, strict=True)
    ]
    return {f"{READ.name}, played to wav2vec 2.0": 1 - score(transcripts)["word_accuracy"]}
