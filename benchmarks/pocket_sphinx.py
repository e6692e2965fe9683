"""PocketSphinx with its stock English model and a grammar of digits."""

from collections.abc import Sequence

from pocketsphinx import Decoder

from benchmarks.speech import as_pcm
from thinwire.lab.corpus.manifest import Recording
from thinwire.stages.messages import Array

SPHINX_RATE_HZ = 16_000
_WIDE_BEAMS = {"beam": 1e-80, "pbeam": 1e-80, "wbeam": 1e-60}


class Sphinx:
    """Its grammar has just the words of `recordings`, and takes one alone if they all do.

    Wide beams favour its accuracy, and its own narrower ones its speed.
    """

    def __init__(self, recordings: Sequence[Recording], wide_beams: bool) -> None:
        choice = " | ".join(sorted({word for item in recordings for word in item.words}))
        repeat = "+" if any(len(item.words) > 1 for item in recordings) else ""
        grammar = f"#JSGF V1.0; grammar digits; public <digits> = ({choice}){repeat};"
        beams = _WIDE_BEAMS if wide_beams else {}
        self._decoder = Decoder(lm=None, bestpath=False, wip=1e-2, loglevel="FATAL", **beams)
        self._decoder.add_jsgf_string("digits", grammar)
        self._decoder.activate_search("digits")

    def recognize(self, samples: Array) -> str:
        """The words in one utterance at `SPHINX_RATE_HZ`."""
        self._decoder.start_utt()
        self._decoder.process_raw(as_pcm(samples), full_utt=True)
        self._decoder.end_utt()
        hypothesis = self._decoder.hyp()
        return str(hypothesis.hypstr) if hypothesis else ""
