"""The stage contract."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Protocol, Self, TypeAlias, TypeVar, dataclass_transform

from thinwire.stages.errors import FormatError, StageError
from thinwire.stages.messages import Array, Block, End, Format, Message, Start, join_blocks
from thinwire.stages.parameters import parameter_model, validate

T = TypeVar("T")

Learned: TypeAlias = dict[str, Array]
"""What a stage learnt: arrays of numbers or text, by name."""

FEATURE_KINDS = ("features", "spectrum", "lpc", "lsp")
"""The kinds whose rows are plain vectors of real numbers."""

REGISTERED: dict[str, type["Stage"]] = {}


@dataclass_transform(kw_only_default=True, eq_default=False)
class Stage:
    """One streaming step. `class Gain(Stage, name="gain")` registers it under that name.

    Annotated attributes are its parameters. A graph calls `connect` once, then forks a copy for
    each stream: what `connect` makes is shared between streams and must not change, and what
    `open` and `start` make is the stream's own. The output must not depend on how the input was
    cut into blocks.
    """

    name: ClassVar[str]
    reads: ClassVar[tuple[str, ...]] = ()
    """The kinds that it takes; none listed means any."""
    finds_utterances: ClassVar[bool] = False
    """Whether it cuts a stream into utterances. Such a stage is no part of a codec."""
    simulates_link: ClassVar[bool] = False
    """Whether it stands in for a real link, and does no harm with its default parameters."""
    slow: ClassVar[bool] = False
    """Whether one call can take much of a second, so that a server runs it on another thread."""
    takes_grammar: ClassVar[bool] = False
    """Whether it is a `grammar_search`, to which `--grammar` and a stream give their grammars."""
    bit_rate_parameter: ClassVar[str | None] = None
    """For an encoder, the parameter that `--bit-rate` sets to one of `offered_bit_rates()`."""
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, name: str | None = None) -> None:
        dataclasses.dataclass(cls, kw_only=True, eq=False)
        if name is not None:
            cls.name = name
            REGISTERED[name] = cls

    def __post_init__(self) -> None:
        vars(self).update(validate(parameter_model(type(self)), self.parameters()))
        self.stream_number = 0
        self.partials_wanted = True
        """False if nobody reads this stream's results that are not final."""

    def connect(self, source: Format) -> Format:
        """Prepare constants and answer with the output format, or raise `FormatError`."""
        return source

    def open(self) -> None:
        """Make the state that lasts for a whole stream."""

    def start(self) -> None:
        """Make the state that lasts for one utterance."""

    def process(self, block: Block) -> Block | None:
        """Take some rows and give what they complete."""
        return block

    def flush(self) -> Block | None:
        """Give what is still held, because the utterance ends."""
        return None

    def accept(self, message: Message) -> Sequence[Message]:
        """Take any message. Override this to emit marks, packets or results."""
        if isinstance(message, Block):
            block = self.process(message) if len(message.data) else None
            return [block] if block is not None and len(block.data) else []
        if isinstance(message, Start):
            self.start()
        elif isinstance(message, End):
            block = self.flush()
            if block is not None and len(block.data):
                return [block, message]
        return [message]

    def accept_all(self, messages: Sequence[Message]) -> list[Message]:
        """Take messages that came together, as a graph gives them."""
        output: list[Message] = []
        for message in messages:
            output += self.accept(message)
        return output

    def can_wait_s(self) -> float:
        """For a stage that finds utterances, how much audio could come before it would end one."""
        return 0.0

    def offered_bit_rates(self) -> Sequence[float]:
        """A connected encoder's rates. The codes of each are the first columns of the next."""
        return ()

    def needs_packet_times(self) -> bool:
        """For a stage that reads packets, whether its output may depend on when they arrive."""
        return True

    def link_report(self) -> str:
        """For a stage that simulates a link, what it has done to this stream so far."""
        return ""

    def parameters(self) -> dict[str, Any]:
        """The value of each parameter."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def negotiate(self, *sources: Format) -> Format:
        """Check the inputs against `reads`, then connect."""
        for source in sources:
            if self.reads and source.kind not in self.reads:
                raise FormatError(f"takes {' or '.join(self.reads)}")
        if isinstance(self, Join):
            output = self.connect_all(sources)
        elif len(sources) == 1:
            output = self.connect(sources[0])
        else:
            raise FormatError("takes one input; join branches with 'concat'")
        if not isinstance(output, Format):
            raise StageError(f"connect() should return a Format, not {type(output).__name__}")
        self.negotiated_format = output
        return output

    def fork(self, stream_number: int = 0) -> Self:
        """A copy for one stream. Random stages mix `stream_number` into their seed."""
        twin = object.__new__(type(self))  # as copy.copy would, in a fifth of the time
        twin.__dict__ = self.__dict__.copy()
        twin.stream_number = stream_number
        twin.open()
        return twin


class Join(Stage):
    """A stage with several inputs."""

    def connect_all(self, sources: Sequence[Format]) -> Format:
        """As `connect`, for all inputs in the order that the graph lists them."""
        raise NotImplementedError

    def accept_from(self, port: int, message: Message) -> Sequence[Message]:
        """As `accept`, for a message from input number `port`."""
        raise NotImplementedError


class UtteranceStage(Stage):
    """A stage that needs a whole utterance before it can answer."""

    def conclude(self, block: Block | None, start: Start, end: End) -> Sequence[Message]:
        """Give all the output for one utterance, marks included. `block` is None if empty."""
        raise NotImplementedError

    def accept(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Start):
            self._opening = message
            self._blocks: list[Block] = []
        elif isinstance(message, Block):
            if len(message.data):
                self._blocks.append(message)
        elif isinstance(message, End):
            blocks, self._blocks = self._blocks, []
            return self.conclude(join_blocks(blocks) if blocks else None, self._opening, message)
        else:
            return [message]
        return []


@dataclasses.dataclass(frozen=True)
class Example:
    """One training recording, as the stages before a learner emit it."""

    utterances: tuple[Block, ...]
    """At least one; a pause in the recording makes more."""
    words: tuple[str, ...]
    speaker: str = ""
    augmented: bool = False

    @property
    def block(self) -> Block:
        """All its rows in one block."""
        return join_blocks(self.utterances)


class Progress(Protocol):
    """Passes items through while showing how far the work has come."""

    def __call__(self, items: Sequence[T], label: str, /) -> Iterable[T]: ...


def no_progress(items: Sequence[T], label: str, /) -> Iterable[T]:
    """The `Progress` that shows nothing."""
    return items


class Learner(Stage):
    """A stage that trains on what the stages before it emit.

    The graph sets `learned` from its model before `connect`. It is empty before training, and
    `connect` must work then too.
    """

    trainer: ClassVar[str | None] = None
    """`module:function`, for a shipped network, which learns in torch and not by `fit`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learned: Learned = {}

    def check_trainable(self, words: set[str]) -> None:
        """Raise `ModelError` now, before the long work, if `fit` could not learn these words."""

    def fit(self, examples: Sequence[Example], progress: Progress) -> Learned:
        """Learn from the examples, or raise `ModelError`. Called after `connect`."""
        raise NotImplementedError
