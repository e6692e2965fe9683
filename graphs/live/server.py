"""The recogniser's side of a link: a pipeline for each handset."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from thinwire.graphs.graph import require_recognizer
from thinwire.graphs.live.counters import Counters
from thinwire.graphs.live.roles import Link, Roles, needs_clock
from thinwire.graphs.live.terms import Intake, check_terms
from thinwire.graphs.plan import TELEPHONE_AUDIO, Plan
from thinwire.stages.errors import GraphError, LinkError, StageError
from thinwire.stages.messages import Block, End, EndOfStream, Format, Message, Packet, Result, Start
from thinwire.transports.sockets import Socket
from thinwire.transports.switchboard import Reply
from thinwire.transports.wire import Answered, Goodbye, Hello, Welcome, WireMessage

# Stages are far cheaper on many frames at once, and nobody waits for an answer in mid-utterance.
_BATCH_PACKETS = 12
_BATCH_S = 2.0
_MAX_SAMPLE_RATES = 16


class Recognizer:
    """What all of a server's handsets share."""

    def __init__(self, plan: Plan, longest_utterance_s: float = 60.0) -> None:
        require_recognizer(plan)
        self.plan, self.roles = plan, Roles(plan)
        self.longest_utterance_s = longest_utterance_s
        self.counters = Counters()
        self.metered = _where_utterances_appear(plan, self.roles.link_end)
        self._sources = {TELEPHONE_AUDIO}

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
        # The plan keeps the stages of each rate for good.
        if len(self._sources | {source}) > _MAX_SAMPLE_RATES:
            raise LinkError("too many sample rates; give the handset part a resampler")
        self._sources.add(source)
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
        self._held: list[Message] = []
        wants_clock = needs_clock(plan, roles.handset_end if self._link else roles.link_end)
        reply([Welcome(roles.link_claim, wants_clock)])

    def take(self, messages: Sequence[WireMessage]) -> None:
        """Hold packets until there are enough of them, or until someone waits."""
        self._held += self._intake.admit(messages)
        if not self._held:
            return
        self.busy = True
        batching = not self._partials and all(isinstance(m, Packet) for m in self._held)
        if batching and len(self._held) < _BATCH_PACKETS:
            self.due_at = min(self.due_at, time.monotonic() + _BATCH_S)
        else:
            self.wake()

    def interests(self) -> Sequence[tuple[Socket, int]]:
        return ()

    def wake(self) -> None:
        """Run what is held through the stages, and answer."""
        began = time.monotonic()
        held, self._held, self.due_at = self._held, [], math.inf
        for run in _split_after_ends(held):
            answers = self._recognize(run)
            if any(isinstance(message, EndOfStream) for message in run):
                self.finished, self.busy = True, False
                self._reply([*answers, EndOfStream()])
                return
            self.busy = not isinstance(run[-1], End)
            if not self.busy:
                answers.append(Answered())
                self._counters.note_answer(time.monotonic() - began)
            self._reply(answers)

    def close(self, goodbye: Goodbye | None) -> None:
        """Half an utterance gets no answer: its handset will send all of it again."""

    def _recognize(self, messages: list[Message]) -> list[WireMessage]:
        self._counters.packets += sum(isinstance(message, Packet) for message in messages)
        frames = self._front.push(*(self._link.push(messages) if self._link else messages))
        self._meter(frames)
        output = self._back.push(*frames) if frames else []
        return [m for m in output if isinstance(m, Result) and (m.final or self._partials)]

    def _meter(self, frames: list[Message]) -> None:
        for message in frames:
            if isinstance(message, Start):
                self._rows = 0
            elif isinstance(message, Block):
                self._rows += len(message.data)
                self._counters.frames += len(message.data)
                if message.erased is not None:
                    self._counters.erased_frames += int(message.erased.sum())
                if self._rows > self._longest_s * self._front.output.rate_hz:
                    limit = f"{self._longest_s:g} s (--max-utterance)"
                    raise LinkError(f"an utterance is longer than the server's limit of {limit}")


def _split_after_ends(messages: Sequence[Message]) -> list[list[Message]]:
    """Runs of messages in which only the last can be an `End`."""
    runs: list[list[Message]] = [[]]
    for message in messages:
        runs[-1].append(message)
        if isinstance(message, End):
            runs.append([])
    return runs if runs[-1] else runs[:-1]


def _where_utterances_appear(plan: Plan, entry: str) -> str:
    """The stage at whose output the length of an utterance can first be measured."""
    for node in reversed(plan.between(entry)):
        kinds = plan.format_of(node.inputs[0]).kind, plan.format_of(node.id).kind
        if node.stage_type.name == "endpointer" or kinds[0] == "packets" != kinds[1]:
            with suppress(GraphError):  # it is only one branch of several
                if all(entry not in later.inputs for later in plan.between(node.id)):
                    return node.id
    return entry
