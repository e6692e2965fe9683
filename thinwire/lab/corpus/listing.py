"""What every kind of manifest is first read into, and finding the files that it names."""

import os
import sys
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from thinwire.stages.errors import InputError
from thinwire.stages.files import expand_home, read_bytes, read_text

MAX_MANIFEST_BYTES = 200_000_000


class Entry(NamedTuple):
    """A recording as a manifest has it."""

    place: str
    """The file and line to name in a message."""
    written: str
    path: Path | None
    """None if there is no such file."""
    text: str
    speaker: str
    slots: str = ""


class FileFinder:
    """Finds a file as the system that named it would: Windows and macOS ignore case."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = folders
        self._contents: dict[Path, dict[str, list[str]]] = {}

    def find(self, written: str) -> Path | None:
        """The file, from the first folder that has it."""
        # In the C locale, the names of files are still UTF-8.
        if sys.getfilesystemencoding() == "ascii":
            written = os.fsdecode(written.encode())
        portable = expand_home(written.replace("\\", "/"))
        for folder in self._folders:
            for path in (folder / written, folder / portable):
                if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a long name)
                    return path
        found = (self._ignoring_case(folder, portable) for folder in self._folders)
        return next(filter(None, found), None)

    def _ignoring_case(self, path: Path, rest: Path) -> Path | None:
        for part in rest.parts:
            names = self._names_in(path).get(folded(part), [])
            path /= names[0] if len(names) == 1 else part
        return path if os.path.isfile(path) else None  # noqa: PTH113

    def _names_in(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._contents:
            names = self._contents.setdefault(folder, {})
            try:
                for item in folder.iterdir():
                    names.setdefault(folded(item.name), []).append(item.name)
            except (OSError, ValueError):
                return {}
        return self._contents[folder]


def read_manifest_text(path: Path, encoding: str | None) -> str:
    """A text file with plain line ends: Unicode, unless an encoding is named."""
    if encoding is None:
        return read_text(path, MAX_MANIFEST_BYTES)
    raw = read_bytes(path, MAX_MANIFEST_BYTES)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(f"no text encoding called '{encoding}'; try cp1252 or gbk") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}:{line}: not {encoding} text") from None
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def folded(name: str) -> str:
    """What names that differ only in case or Unicode form have in common."""
    return unicodedata.normalize("NFC", unicodedata.normalize("NFKD", name).casefold())
