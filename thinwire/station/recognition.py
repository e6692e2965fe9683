"""From an entry's bits to its text: dictation with the team's jargon, and commands first."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from thinwire.graphs.loading.problems import Place
from thinwire.graphs.loading.spec import Setting
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.graphs.runtime.recognition import results_of
from thinwire.stages.messages import End, EndOfStream, Result, Start
from thinwire.stages.recognition.whisper.whisper import Whisper
from thinwire.station.audio import DICTATION_GRAPH, open_bits
from thinwire.station.commands import Commands, match_text
from thinwire.station.outline import outline_of


class Recognizer:
    """Reads every shipped codec. Only one thread at a time may call `read`."""

    def __init__(self, grammar: Path | None = None) -> None:
        plan = cache(load_plan)
        self.readers = Readers(lambda name: plan(name or DICTATION_GRAPH))
        self._commands = Commands(grammar) if grammar else None

    def load(self) -> None:
        """Load Whisper now, and fetch it if need be, so that the first message does not wait."""
        plan = self.readers.for_audio()
        plan.pipeline(after=plan.link_end).push(Start(), End(), EndOfStream())

    def read(self, bits: bytes, jargon: Sequence[str], doubts: Sequence[str] = ()) -> Result:
        """The one result of an utterance's `.tw` file. It has slots only if it is a command."""
        outline = outline_of(self.readers, bits, doubts)
        plan, codes = open_bits(self.readers, bits)
        plan = _expecting(jargon, plan)
        # A gap may have held a "do not", so what is left around one is never a command.
        if self._commands and not (outline.gaps or doubts):
            result = _command_or_dictation(self._commands, bits, plan, codes)
        else:
            result = _result(plan, codes)
        return replace(result, start=outline.start_s, end=outline.end_s)


def _command_or_dictation(commands: Commands, bits: bytes, plan: Plan, codes: Input) -> Result:
    """The one place that chooses between the two."""
    if plan.codec == commands.codec:
        phrase = _result(*open_bits(commands.readers, bits))
        return _result(plan, codes) if phrase.slots is None else phrase
    dictated = _result(plan, codes)
    return match_text(commands.grammar, dictated) or dictated


def _expecting(jargon: Sequence[str], plan: Plan) -> Plan:
    """The plan with the jargon as Whisper's prompt, if it has that stage."""
    prompt = Setting(", ".join(jargon) + ".", Place("the station's jargon"))
    ids = [node.id for node in plan.nodes.values() if node.stage_type is Whisper]
    return plan.with_settings({f"{ids[0]}.prompt": prompt}) if jargon and ids else plan


def _result(plan: Plan, codes: Input) -> Result:
    """One result for a whole message, however many utterances the graph finds in it."""
    results = [result for result in results_of(plan, codes, partials=False) if result.final]
    if not (heard := [result for result in results if result.words] or results):
        return Result((), 0.0, 0.0, 0.0)
    words = tuple(word for result in heard for word in result.words)
    confidence = min(result.confidence for result in heard)
    # Two phrases in one message are no single command.
    slots = heard[0].slots if words and len(heard) == 1 else None
    return Result(words, heard[0].start, heard[-1].end, confidence, slots=slots)
