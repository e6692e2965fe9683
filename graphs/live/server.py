"""The recogniser's side of a link: a pipeline for each handset."""

import math
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from thinwire.graphs.live.counters import Counters
from thinwire.graphs.live.roles import Link, Roles, needs_clock
from thinwire.graphs.live.terms import Intake, check_terms
from thinwire.graphs.runtime.graph import require_recognizer
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError, LinkError, StageError
from thinwire.stages.messages import (
    Block,
    End,
    EndOfStream,
    Format,
    Message,
    Packet,
    Result,
    Start,
    merge_blocks,
)
from thinwire.transports.sockets import Socket
from thinwire.transports.switchboard import Reply
from thinwire.transports.wire import Answered, Goodbye, Hello, Welcome, WireMessage, held_bytes

# Stages are far cheaper on many frames at once, and nobody waits for an answer in mid-utterance.
_BATCH_PACKETS = 12
_BATCH_S = 2.0
# One turn's work, after which other handsets get theirs.
_TURN_MESSAGES = 32
_TURN_SPEECH_S = 3.0
_MAX_HELD_BYTES = 1 << 20
_USUAL_RATES_HZ = {8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000}
_MAX_UNUSUAL_RATES = 16
_ENDPOINTERS = ("endpointer", "codec_endpointer")


class Recognizer:
    """What all of a server's handsets share."""

    def __init__(self, plan: Plan, longest_utterance_s: float = 60.0) -> None:
        require_recognizer(plan)
        self.plan, self.roles = plan, Roles(plan)
        self.longest_utterance_s = longest_utterance_s
        self.counters = Counters()
        self.metered = _where_utterances_appear(plan, self.roles.link_end)
        self._unusual_rates_hz: set[float] = set()

    def warm_up(self) -> None:
        """Load the compiled code now, so that the first handset does not wait for it."""
        noise = np.random.default_rng(0).normal(0, 0.1, 12_000).astype(np.float32)
        noise[:4000] *= 0.001
        noise[8000:] *= 0.001
        with suppress(StageError):  # a handset will hear of it, if speech does the same
            self.plan.pipeline().push(Start(), Block(noise), End(1.5), EndOfStream())

    def open_session(self, hello: Hello, reply: Reply) -> "RecognizerSession":
        """Welcome a handset, or raise with the reason not to."""
        source = Format("audio", hello.source_hz)
        if source.rate_hz not in _USUAL_RATES_HZ:  # the plan keeps each rate's stages for good
            if len(self._unusual_rates_hz | {source.rate_hz}) > _MAX_UNUSUAL_RATES:
                raise LinkError("too many unusual sample rates; give the handset part a resampler")
            self._unusual_rates_hz.add(source.rate_hz)
        check_terms(hello.terms, self.plan.format_of(self.roles.handset_end, source))
        return RecognizerSession(self, source, hello, reply)


class RecognizerSession:
    """One handset's stream."""

    def __init__(self, shared: Recognizer, source: Format, hello: Hello, reply: Reply) -> None:
        plan, roles, number = shared.plan, shared.roles, hello.stream_number
        self.finished = self.busy = False
        self.due_at = math.inf
        self._reply, self._partials, self._counters = reply, hello.partials, shared.counters
        stream = plan.format_of(roles.handset_end, source)
        self._intake = Intake(stream)
        simulates = roles.wins_link(roles.link_claim, before=hello.link_claim)
        self._link = Link(roles, stream, number) if simulates and roles.link_claim else None
        self._front = plan.pipeline(
            source, after=roles.link_end, until=shared.metered, stream_number=number
        )
        self._back = plan.pipeline(source, after=shared.metered, stream_number=number)
        self._longest_s = shared.longest_utterance_s
        self._rows = 0
        self._held: deque[Message] = deque()
        self._held_bytes = 0
        self._ends_read_at: deque[float] = deque()
        wants_clock = needs_clock(plan, roles.handset_end if self._link else roles.link_end)
        reply([Welcome(roles.link_claim, wants_clock)])

    @property
    def full(self) -> bool:
        return self._held_bytes > _MAX_HELD_BYTES

    def take(self, messages: Sequence[WireMessage]) -> None:
        """Hold packets until there are enough of them, or until someone waits."""
        if not (admitted := self._intake.admit(messages)):
            return
        now, self.busy = time.monotonic(), True
        self._held += admitted
        self._held_bytes += sum(map(held_bytes, admitted))
        self._ends_read_at += (now for message in admitted if isinstance(message, End))
        batching = not self._partials and all(isinstance(m, Packet) for m in admitted)
        wait_s = _BATCH_S if batching and len(self._held) < _BATCH_PACKETS else 0.0
        self.due_at = min(self.due_at, now + wait_s)

    def interests(self) -> Sequence[tuple[Socket, int]]:
        return ()

    def wake(self) -> None:
        """Run some of what is held through the stages, at most to an utterance's end; answer."""
        frames, last = self._frames_for_a_turn()
        output = self._back.push(*merge_blocks(frames)) if frames else []
        answers: list[WireMessage] = [
            m for m in output if isinstance(m, Result) and (m.final or self._partials)
        ]
        if isinstance(last, End):
            answers.append(Answered())
            self._counters.note_answer(time.monotonic() - self._ends_read_at.popleft())
        elif isinstance(last, EndOfStream):
            answers.append(last)
            self.finished = True
        self.busy = bool(self._held) or not isinstance(last, End | EndOfStream)
        if not self._held:
            self.due_at = math.inf
        self._reply(answers)

    def close(self, goodbye: Goodbye | None) -> None:
        """Half an utterance gets no answer: its handset will send all of it again."""

    def _frames_for_a_turn(self) -> tuple[list[Message], Message]:
        """Also the last message used. One at a time, as a packet can stand for a long gap."""
        frames, speech_s = list[Message](), 0.0
        for _ in range(_TURN_MESSAGES):
            message = self._held.popleft()
            self._held_bytes -= held_bytes(message)
            self._counters.packets += isinstance(message, Packet)
            fresh = self._front.push(*(self._link.push([message]) if self._link else [message]))
            speech_s += sum(map(self._meter, fresh))
            frames += fresh
            ended = isinstance(message, End | EndOfStream)
            if ended or not self._held or speech_s >= _TURN_SPEECH_S:
                break
        return frames, message

    def _meter(self, message: Message) -> float:
        """Count a message's frames, and give their length in seconds."""
        if isinstance(message, Start):
            self._rows = 0
        if not isinstance(message, Block):
            return 0.0
        rows, rate_hz = len(message.data), self._front.output.rate_hz
        self._rows += rows
        self._counters.frames += rows
        if message.erased is not None:
            self._counters.erased_frames += int(message.erased.sum())
        if self._rows > self._longest_s * rate_hz:
            limit = f"{self._longest_s:g} s (--max-utterance)"
            raise LinkError(f"an utterance is longer than the server's limit of {limit}")
        return rows / rate_hz


def _where_utterances_appear(plan: Plan, entry: str) -> str:
    """The stage at whose output the length of an utterance can first be measured."""
    for node in reversed(plan.between(entry)):
        kinds = plan.format_of(node.inputs[0]).kind, plan.format_of(node.id).kind
        if node.stage_type.name in _ENDPOINTERS or kinds[0] == "packets" != kinds[1]:
            with suppress(GraphError):  # it is only one branch of several
                if all(entry not in later.inputs for later in plan.between(node.id)):
                    return node.id
    return entry
