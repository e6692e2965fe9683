"""From what was said and what was recognised to accuracy, errors by kind and confusions."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jiwer

from thinwire.lab.scoring.intervals import error_interval

NOTHING = ""
"""Stands opposite a word that was deleted or inserted."""


@dataclass(frozen=True)
class Transcript:
    """What was said in a recording and what was recognised, as words joined by spaces."""

    path: str
    speaker: str
    reference: str
    hypothesis: str

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        """Each word said with the word heard, in the alignment with the fewest errors."""
        return align(self.reference.lower().split(), self.hypothesis.lower().split())

    @property
    def words(self) -> int:
        return len(self.reference.split())

    @property
    def errors(self) -> int:
        return sum(said != heard for said, heard in self.pairs)


def align(said: Sequence[str], heard: Sequence[str]) -> list[tuple[str, str]]:
    """Pair the words of two strings, with `NOTHING` opposite those that have no partner."""
    if not said or not heard:
        return [(word, NOTHING) for word in said] + [(NOTHING, word) for word in heard]
    pairs: list[tuple[str, str]] = []
    for chunk in jiwer.process_words(" ".join(said), " ".join(heard)).alignments[0]:
        left = said[chunk.ref_start_idx : chunk.ref_end_idx]
        right = heard[chunk.hyp_start_idx : chunk.hyp_end_idx]
        pairs += zip(left or [NOTHING] * len(right), right or [NOTHING] * len(left), strict=True)
    return pairs


def score(transcripts: Sequence[Transcript]) -> dict[str, Any]:
    """The figures for one or more recordings, under the names that `evaluate --json` prints."""
    groups = clusters(transcripts)
    errors = [sum(t.errors for t in group) for group in groups]
    words = [sum(t.words for t in group) for group in groups]
    wrong_strings = [sum(t.errors > 0 for t in group) for group in groups]
    return _totals(transcripts) | {
        "word_accuracy_interval": _accuracy_interval(errors, words),
        "string_accuracy_interval": _accuracy_interval(wrong_strings, [len(g) for g in groups]),
        "speakers": {name: _totals(own) for name, own in _by_speaker(transcripts).items()},
        "confusions": _confusions(transcripts),
    }


def clusters(transcripts: Sequence[Transcript]) -> list[list[Transcript]]:
    """The independent groups: each speaker, or each recording if speakers are fewer than two."""
    speakers = _by_speaker(transcripts)
    if len(speakers) < 2:
        return [[transcript] for transcript in transcripts]
    return [*speakers.values(), *([t] for t in transcripts if not t.speaker)]


def _by_speaker(transcripts: Iterable[Transcript]) -> dict[str, list[Transcript]]:
    speakers = defaultdict(list)
    for transcript in transcripts:
        if transcript.speaker:
            speakers[transcript.speaker].append(transcript)
    return dict(sorted(speakers.items()))


def _totals(transcripts: Sequence[Transcript]) -> dict[str, Any]:
    words = sum(t.words for t in transcripts)
    wrong = [(said, heard) for t in transcripts for said, heard in t.pairs if said != heard]
    return {
        "recordings": len(transcripts),
        "words": words,
        "word_accuracy": (words - len(wrong)) / words if words else None,
        "string_accuracy": sum(not t.errors for t in transcripts) / len(transcripts),
        "substitutions": sum(NOTHING not in pair for pair in wrong),
        "deletions": sum(heard == NOTHING for _, heard in wrong),
        "insertions": sum(said == NOTHING for said, _ in wrong),
        "rejection_rate": sum(not t.hypothesis for t in transcripts) / len(transcripts),
    }


def _accuracy_interval(errors: Sequence[int], sizes: Sequence[int]) -> list[float] | None:
    if not sum(sizes):
        return None
    low, high = error_interval(errors, sizes)
    return [1 - high, 1 - low]


def _confusions(transcripts: Iterable[Transcript]) -> dict[str, dict[str, int]]:
    matrix: dict[str, dict[str, int]] = {}
    for (said, heard), count in sorted(Counter(p for t in transcripts for p in t.pairs).items()):
        matrix.setdefault(said, {})[heard] = count
    return matrix
