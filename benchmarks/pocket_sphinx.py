"""PocketSphinx with its stock English model and a grammar."""

from collections.abc import Sequence

from pocketsphinx import Decoder

from benchmarks.speech import as_pcm
from thinwire.lab.corpus.manifest import Recording
from thinwire.stages.messages import Array

SPHINX_RATE_HZ = 16_000
_WIDE_BEAMS = {"beam": 1e-80, "pbeam": 1e-80, "wbeam": 1e-60}


def grammar_of(recordings: Sequence[Recording]) -> str:
    """A grammar of just their words, which takes one alone if they all do."""
    choice = " | ".join(sorted({word for item in recordings for word in item.words}))
    repeat = "+" if any(len(item.words) > 1 for item in recordings) else ""
    return f"#JSGF V1.0; grammar digits; public <digits> = ({choice}){repeat};"


class Sphinx:
    """Wide beams favour its accuracy, and its own narrower ones its speed."""

    def __init__(self, jsgf: str, wide_beams: bool) -> None:
        beams = _WIDE_BEAMS if wide_beams else {}
        self._decoder = Decoder(lm=None, bestpath=False, wip=1e-2, loglevel="FATAL", **beams)
        header, _, rules = jsgf.partition(";")  # Its dictionary is in lower case.
        self._decoder.add_jsgf_string("grammar", f"{header};{rules.lower()}")
        self._decoder.activate_search("grammar")

    def recognize(self, samples: Array) -> str:
        """The words in one utterance at `SPHINX_RATE_HZ`."""
        self._decoder.start_utt()
        self._decoder.process_raw(as_pcm(samples), full_utt=True)
        self._decoder.end_utt()
        hypothesis = self._decoder.hyp()
        return str(hypothesis.hypstr) if hypothesis else ""
