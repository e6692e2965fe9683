"""Folders that serve as manifests: word/*.wav, and FSDD-style names."""

import logging
import re
from pathlib import Path

from thinwire.lab.corpus.listing import Entry
from thinwire.lab.corpus.manifest_kaldi import KALDI_INDEX
from thinwire.lab.corpus.vocabulary import DIGIT_WORDS
from thinwire.stages.errors import InputError
from thinwire.stages.io.decoders.headerless import EXTENSIONS

_RECORDING = re.compile(
    r"\.(wave?|flac|og[ga]|opus|mp[34]|aif[fc]?|sph|nist|au|caf|w64|m4a|aac|webm|wma|3g[pa]|amr|awb"
    r"|gsm|g72[29]|tw)|" + "|".join(re.escape(name) for name, (_, hz) in EXTENSIONS.items() if hz),
    re.IGNORECASE,
)
_NO_RECORDING = re.compile(r"\.(txt|md|csv|tsv|json|ya?ml|ini|db|model|py|lab)", re.IGNORECASE)
_FSDD_NAME = re.compile(r"(?P<word>[^_]+)_(?P<speaker>.+)_\d+")
_DIGIT_NAME = re.compile(r"[0-9]_(?P<speaker>.+)_\d+")
_SPEECH_COMMANDS_NAME = re.compile(r"(?P<speaker>.+)_nohash_\d+")


def read_folder(folder: Path) -> list[Entry]:
    """Recordings labelled by the folder that they lie in, or else by their names."""
    try:
        items = [item for item in sorted(folder.iterdir()) if not _is_hidden(item.name)]
        groups = {item.name: _files_under(item) for item in items if item.is_dir()}
    except OSError as error:
        raise InputError(f"{error.filename}: cannot read: {error.strerror}") from error
    # Without a folder for the word, a name must give it.
    groups[""] = [item for item in items if not item.is_dir() and _RECORDING.fullmatch(item.suffix)]
    entries, left_out = [], []
    for name, files in groups.items():
        recordings = [file for file in files if _RECORDING.fullmatch(file.suffix)]
        by_name = not name or _holds_several_digits(recordings)
        for file in files:
            label = _named_label(file) if by_name else (name, _speaker(file))
            if label and _RECORDING.fullmatch(file.suffix):
                entries.append(Entry(str(file), str(file), file, *map(_as_text, label)))
            elif not _NO_RECORDING.fullmatch(file.suffix):
                left_out.append(file)
    if not entries:
        raise InputError(
            f"{folder}: no labelled recordings; a folder should hold WORD/*.wav, "
            f"names like 7_anna_0.wav, or Kaldi's {KALDI_INDEX}"
        )
    if left_out:
        message = "%s: left out %d file(s) not named like labelled recordings, such as %s"
        logging.getLogger(__name__).warning(message, folder, len(left_out), left_out[0])
    return entries


def _as_text(name: str) -> str:
    """In the C locale, Python leaves the bytes of a UTF-8 name undecoded."""
    try:
        return name.encode(errors="surrogateescape").decode()
    except UnicodeError:
        return name


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name in ("__MACOSX", "_background_noise_")


def _files_under(folder: Path) -> list[Path]:
    return [
        file
        for file in sorted(folder.rglob("*"))
        if not file.is_dir() and not any(map(_is_hidden, file.relative_to(folder).parts))
    ]


def _holds_several_digits(files: list[Path]) -> bool:
    """Whether a folder is like FSDD's `recordings`, and not one word's."""
    all_digits = all(_DIGIT_NAME.fullmatch(file.stem) for file in files)
    return all_digits and len({file.name[0] for file in files}) > 1


def _named_label(file: Path) -> tuple[str, str] | None:
    """The text and the speaker. FSDD is English, so its 7 is "seven"."""
    name = _FSDD_NAME.fullmatch(file.stem)
    return (DIGIT_WORDS.get(name["word"], name["word"]), name["speaker"]) if name else None


def _speaker(file: Path) -> str:
    name = _SPEECH_COMMANDS_NAME.fullmatch(file.stem) or _DIGIT_NAME.fullmatch(file.stem)
    return name["speaker"] if name else ""
