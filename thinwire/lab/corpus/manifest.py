"""Reading lists of recordings and their transcripts."""

import json
import logging
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from thinwire.lab.corpus.listing import Entry, folded
from thinwire.lab.corpus.manifest_folders import read_folder
from thinwire.lab.corpus.manifest_kaldi import KALDI_INDEX, read_kaldi
from thinwire.lab.corpus.manifest_table import read_table
from thinwire.lab.corpus.vocabulary import DIGIT_WORDS, Speller, split_words
from thinwire.stages.errors import InputError
from thinwire.stages.io.segments import split_segment


@dataclass(frozen=True)
class Recording:
    """A file and what is said in it."""

    path: Path
    words: tuple[str, ...]
    speaker: str = ""
    text: str = field(default="", compare=False)
    """The transcript as it was written, with its capitals and punctuation."""
    slots: Mapping[str, str] | None = field(default=None, hash=False)
    """What a grammar's tags should match, if the manifest says."""

    @property
    def file(self) -> Path:
        """The file itself, where `path` names a segment of it."""
        return Path(split_segment(self.path)[0])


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
        lines = dict.fromkeys(
            f"{entry.place}: " + (f"no such file: {entry.written}" if entry.written else "no path")
            for entry in missing
        )
        summary = f"{len(missing)} of {len(entries)} files are missing; paths start at the manifest"
        raise InputError("\n".join([*lines, summary]))
    if wordless := [entry.place for entry in entries if not (entry.text or entry.slots)]:
        message = "%s: no text, so the recording is taken to hold no word (%d such in all)"
        logging.getLogger(__name__).warning(message, wordless[0], len(wordless))
    speller = Speller(vocabulary or _own_vocabulary(entries))
    return merge_speakers(
        Recording(e.path, speller.spell(e.text), e.speaker, e.text, _slots(e))
        for e in entries
        if e.path
    )


def merge_speakers(recordings: Iterable[Recording]) -> list[Recording]:
    """Give speakers whose names differ only in case or Unicode form their first spelling."""
    spellings: dict[str, str] = {}
    merged, changed = [], {}
    for recording in recordings:
        name = spellings.setdefault(folded(recording.speaker), recording.speaker)
        if name != recording.speaker:
            changed[recording.speaker] = name
            recording = replace(recording, speaker=name)
        merged.append(recording)
    if changed:
        message = "speakers '%s' and '%s' differ only in case or Unicode form, so they count as one"
        other, first = next(iter(changed.items()))
        more = f" ({len(changed)} such in all)" if len(changed) > 1 else ""
        logging.getLogger(__name__).warning(message + more, first, other)
    return merged


def _slots(entry: Entry) -> dict[str, str] | None:
    with suppress(ValueError, RecursionError):
        slots = json.loads(entry.slots)
        if isinstance(slots, dict) and all(
            isinstance(v, str | int | float) for v in slots.values()
        ):
            return {name: str(value) for name, value in slots.items()}
    # Beside a transcript, a column of this name may be another program's.
    if entry.slots and not entry.text:
        raise InputError(f'{entry.place}: slots should be JSON, such as {{"size": "large"}}')
    return None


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
    # "Six" and "zero" do not count, as they are words of other languages too.
    if not words & (english - {"six", "zero"}):
        return set()
    return {word for word in words if not any(map(str.isdigit, word))} | english
