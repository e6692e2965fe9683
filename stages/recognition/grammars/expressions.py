"""A grammar as it was written. A `place` is a file and a line, for messages."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import NamedTuple, TypeAlias


class Token(NamedTuple):
    """Text to be spoken."""

    text: str
    place: str


class Series(NamedTuple):
    """Each item in turn."""

    items: tuple[Expression, ...]


class Choice(NamedTuple):
    """One of the options, each with its cost: the negative log of its weight over the greatest."""

    options: tuple[tuple[Expression, float], ...]


class Repeat(NamedTuple):
    """The item, once or more."""

    item: Expression


class Tagged(NamedTuple):
    """An item whose words are the value of a slot."""

    item: Expression
    slot: str


@dataclass(eq=False)
class Reference:
    """A rule's name. `rule` is set once all the files have been read."""

    name: str
    place: str
    rule: Rule | None = None


@dataclass(frozen=True, eq=False)
class Rule:
    """A named expression."""

    name: str
    place: str
    public: bool
    body: Expression


Expression: TypeAlias = Token | Series | Choice | Repeat | Tagged | Reference

NULL = Series(())
VOID = Choice(((NULL, inf),))


def optional(item: Expression) -> Choice:
    """The item or nothing."""
    return Choice(((item, 0.0), (NULL, 0.0)))
