"""Manifests as spreadsheets save them."""

import codecs
import csv
import io
import logging
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from thinwire.lab.corpus.listing import MAX_MANIFEST_BYTES, Entry, FileFinder, read_manifest_text
from thinwire.lab.corpus.vocabulary import split_words
from thinwire.stages.errors import InputError
from thinwire.stages.files import read_bytes, unicode_encoding

# These are the names of the columns for the path, the text, the speaker and the slots. Of each
# group, the first that is present is used.
_HEADINGS = (
    ("path", "filepath", "audiopath", "audiofilepath", "wavfilename", "file", "filename", "audio"),
    ("text", "transcript", "transcription", "sentence", "words", "word", "label"),
    ("speaker", "speakerid", "spk", "clientid"),
    ("slots",),
)
_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 30
_CODE_PAGES = (
    *("cp1252", "gbk", "cp1251", "cp1250", "cp932", "cp949", "cp950"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874", "mac_roman", "cp850"),
)
_INVISIBLE = re.compile(r"[\ufeff\u200b\x1a]|\x1b\[[\d;]*m")  # The last is a terminal's colour.
_END_MARK = "\uffff"
_WORKBOOK_MAGIC = (b"PK\3\4", b"\xd0\xcf\x11\xe0")


def read_table(path: Path, encoding: str | None, vocabulary: Collection[str]) -> list[Entry]:
    """The rows of a CSV file."""
    raw, finder = read_bytes(path, MAX_MANIFEST_BYTES), FileFinder([path.parent])
    if raw.startswith(_WORKBOOK_MAGIC):
        raise InputError(f"{path}: a workbook or an archive; save the sheet as 'CSV UTF-8'")
    if b"\0" in raw[:200] and unicode_encoding(raw) == "utf-8-sig":
        raise InputError(
            f"{path}: not text, as it holds zero bytes; a manifest is a CSV file or a folder"
        )
    try:
        text = read_manifest_text(path, encoding)
    except InputError:
        if encoding or _is_meant_as_unicode(raw):
            raise
        return _in_a_code_page(path, finder, vocabulary)
    return _entries(path, text, finder)


def _is_meant_as_unicode(raw: bytes) -> bool:
    """Whether a file that fails to decode is Unicode with a stray byte, and so in no code page."""
    if raw.startswith(codecs.BOM_UTF8) or unicode_encoding(raw) != "utf-8-sig":
        return True
    beyond_ascii = re.sub(r"[\0-\x7f]", "", raw.decode(errors="replace"))
    return 5 * beyond_ascii.count("\ufffd") <= len(beyond_ascii)


def _in_a_code_page(path: Path, finder: FileFinder, vocabulary: Collection[str]) -> list[Entry]:
    """Read a file that is not Unicode, and so does not say how its text is encoded.

    Each common code page is tried. The best is that in which the most paths name real files, and
    then that in which the most words are in the vocabulary.
    """
    readings: dict[str, list[Entry]] = {}
    for page in _CODE_PAGES:
        with suppress(InputError):
            readings[page] = _entries(path, read_manifest_text(path, page), finder)
    if not readings:
        # Any bytes are valid Latin-1, so this raises the error that every code page met.
        return _entries(path, read_manifest_text(path, "latin-1"), finder)

    def fit(entries: list[Entry]) -> tuple[int, int]:
        words = (word for entry in entries for word in split_words(entry.text))
        return sum(e.path is not None for e in entries), sum(word in known for word in words)

    known = {word.lower() for word in vocabulary}
    fits = {page: fit(entries) for page, entries in readings.items()}
    best = [page for page in readings if fits[page] == max(fits.values())]
    for versions in zip(*(readings[page] for page in best), strict=False):
        if len({(entry.path, entry.text) for entry in versions}) > 1:
            examples = {e.text: page for e, page in zip(versions[::-1], best[::-1], strict=True)}
            ordered = sorted(examples.items(), key=lambda item: best.index(item[1]))
            shown = ", ".join(f"'{text}' in {page}" for text, page in ordered[:4])
            raise InputError(
                f"{versions[0].place}: not UTF-8, and the text could be {shown} or more; "
                "save it as 'CSV UTF-8', or name its code page with --encoding"
            )
    if len({tuple(entry.speaker for entry in readings[page]) for page in best}) > 1:
        message = "%s: not UTF-8; the speakers' names are read as %s, which --encoding changes"
        logging.getLogger(__name__).warning(message, path, best[0])
    return readings[best[0]]


def _entries(path: Path, text: str, finder: FileFinder) -> list[Entry]:
    delimiter, header_line, header = _find_header(path, text, finder)
    columns, entries = _columns(header), []
    for column in columns:
        if column is not None and header.count(header[column]) > 1:
            raise InputError(f"{path}:{header_line}: two columns are called '{header[column]}'")
    for line, row in _rows(path, text, delimiter):
        cells = ("" if n is None or n >= len(row) else row[n] for n in columns)
        written, said, speaker, slots = cells
        if line <= header_line or not (written or said) or _headings(row) == header:
            continue
        found = finder.find(written)
        if not found and row[0].startswith(("#", "```")):
            continue
        if any(row[len(header) :]):
            why = f"more cells than columns; put quotes round text that holds {delimiter!r}"
            raise InputError(f"{path}:{line}: {why}")
        entries.append(Entry(f"{path}:{line}", written, found, said, speaker, slots))
    return entries


def _find_header(path: Path, text: str, finder: FileFinder) -> tuple[str, int, list[str]]:
    """The delimiter, and the header's line and headings. With no header, the line is 0."""
    tops: dict[str, list[tuple[int, list[str]]]] = {delimiter: [] for delimiter in _DELIMITERS}
    for delimiter, top in tops.items():
        with suppress(InputError):
            top.extend(islice(_rows(path, text, delimiter), _MAX_TITLE_ROWS))
        for line, row in top:
            paths, texts, _, slots = _columns(_headings(row))
            if paths is not None and (texts, slots) != (None, None):
                return delimiter, line, _headings(row)
    for delimiter, top in tops.items():
        if top and len(first := top[0][1]) in (2, 3) and finder.find(first[0]):
            return delimiter, 0, [names[0] for names in _HEADINGS[: len(first)]]
    if not text.strip():
        raise InputError(f"{path}: it is empty")
    raise InputError(f"{path}: no header row with the columns 'path' and 'text'")


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line on which it begins."""
    # The csv module lets a quote that is never closed take in the rest of the file, with no error.
    # It then takes in this mark too, which shows the fault.
    source = io.StringIO(f"{text}\n{_END_MARK}")
    reader, line = csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1
    with suppress(csv.Error):  # That error means that a cell runs on beyond the size limit.
        for row in reader:
            if row == [_END_MARK]:
                return
            if any(cell.endswith(_END_MARK) for cell in row):
                break
            if any(cells := [_INVISIBLE.sub("", cell).strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    raise InputError(f"{path}:{line}: a quote is not closed")


def _headings(row: list[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", cell.lower()) for cell in row]


def _columns(headings: list[str]) -> list[int | None]:
    return [next((headings.index(n) for n in names if n in headings), None) for names in _HEADINGS]
