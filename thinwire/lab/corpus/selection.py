"""Choosing some of a manifest's rows by shell patterns."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from thinwire.lab.corpus.listing import folded
from thinwire.lab.corpus.manifest import Recording

FILTERS = ("speakers", "words", "paths", "not_speakers", "not_words", "not_paths")


def select(
    recordings: Iterable[Recording], filters: Mapping[str, Sequence[str]]
) -> list[Recording]:
    """The recordings that pass every one of these `FILTERS`."""
    return [
        recording
        for recording in recordings
        if all(_passes(recording, name, patterns) for name, patterns in filters.items())
    ]


def _passes(recording: Recording, name: str, patterns: Sequence[str]) -> bool:
    values: Sequence[str] = recording.words
    if name.endswith("speakers"):
        values, patterns = [folded(recording.speaker)], list(map(folded, patterns))
    elif name.endswith("paths"):  # A pattern may begin at any folder.
        values = [f"/{recording.file.as_posix()}"]
        patterns = [f"*/{pattern}" for pattern in patterns]
    matches = (any(fnmatchcase(value, pattern) for pattern in patterns) for value in values)
    return not any(matches) if name.startswith("not_") else all(matches)
