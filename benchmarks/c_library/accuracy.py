"""The C handset beside the Python one: their word error rates, and how many codes are equal.

python -m benchmarks.c_library.accuracy [--codec NAME] MANIFEST ...
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import thinwire
from benchmarks.c_library.builds import as_raw, build, messages_in, output_of
from benchmarks.speech import read
from thinwire.graphs.runtime.load import load_plan, shipped_codec_for
from thinwire.graphs.runtime.readers import Readers
from thinwire.graphs.runtime.recognition import recognize_utterance
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.scoring.error_rates import Transcript, score
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.recognition.whisper.free_text import FreeText
from thinwire.transports.datagram.reassembler import Reassembler
from thinwire.transports.datagram.utterance import Utterance

GRAPHS = {"voice-1": "dictation", "voice-2": "voice"}
"""The graph that sends each of the library's codecs."""

_HEADINGS = """\
| test set | word errors from Python, % | word errors from C, % | equal codes, % |
|---|---|---|---|"""


def utterances_in(messages: Sequence[bytes]) -> list[Utterance]:
    reassembler = Reassembler(shipped_codec_for)
    return [u for m in messages for u in reassembler.feed(None, m, 0.0)] + reassembler.flush()


def count_equal_codes(ours: Sequence[Utterance], theirs: Sequence[Utterance]) -> tuple[int, int]:
    """How many codes are equal in the same place of the same utterance, and how many there are."""
    equal = 0
    for one, other in zip(ours, theirs, strict=False):
        frames = min(len(one.codes), len(other.codes))
        equal += int((one.codes[:frames] == other.codes[:frames]).sum())
    return equal, max(sum(u.codes.size for u in side) for side in (ours, theirs))


def compare(name: str, recordings: Sequence[Recording], c_encoder: Path, codec: str) -> str:
    """A row of the table. Each handset finds the speech itself, and sends it at 400 bit/s."""
    readers, english = Readers(load_plan(GRAPHS[codec])), FreeText("en")
    python_encoder = thinwire.Encoder(GRAPHS[codec], rate_hz=RATE_HZ)
    texts: dict[bytes, str] = {}

    def text_of(utterance: Utterance) -> str:
        # Whisper takes nearly all of the time, and the same codes need it only once.
        if (key := utterance.codes.tobytes()) not in texts:
            texts[key] = " ".join(r.text for r in recognize_utterance(readers, utterance))
        return texts[key]

    def error_percent(heard: Sequence[Sequence[Utterance]]) -> float:
        transcripts = [
            Transcript(
                str(recording.path),
                recording.speaker,
                english.normalize(recording.text or " ".join(recording.words)),
                english.normalize(" ".join(map(text_of, utterances))),
            )
            for recording, utterances in zip(recordings, heard, strict=True)
        ]
        return float(100 * (1 - score(transcripts)["word_accuracy"]))

    from_c, from_python = [], []
    for recording in recordings:
        raw = as_raw(read(recording.path, RATE_HZ))
        from_c.append(utterances_in(messages_in(output_of(c_encoder, "--codec", codec, data=raw))))
        sent = python_encoder.push(np.frombuffer(raw, "<i2")) + python_encoder.finish()
        from_python.append(utterances_in(sent))
    equal, total = np.sum(list(map(count_equal_codes, from_c, from_python)), axis=0)
    figures = error_percent(from_python), error_percent(from_c), 100 * equal / max(total, 1)
    return f"| `{name}` | {' | '.join(f'{figure:.2f}' for figure in figures)} |"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.c_library.accuracy", description=__doc__)
    parser.add_argument("manifests", type=Path, nargs="+", help="of English sentences")
    parser.add_argument("--codec", choices=GRAPHS, default="voice-1")
    parser.add_argument("--first", type=int, metavar="N", help="take only N recordings of each")
    arguments = parser.parse_args()
    try:
        with TemporaryDirectory() as folder:
            c_encoder = build(Path(folder))
            print(_HEADINGS)
            for manifest in arguments.manifests:
                recordings = read_manifest(manifest)[: arguments.first]
                print(compare(manifest.stem, recordings, c_encoder, arguments.codec), flush=True)
    except thinwire.ThinwireError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
