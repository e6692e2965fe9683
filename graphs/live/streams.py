"""The stages that a server runs for one handset's stream.

They run in two steps. The first turns what arrives into frames that are cut into utterances, and is
always quick, so the server can count the frames and refuse an utterance that is too long. The
second turns the frames into results. It may be slow, and then it runs on the worker.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from thinwire.graphs.live.counters import Counters
from thinwire.graphs.live.cuts import needs_clock
from thinwire.graphs.live.hellos import plan_for
from thinwire.graphs.live.stream_journal import StreamJournal
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.channel.tw_file import write_tw
from thinwire.stages.errors import GraphError, LinkError
from thinwire.stages.messages import Block, End, Format, Message, Packet, Start, merge_blocks
from thinwire.transports.session.wire import Hello

_USUAL_RATES_HZ = {8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000}
_MAX_UNUSUAL_RATES = 16


class StreamPlan:
    """Where a graph is cut into those two steps. All streams of that graph share it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.handset_end, self.entry = plan.cuts
        self.frames_stage = _where_utterances_appear(plan, self.entry)
        """The id of the first step's last stage."""
        self.slow = any(node.stage_type.slow for node in plan.between(self.frames_stage))
        self.wants_clock = needs_clock(plan, self.entry)
        self._unusual_rates_hz: set[float] = set()

    def source_of(self, hello: Hello) -> Format:
        """What a handset's graph is fed."""
        if (rate_hz := hello.source_hz) not in _USUAL_RATES_HZ:
            # The plan keeps each rate's stages for good, so the rates must be few.
            if len(self._unusual_rates_hz | {rate_hz}) > _MAX_UNUSUAL_RATES:
                raise LinkError("too many unusual sample rates; give the handset part a resampler")
            self._unusual_rates_hz.add(rate_hz)
        return Format("audio", rate_hz)


class StreamStages:
    """One stream's own stages, and the frames that wait between the two steps."""

    def __init__(
        self, shared: StreamPlan, hello: Hello, longest_utterance_s: float, counters: Counters
    ) -> None:
        source = shared.source_of(hello)
        plan = plan_for(hello, shared.plan, shared.handset_end)
        self.format = plan.format_of(shared.handset_end, source)
        """What the handset must send."""
        self.slow, self.wants_clock = shared.slow, shared.wants_clock
        self.journal: StreamJournal | None = None
        pipeline = partial(plan.pipeline, source, stream_number=hello.stream_number)
        self._new_decoder = partial(pipeline, after=shared.entry, until=shared.frames_stage)
        self._decoder = self._new_decoder()
        self.as_tw = partial(_as_tw, plan, self._decoder.output)
        """Gives the `.tw` file of an utterance's frames."""
        self._new_recognizer = partial(pipeline, after=shared.frames_stage)
        self._partials = hello.partials
        # A slow stage may load a large model when it opens, so that is left to the worker.
        self._recognizer = None if self.slow else self._open_recognizer()
        self._longest_utterance_s, self._counters = longest_utterance_s, counters
        self._frames: list[Message] = []
        self._utterance_rows = 0

    @property
    def has_whole_utterance(self) -> bool:
        """Whether an utterance ends among the frames that wait."""
        return any(isinstance(message, End) for message in self._frames)

    def decode(self, message: Message) -> float:
        """Run the first step on a message, and give the seconds of speech that it made."""
        self._counters.packets += isinstance(message, Packet)
        frames = self._decoder.push(message)
        self._frames += frames
        return sum(map(self._count, frames))

    def restart_decoder(self) -> None:
        """Make the first step forget the stream so far."""
        self._decoder = self._new_decoder()

    def take_frames(self, timed_out: bool = False) -> list[Message]:
        """The frames that wait, for `recognize`. With `timed_out`, a timer has ended them."""
        frames, self._frames = merge_blocks(self._frames), []
        if self.journal:
            self.journal.note_frames(frames, timed_out)
        return frames

    def recognize(self, frames: Sequence[Message]) -> list[Message]:
        """Run the second step. This alone may be called from another thread."""
        if not frames:
            return []
        self._recognizer = self._recognizer or self._open_recognizer()
        return self._recognizer.push(*frames)

    def _open_recognizer(self) -> Pipeline:
        recognizer = self._new_recognizer()
        return recognizer if self._partials else recognizer.without_partials()

    def _count(self, message: Message) -> float:
        """Count a message's frames, and give their length in seconds."""
        if isinstance(message, Start):
            self._utterance_rows = 0
        if not isinstance(message, Block):
            return 0.0
        rows, rate_hz = len(message.data), self._decoder.output.rate_hz
        self._utterance_rows += rows
        self._counters.frames += rows
        if message.erased is not None:
            self._counters.erased_frames += int(message.erased.sum())
        if self._utterance_rows > self._longest_utterance_s * rate_hz:
            limit = f"{self._longest_utterance_s:g} s (--max-utterance)"
            raise LinkError(f"an utterance is longer than the server's limit of {limit}")
        return rows / rate_hz


def _as_tw(plan: Plan, codes: Format, frames: Sequence[Message]) -> bytes:
    return write_tw(frames, codes, plan.codec.tag)


def _where_utterances_appear(plan: Plan, entry: str) -> str:
    """The stage at whose output the length of an utterance can first be measured."""
    for node in reversed(plan.between(entry)):
        kinds = plan.format_of(node.inputs[0]).kind, plan.format_of(node.id).kind
        if node.stage_type.finds_utterances or kinds[0] == "packets" != kinds[1]:
            with suppress(GraphError):  # The graph cannot be cut on one branch of several.
                if all(entry not in later.inputs for later in plan.between(node.id)):
                    return node.id
    return entry
