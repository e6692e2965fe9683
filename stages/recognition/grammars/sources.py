"""Reading a grammar, be it a list of phrases or JSGF with the files that it imports."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from thinwire.stages.errors import InputError, suggest
from thinwire.stages.files import read_bytes, read_text
from thinwire.stages.recognition.grammars.expressions import (
    Choice,
    Expression,
    Reference,
    Rule,
    Token,
)
from thinwire.stages.recognition.grammars.jsgf import JsgfFile, parse_jsgf

NUMBERS = Path(__file__).with_name("numbers.jsgf")

_UNNAMED = "grammar"
_MAX_BYTES = 10_000_000
_SUFFIXES = (".jsgf", ".gram", ".jsg")
_SHIPPED = {"thinwire.numbers": NUMBERS}
_COMMENT = re.compile(r"(^\s*#(?!\d)|(^|\s)//).*")
_LOOKS_LIKE_JSGF = re.compile(r"(^|;)[ \t]*(#JSGF\b|(public[ \t]*)?<[^<>\n]+>\s*=)", re.I | re.M)


def read_source(source: str | Path | Iterable[str]) -> tuple[Expression, str]:
    """All that a text, a file or a list of phrases allows to be said, and its name for messages."""
    if isinstance(source, os.PathLike):
        return _parse(_text_of(Path(source)), Path(source)), str(source)
    if isinstance(source, str):
        if re.fullmatch(r"[^\n]+\.(txt|jsgf|gram|jsg)", source, re.I):
            raise InputError(f"a string is a grammar's own text; for a file, give Path({source!r})")
        return _parse(source, Path(_UNNAMED)), _UNNAMED
    phrases = list(source) if isinstance(source, Iterable) else [source]
    if not all(isinstance(phrase, str) for phrase in phrases):
        raise InputError("a grammar is made from a string, a Path or a list of strings")
    tokens = (_phrase(text, f"phrase {number}") for number, text in enumerate(phrases, 1))
    return Choice(tuple((token, 0.0) for token in tokens)), _UNNAMED


def _parse(text: str, path: Path) -> Expression:
    """`path` names the text, and its imports are beside that."""
    text = re.sub("\r\n?", "\n", text).replace("\ufeff", "")
    if path.suffix.lower() not in _SUFFIXES and not _LOOKS_LIKE_JSGF.search(text):
        return _phrases(text, path)
    rules = _Linker().link(text, path).rules.values()
    if not (public := [rule for rule in rules if rule.public]):
        raise InputError(f"{path}: no rule is public, so nothing can be said")
    return Choice(tuple((Reference(rule.name, rule.place, rule), 0.0) for rule in public))


def _text_of(path: Path) -> str:
    try:
        return read_text(path, _MAX_BYTES)
    except InputError:
        raw = read_bytes(path, _MAX_BYTES)
        if header := re.match(rb"#JSGF +\S+ +([\w-]+)", raw):
            with suppress(LookupError, ValueError):
                return re.sub("\r\n?", "\n", raw.decode(header[1].decode()))
        raise


def _phrases(text: str, path: Path) -> Choice:
    lines = enumerate((_COMMENT.sub("", line) for line in text.split("\n")), 1)
    tokens = (_phrase(line, f"{path}:{number}") for number, line in lines)
    return Choice(tuple((token, 0.0) for token in tokens if any(map(str.isalnum, token.text))))


def _phrase(text: str, place: str) -> Token:
    if sign := re.search(r"[|\[\]<>{}]", text):
        raise InputError(
            f"{place}: '{sign[0]}' means nothing in a list of phrases; "
            "write each phrase by itself, or use JSGF"
        )
    if re.search(r"\s#(?!\d)", text):
        raise InputError(f"{place}: write 'hash' if this '#' is spoken, or '//' for a comment")
    return Token(text, place)


class _Linker:
    """Gives each reference its rule. Files may import each other."""

    def __init__(self) -> None:
        self._files: dict[Path, JsgfFile] = {}
        self._unlinked: list[tuple[JsgfFile, Path]] = []

    def link(self, text: str, path: Path) -> JsgfFile:
        main = self._add(text, path)
        while self._unlinked:
            self._resolve(*self._unlinked.pop())
        return main

    def _add(self, text: str, path: Path) -> JsgfFile:
        self._files[path.resolve()] = file = parse_jsgf(text, str(path))
        self._unlinked.append((file, path.parent))
        return file

    def _resolve(self, file: JsgfFile, folder: Path) -> None:
        visible: dict[str, set[Rule]] = {}
        for wanted in file.imports:
            for rule in self._public_rules(wanted, folder):
                for name in _names(wanted.name.rpartition(".")[0], rule):
                    visible.setdefault(name, set()).add(rule)
        for rule in file.rules.values():
            visible |= {name: {rule} for name in _names(file.name, rule)}
        for reference in file.references:
            name, place = reference.name, reference.place
            if name not in visible and ("." not in name or name.endswith("*")):
                raise InputError(f"{place}: there is no rule <{name}>; {suggest(name, visible)}")
            reference.rule, *others = visible.get(name) or self._public_rules(reference, folder)
            if others:
                raise InputError(f"{place}: two imports have <{name}>; write <GRAMMAR.{name}>")

    def _public_rules(self, wanted: Reference, folder: Path) -> list[Rule]:
        grammar, _, name = wanted.name.rpartition(".")
        if not re.fullmatch(r"[\w$-]+(\.[\w$-]+)*", grammar):
            raise InputError(f"{wanted.place}: <{wanted.name}> should be <GRAMMAR.RULE>")
        stems = grammar.replace(".", "/"), grammar, grammar.rpartition(".")[2]
        paths = [folder / (stem + suffix) for stem in stems for suffix in _SUFFIXES]
        path = _SHIPPED.get(grammar) or next(filter(os.path.isfile, paths), None)
        if path is None:
            raise InputError(f"{wanted.place}: cannot import '{grammar}': there is no {paths[0]}")
        file = self._files.get(path.resolve()) or self._add(_text_of(path), path)
        public = {rule.name: rule for rule in file.rules.values() if rule.public}
        if name != "*" and name not in public:
            why = "it is not public" if name in file.rules else suggest(name, public)
            raise InputError(f"{wanted.place}: cannot import <{name}> from {path}; {why}")
        return list(public.values()) if name == "*" else [public[name]]


def _names(grammar: str, rule: Rule) -> tuple[str, ...]:
    return rule.name, f"{grammar}.{rule.name}", f"{grammar.rpartition('.')[2]}.{rule.name}"
