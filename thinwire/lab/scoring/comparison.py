"""Whether two systems differ on the same recordings by more than chance.

Some recordings are hard for every system, so the tests compare the two recording by recording.
The matched-pairs test is a t-test of the difference in the number of errors. McNemar's test looks
only at the recordings that exactly one system got right: if the two were equally good, each would
win half of those. Each gives a p-value, the chance of so large a difference between equal systems.
"""

import json
import logging
import math
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path, PurePath
from statistics import fmean, stdev
from typing import Any

import pydantic
from scipy.special import bdtr, stdtr

from thinwire.lab.scoring.error_rates import Transcript, clusters
from thinwire.lab.scoring.evaluation import EVALUATION_VERSION
from thinwire.lab.scoring.intervals import jackknife_margin
from thinwire.stages.errors import InputError
from thinwire.stages.files import read_text

_MAX_BYTES = 1 << 30


def read_transcripts(path: Path) -> list[Transcript]:
    """The transcripts in a file that `evaluate --json` or `sweep` wrote."""
    try:
        saved = json.loads(read_text(path, _MAX_BYTES))
        if saved["version"] > EVALUATION_VERSION:
            raise InputError(
                f"{path}: evaluation version {saved['version']} needs a newer Thinwire"
            )
        return pydantic.TypeAdapter(list[Transcript]).validate_python(saved["transcripts"])
    except (LookupError, RecursionError, TypeError, ValueError):
        raise InputError(f"{path}: not the output of 'thinwire evaluate --json'") from None


def compare(first: Sequence[Transcript], second: Sequence[Transcript]) -> dict[str, Any]:
    """The object that `compare --json` prints. A positive difference favours the second."""
    pairs = _pair(first, second)
    errors_saved = {id(a): a.errors - b.errors for a, b in pairs}
    groups = clusters([a for a, _ in pairs])
    sizes = [sum(t.words for t in group) for group in groups]
    if not (words := sum(sizes)):
        raise InputError("the transcripts hold no words, so there is no accuracy to compare")
    difference = sum(errors_saved.values()) / words
    saved_by_group = [sum(errors_saved[id(t)] for t in group) for group in groups]
    margin = jackknife_margin(saved_by_group, sizes)
    only_first = sum(not a.errors and b.errors > 0 for a, b in pairs)
    only_second = sum(not b.errors and a.errors > 0 for a, b in pairs)
    return {
        "recordings": len(pairs),
        "words": words,
        "word_accuracy": [
            (words - sum(t.errors for t in side)) / words for side in zip(*pairs, strict=True)
        ],
        "difference": difference,
        "difference_interval": [difference - margin, difference + margin] if margin else None,
        "matched_pairs_p": matched_pairs([a.errors - b.errors for a, b in pairs]),
        "only_first_right": only_first,
        "only_second_right": only_second,
        "mcnemar_p": mcnemar(only_first, only_second),
    }


def matched_pairs(differences: Sequence[int]) -> float:
    """The two-sided p-value that the mean difference in errors per recording is zero."""
    count = len(differences)
    if count < 2 or not any(differences):
        return 1.0
    if not (spread := stdev(differences)):  # Then t is infinite, so the sign test is used.
        return mcnemar(count, 0)
    return float(2 * stdtr(count - 1, -abs(fmean(differences)) * math.sqrt(count) / spread))


def mcnemar(only_first: int, only_second: int) -> float:
    """The exact two-sided p-value, from the recordings that just one system got right."""
    return min(1.0, float(2 * bdtr(min(only_first, only_second), only_first + only_second, 0.5)))


def _pair(
    first: Sequence[Transcript], second: Sequence[Transcript]
) -> list[tuple[Transcript, Transcript]]:
    ours, theirs = _by_name(first, whole_path=True), _by_name(second, whole_path=True)
    if ours.keys().isdisjoint(theirs):  # The two runs began in different folders.
        ours, theirs = _by_name(first, whole_path=False), _by_name(second, whole_path=False)
    pairs = [(transcript, theirs[name]) for name, transcript in ours.items() if name in theirs]
    if not pairs:
        raise InputError("the two evaluations share no recording; run both on one manifest")
    for a, b in pairs:
        if a.reference.lower() != b.reference.lower():
            raise InputError(f"{a.path}: the transcripts differ: '{a.reference}', '{b.reference}'")
    if unpaired := len(first) + len(second) - 2 * len(pairs):
        logging.getLogger(__name__).warning(f"recordings in only one file are left out: {unpaired}")
    return pairs


def _by_name(transcripts: Sequence[Transcript], whole_path: bool) -> dict[object, Transcript]:
    """By path, or by what follows the folder that all share. A file may be listed twice."""
    paths = [PurePath(transcript.path).parts for transcript in transcripts]
    levels = zip(*(path[:-1] for path in paths), strict=False)
    shared = 0 if whole_path else len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    seen: Counter[object] = Counter()
    named: dict[object, Transcript] = {}
    for path, transcript in zip(paths, transcripts, strict=True):
        seen[path] += 1
        named[path[shared:], seen[path]] = transcript
    return named
