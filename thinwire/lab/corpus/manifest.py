"""Reading lists of recordings and their transcripts."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from thinwire.lab.corpus.listing import Entry
from thinwire.lab.corpus.manifest_folders import KALDI_INDEX, read_folder, read_kaldi
from thinwire.lab.corpus.manifest_table import read_table
from thinwire.lab.corpus.vocabulary import DIGIT_WORDS, Speller, split_words
from thinwire.stages.errors import InputError


@dataclass(frozen=True)
class Recording:
    """A file and what is said in it."""

    path: Path
    words: tuple[str, ...]
    speaker: str = ""
    text: str = field(default="", compare=False)
    """The transcript as it was written, with its capitals and punctuation."""


def read_manifest(
    path: str | Path, vocabulary: Collection[str] = (), encoding: str | None = None
) -> list[Recording]:
    """The recordings of a CSV file, a folder of labelled files or a Kaldi data folder.

    "7" becomes "seven" only if `vocabulary` (see `vocabulary_of`) has the word and not the
    numeral; with no vocabulary, only if the manifest also spells digits out in English.
    """
    entries = _read_entries(Path(path), vocabulary, encoding)
    if not entries:
        raise InputError(f"{path}: it lists no recordings")
    if missing := [entry for entry in entries if entry.path is None]:
        lines = [
            f"{entry.place}: " + (f"no such file: {entry.written}" if entry.written else "no path")
            for entry in missing
        ]
        summary = f"{len(missing)} of {len(entries)} files are missing; paths start at the manifest"
        raise InputError("\n".join([*lines, summary]))
    if wordless := [entry.place for entry in entries if not entry.text]:
        message = "%s: no text, so the recording is taken to hold no word (%d such in all)"
        logging.getLogger(__name__).warning(message, wordless[0], len(wordless))
    speller = Speller(vocabulary or _own_vocabulary(entries))
    return [Recording(e.path, speller.spell(e.text), e.speaker, e.text) for e in entries if e.path]


def _read_entries(path: Path, vocabulary: Collection[str], encoding: str | None) -> list[Entry]:
    if path.name == KALDI_INDEX:
        return read_kaldi(path.parent, encoding)
    if not path.is_dir():
        return read_table(path, encoding, vocabulary)
    return read_kaldi(path, encoding) if (path / KALDI_INDEX).exists() else read_folder(path)


def _own_vocabulary(entries: list[Entry]) -> set[str]:
    """The manifest's words, with all ten digits if it spells out any in English."""
    words = {word for entry in entries for word in split_words(entry.text)}
    english = set(DIGIT_WORDS.values())
    if not words & (english - {"six", "zero"}):  # those two are words of other languages too
        return set()
    return {word for word in words if not any(map(str.isdigit, word))} | english
