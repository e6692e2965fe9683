"""Parsing one file of the JSpeech Grammar Format, version 1.0.

A regular expression cuts the text into lexemes, and a recursive-descent parser with one lexeme of
look-ahead builds the expressions. From the loosest binding to the tightest, a rule's body is a
choice between series, a series is a run of items, and an item is a word, a reference or a bracket
with any repeats and tags after it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf, log
from typing import NamedTuple, NoReturn

from thinwire.stages.errors import InputError
from thinwire.stages.recognition.grammars.expressions import (
    NULL,
    VOID,
    Choice,
    Expression,
    Reference,
    Repeat,
    Rule,
    Series,
    Tagged,
    Token,
    optional,
)

_LEXEME = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/|(?i:\#JSGF)[^;\n]*;?)
    |<(?P<rule>[^<>\n]*)>
    |\{(?P<tag>(?:[^{}\\]|\\.)*)\}
    |"(?P<quoted>(?:[^"\\\n]|\\.)*)"
    |/(?!\*)(?P<weight>[^/\n]*)/
    |(?P<sign>[;=|*+()\[\]])
    |(?P<word>[^\s;=|*+()\[\]<>{}"/]+)
    |(?P<stray>/\*|.)""",
    re.VERBOSE | re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]"}
_SPECIAL_RULES: dict[str, Expression] = {"NULL": NULL, "VOID": VOID}
_MOST_NESTING = 50


@dataclass
class JsgfFile:
    """What a file declares. Its references are not yet resolved."""

    name: str = ""
    rules: dict[str, Rule] = field(default_factory=dict)
    imports: list[Reference] = field(default_factory=list)
    references: list[Reference] = field(default_factory=list)


class _Lexeme(NamedTuple):
    kind: str
    """A group of `_LEXEME`, or a sign itself, or "end"."""
    text: str
    written: str
    place: str


def parse_jsgf(text: str, file_name: str) -> JsgfFile:
    """The declarations in a text, or `InputError` with the line of the first mistake."""
    return _Parser(text, file_name).parse()


def _lexemes(text: str, file_name: str) -> Iterator[_Lexeme]:
    line, place = 1, f"{file_name}:1"
    for match in _LEXEME.finditer(text):
        kind, written = str(match.lastgroup), match[0]
        if kind != "skip":
            place, inner = f"{file_name}:{line}", match[kind]
            if kind == "stray":
                fault = "closes nothing" if written in ">}" else "is never closed"
                raise InputError(f"{place}: this '{written}' {fault}")
            if kind in ("tag", "quoted"):
                inner = re.sub(r"\\(.)", r"\1", inner)
            yield _Lexeme(written if kind == "sign" else kind, inner.strip(), written, place)
        line += written.count("\n")
    yield _Lexeme("end", "", "", place)


class _Parser:
    def __init__(self, text: str, file_name: str) -> None:
        self._lexemes, self._file = _lexemes(text, file_name), JsgfFile()
        self._next = next(self._lexemes)

    def parse(self) -> JsgfFile:
        while self._next.kind != "end":
            if self._take_keyword("grammar"):
                self._file.name = self._expect("word", "the grammar's name").text
            elif self._take_keyword("import"):
                name = self._expect("rule", "<grammar.rule> or <grammar.*>")
                self._file.imports.append(Reference(name.text, name.place))
            else:
                self._rule()
            self._expect(";", "';'")
        return self._file

    def _rule(self) -> None:
        public = self._take_keyword("public")
        _, name, _, place = self._expect("rule", "a rule, such as public <answer> = yes | no;")
        if not name or "." in name or name in _SPECIAL_RULES:
            raise InputError(f"{place}: a rule cannot be called <{name}>")
        if earlier := self._file.rules.get(name):
            raise InputError(f"{place}: <{name}> is already defined, at {earlier.place}")
        self._expect("=", "'='")
        self._file.rules[name] = Rule(name, place, public, self._choice(0))
        if self._next.kind == "=":
            raise InputError(f"{place}: <{name}> has no ';' before the '=' at {self._next.place}")

    def _choice(self, depth: int) -> Expression:
        options = [(self._weight(), self._series(depth))]
        while self._next.kind == "|":
            self._take()
            options.append((self._weight(), self._series(depth)))
        most = max(weight for weight, _ in options)
        if len(options) == 1 and most:
            return options[0][1]
        return Choice(tuple((item, log(most) - log(w) if w else inf) for w, item in options))

    def _weight(self) -> float:
        if self._next.kind != "weight":
            return 1.0
        _, text, written, place = self._take()
        number = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)f?", text.lower())
        if not number or float(number[1]) == inf:
            raise InputError(f"{place}: the weight {written:.40} is not a number such as /2.5/")
        return float(number[1])

    def _series(self, depth: int) -> Expression:
        items = [self._item(depth)]
        while self._next.kind in ("word", "quoted", "rule", *_CLOSERS):
            items.append(self._item(depth))
        return items[0] if len(items) == 1 else Series(tuple(items))

    def _item(self, depth: int) -> Expression:
        item = self._primary(depth)
        while self._next.kind in ("*", "+", "tag"):
            kind, slot, _, place = self._take()
            _check_depth(depth := depth + 1, place)
            if kind != "tag":
                item = Repeat(item) if kind == "+" else optional(Repeat(item))
            elif slot:
                item = Tagged(item, slot)
            else:
                raise InputError(f"{place}: a tag needs the name of its slot")
        return item

    def _primary(self, depth: int) -> Expression:
        kind, text, _, place = self._next
        if kind not in ("word", "quoted", "rule", *_CLOSERS):
            self._refuse("a word, a <rule> or a bracket")
        self._take()
        if kind in _CLOSERS:
            _check_depth(depth + 1, place)
            inner = self._choice(depth + 1)
            self._expect(_CLOSERS[kind], f"'{_CLOSERS[kind]}' for the '{kind}' at {place}")
            return optional(inner) if kind == "[" else inner
        if kind != "rule":
            return Token(text, place)
        if text in _SPECIAL_RULES:
            return _SPECIAL_RULES[text]
        self._file.references.append(reference := Reference(text, place))
        return reference

    def _take(self) -> _Lexeme:
        taken, self._next = self._next, next(self._lexemes)
        return taken

    def _take_keyword(self, keyword: str) -> bool:
        return self._next.written.lower() == keyword and bool(self._take())

    def _expect(self, kind: str, wanted: str) -> _Lexeme:
        if self._next.kind != kind:
            self._refuse(wanted)
        return self._take()

    def _refuse(self, wanted: str) -> NoReturn:
        found = repr(self._next.written[:40]) if self._next.written else "the end of the file"
        raise InputError(f"{self._next.place}: expected {wanted}, not {found}")


def _check_depth(depth: int, place: str) -> None:
    if depth > _MOST_NESTING:
        raise InputError(f"{place}: brackets, repeats and tags are nested too deeply")
