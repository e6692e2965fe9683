"""One stream's stages, wired on streamz and run in the caller's thread.

Each stage is a node. `push` hands a list of messages to the first node, each node calls those that
read it, and what reaches the end is collected and returned. Nothing runs between two pushes.

streamz is used synchronously only: its event loop is one thread for the whole process, and an
exception behind its buffers hangs the producer.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

from streamz import Stream

from thinwire.stages.errors import StageError
from thinwire.stages.messages import Block, Format, Message, join_blocks, merge_blocks
from thinwire.stages.plugin_faults import check_output, describe_failure
from thinwire.stages.stage import Join, Stage

MOST_GATHERED_S = 0.3
# Frames and spectra take about ten times the memory of their audio, so long audio is cut up.
_PORTION_BYTES = 1 << 17


class Pipeline:
    """Takes messages and gives what they lead to. It holds the state of one stream."""

    def __init__(
        self,
        entry: str,
        steps: Iterable[tuple[str, Stage, Sequence[str]]],
        output: Format,
        audio_rate_hz: float = 0.0,
    ) -> None:
        """`steps` are (id, stage, input ids), each after its inputs; the last is the output.

        If `audio_rate_hz` is set, short blocks are buffered until a pause could end an utterance,
        for at most 0.3 s, because most of the cost of a short block is that of the calls.
        """
        self.output = output
        self.stages: dict[str, Stage] = {}
        self._head = tail = Stream()
        # streamz holds a node's readers weakly, so this keeps them alive.
        self._nodes = {entry: self._head}
        for stage_id, stage, inputs in steps:
            self.stages[stage_id] = stage
            tail = _StageNode(stage_id, stage, [self._nodes[name] for name in inputs])
            self._nodes[stage_id] = tail
        self._outlet = _Outlet(tail)
        endpointers = (stage for stage in self.stages.values() if stage.finds_utterances)
        self._endpointer = next(endpointers, None) if audio_rate_hz else None
        self._rate_hz = audio_rate_hz
        self._gathered: list[Block] = []
        self._room_samples = 0.0

    def without_partials(self) -> Self:
        """Tell the stages not to work out results that are not final."""
        for stage in self.stages.values():
            stage.partials_wanted = False
        return self

    def push(self, *messages: Message) -> list[Message]:
        """Run the messages through. Several at once are quicker than one by one."""
        if self._endpointer and len(messages) == 1 and isinstance(block := messages[0], Block):
            self._gathered.append(block)
            self._room_samples -= len(block.data)
            if self._room_samples > 0:
                return []
            messages = ()
        if self._gathered:
            messages, self._gathered = (join_blocks(self._gathered), *messages), []
        self._outlet.collected = collected = list[Message]()
        for portion in _in_portions(messages):
            self._head.emit(portion)
        if self._endpointer:
            wait_s = min(self._endpointer.can_wait_s(), MOST_GATHERED_S)
            self._room_samples = wait_s * self._rate_hz
        return collected

    def run(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Push each message as it comes, and yield the output as it appears."""
        for message in messages:
            yield from self.push(message)


def _in_portions(messages: Sequence[Message]) -> Iterator[Sequence[Message]]:
    """The messages in runs whose blocks hold about `_PORTION_BYTES` each."""
    first = size = 0
    for number, message in enumerate(messages):
        if isinstance(message, Block):
            if size >= _PORTION_BYTES:
                yield messages[first:number]
                first, size = number, 0
            size += message.data.nbytes
    yield messages[first:]


class _StageNode(Stream):  # type: ignore[misc]
    """Carries lists of messages, so that a burst of them costs one call per stage."""

    def __init__(self, stage_id: str, stage: Stage, inputs: list[Stream]) -> None:
        self._id, self._stage = stage_id, stage
        self._join = stage if isinstance(stage, Join) else None
        # The tests hold built-in stages to the contract, so only plug-ins pay for checks here.
        self._is_plugin = not type(stage).__module__.startswith("thinwire.stages.")
        super().__init__(upstreams=inputs)

    def update(self, messages: Sequence[Message], who: Stream, metadata: Any = None) -> None:
        output: list[Message] = []
        try:
            if self._join is None:
                output = self._stage.accept_all(messages)
            else:
                for port in (n for n, node in enumerate(self.upstreams) if node is who):
                    for message in messages:
                        output += self._join.accept_from(port, message)
            if self._is_plugin:
                check_output(output, self._stage.negotiated_format)
            if len(output) > 1:
                output = merge_blocks(output)
        except Exception as error:
            why = describe_failure(error, type(self._stage).__module__)
            raise StageError(f"stage '{self._id}' failed: {why}") from error
        if output:
            self.emit(output)
            self.current_value = None  # Otherwise streamz keeps the last output in memory.


class _Outlet(Stream):  # type: ignore[misc]
    """Collects the output. A sink of streamz would never be freed, as a global list holds it."""

    def __init__(self, upstream: Stream) -> None:
        self.collected: list[Message] = []
        super().__init__(upstream=upstream)

    def update(self, messages: Sequence[Message], who: Stream, metadata: Any = None) -> None:
        self.collected += messages
