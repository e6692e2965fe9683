"""What a station's store gives and takes. Moments are seconds since 1970, in UTC."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from thinwire.stages.messages import Result, Word


class Gap(NamedTuple):
    """Speech that never arrived, in seconds from the start of its entry."""

    start: float
    end: float | None
    """None if the ending was lost, so that nobody knows how much followed."""


class Kind(StrEnum):
    """What an entry's text is."""

    PENDING = "pending"
    """The bits are kept, and have not been recognised yet."""
    DICTATION = "dictation"
    COMMAND = "command"
    """A phrase of the station's grammar."""
    FAILED = "failed"
    """The bits could not be recognised. They may still play."""


@dataclass(frozen=True)
class Recording:
    """All that has arrived of one utterance."""

    identity: str
    """What tells this utterance from every other. Late parts come under the same identity."""
    sender: str
    link: str
    """The URL that it came over."""
    time: float
    """When it was spoken, as well as the station can tell."""
    codec: str
    bits: bytes
    """A `.tw` file."""
    duration_s: float
    lost: float = 0.0
    gaps: tuple[Gap, ...] = ()
    playable: bool = True
    """False for a codec that keeps too little of a voice to be heard."""
    doubts: tuple[str, ...] = ()
    """Why it may not be what was said, as a `DecodedResult` gives that."""


@dataclass(frozen=True)
class Entry:
    """One utterance in the log. Its bits come from `Store.bits`."""

    id: int
    identity: str
    sender: str
    """The sender's id."""
    sender_name: str
    """What the operator calls the sender, or else its id."""
    link: str
    time: float
    """When it was spoken."""
    received: float
    """When its first bits were kept."""
    codec: str
    playable: bool
    duration_s: float
    lost: float
    gaps: tuple[Gap, ...]
    doubts: tuple[str, ...]
    needs_recognition: bool
    """Whether its present bits have no text yet."""
    kind: Kind
    result: Result
    """What the recogniser heard. Its times count from the start of the entry's samples."""
    failure: str
    """Why a `FAILED` entry has no text."""
    revision: int
    """1 for the first text, and one more each time that late parts were recognised."""
    correction: str | None
    handled: bool
    alert_words: tuple[str, ...]
    """The alert words that were found in its text."""
    alerting: bool
    """Whether it raised an alert that nobody has answered."""
    change: int
    """The store's change counter when this entry last changed."""

    @property
    def original(self) -> str:
        """The recogniser's text."""
        return self.result.text

    @property
    def text(self) -> str:
        """The operator's correction if there is one, or else the recogniser's text."""
        return self.original if self.correction is None else self.correction

    @property
    def words(self) -> tuple[Word, ...]:
        """The recogniser's words."""
        return self.result.words


@dataclass(frozen=True)
class Sender:
    """Someone who was heard, or who is expected."""

    id: str
    """A number for confirmed delivery. Otherwise it is the carrier's name for the sender."""
    name: str
    """What the operator calls it, or else its id."""
    last_heard: float | None
    shut_out: bool
    takes_replies: bool
    """Whether it uses confirmed delivery, which alone carries replies."""
    one_way: bool
    """Whether it has been heard, and has never asked for an answer or a reply."""


class ReplyState(StrEnum):
    """How far a reply has got on its way to one sender."""

    FAILED = "failed"
    """The sender cannot take it, as when it is too long, and it is not tried again."""
    WAITING = "waiting"
    SENT = "sent"
    """It has been on the air, and is repeated until it is acknowledged."""
    DELIVERED = "delivered"


@dataclass(frozen=True)
class Reply:
    """Text or speech for one sender or for all. Its bits come from `Store.reply_bits`."""

    id: int
    time: float
    text: str | None
    """None for speech."""
    to_all: bool
    states: dict[str, ReplyState]
    """The state for each recipient, by its id."""
    failures: dict[str, str]
    """The reason for each recipient whose state is `FAILED`."""
    one_way: frozenset[str]
    """The recipients that have only sent one way. They get it if they ever listen."""
    change: int

    @property
    def state(self) -> ReplyState:
        """The state of the recipient that is furthest behind, of those that may be listening."""
        states = (state for sender, state in self.states.items() if sender not in self.one_way)
        return min(states, key=list(ReplyState).index, default=ReplyState.WAITING)


class Changes(NamedTuple):
    """What is new or revised, oldest change first."""

    change: int
    """Pass this to the next call of `Store.changes_since`."""
    entries: list[Entry]
    replies: list[Reply]
