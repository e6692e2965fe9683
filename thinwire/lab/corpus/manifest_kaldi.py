"""Kaldi's data folders: `wav.scp` and `text`, and optionally `utt2spk` and `segments`."""

import math
from pathlib import Path
from typing import NamedTuple

from thinwire.lab.corpus.listing import Entry, FileFinder, read_manifest_text
from thinwire.stages.errors import InputError
from thinwire.stages.io.segments import Segment

KALDI_INDEX = "wav.scp"
_TO_THE_END = -1


class _Line(NamedTuple):
    place: str
    rest: str
    """What follows the key."""


def read_kaldi(folder: Path, encoding: str | None) -> list[Entry]:
    """The folder's utterances. The commands that wav.scp may hold are refused, never run."""
    files, texts = (_table(folder / name, encoding) for name in (KALDI_INDEX, "text"))
    speakers = _table(folder / "utt2spk", encoding) if (folder / "utt2spk").exists() else {}
    index = "segments" if (folder / "segments").exists() else KALDI_INDEX
    utterances = files if index == KALDI_INDEX else _table(folder / index, encoding)
    problems = [
        f"{line.place}: '{key}' is not in {index}"
        for key, line in texts.items()
        if key not in utterances
    ]
    # Kaldi's own paths start at the recipe's folder, which is two above data/train.
    finder, entries = FileFinder([folder, Path(), *folder.resolve().parents[:2]]), []
    for key, line in utterances.items():
        try:
            (place, written), segment = (line, None) if index == KALDI_INDEX else _cut(line, files)
            if written.endswith("|"):
                why = "a piped command, which is never run; give the file's path"
                raise InputError(f"{place}: {why}")
            if key not in texts:
                raise InputError(f"{line.place}: '{key}' has no line in 'text'")
        except InputError as error:
            problems.append(str(error))
            continue
        if (path := finder.find(written)) and segment:
            path = segment.path_in(path)
        speaker = speakers[key].rest if key in speakers else ""
        entries.append(
            Entry(line.place if path else place, written, path, texts[key].rest, speaker)
        )
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
    return entries


def _cut(line: _Line, files: dict[str, _Line]) -> tuple[_Line, Segment]:
    """The line of wav.scp that a line of `segments` names, and the part of that recording."""
    try:
        recording, start, end, *channels = line.rest.split()
        start_s, end_s = float(start), float(end)
        numbers: list[int | None] = [int(text) + 1 for text in channels]  # Kaldi counts from 0.
        (channel,) = numbers or [None]
    except ValueError:
        why = "expected UTTERANCE RECORDING START END, with times in seconds such as 1.25"
        raise InputError(f"{line.place}: {why}") from None
    if recording not in files:
        raise InputError(f"{line.place}: '{recording}' is not in {KALDI_INDEX}")
    if not (0 <= start_s < math.inf and (start_s < end_s < math.inf or end_s == _TO_THE_END)):
        raise InputError(f"{line.place}: a segment cannot run from {start} to {end} s")
    if channel is not None and not 1 <= channel <= 64:
        raise InputError(f"{line.place}: there is no channel {channels[0]}")
    return files[recording], Segment(abs(start_s), None if end_s < 0 else end_s, channel)


def _table(path: Path, encoding: str | None) -> dict[str, _Line]:
    """The lines, by their first word."""
    table: dict[str, _Line] = {}
    for number, line in enumerate(read_manifest_text(path, encoding).split("\n"), 1):
        if fields := line.strip().split(maxsplit=1):
            if fields[0] in table:
                raise InputError(f"{path}:{number}: '{fields[0]}' is listed twice")
            table[fields[0]] = _Line(f"{path}:{number}", "".join(fields[1:]))
    return table
