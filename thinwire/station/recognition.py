"""From an entry's bits to its text: dictation with the team's jargon, and commands first."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from thinwire.graphs.loading.problems import Place
from thinwire.graphs.loading.spec import Setting
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.graphs.runtime.recognition import results_of
from thinwire.stages.messages import Result
from thinwire.stages.recognition.whisper.whisper import Whisper
from thinwire.station.audio import DICTATION_GRAPH, open_bits
from thinwire.station.commands import Commands, match_text
from thinwire.station.records import Kind


class Recognizer:
    """Reads every shipped codec. Only one thread at a time may call `read`."""

    def __init__(self, grammar: Path | None = None) -> None:
        plan = cache(load_plan)
        self.readers = Readers(lambda name: plan(name or DICTATION_GRAPH))
        self._commands = Commands(grammar) if grammar else None

    def read(self, bits: bytes, jargon: Sequence[str], has_gaps: bool) -> tuple[Result, Kind]:
        """The text of a `.tw` file, and whether it is a command."""
        plan, codes = open_bits(self.readers, bits)
        plan, commands = _expecting(jargon, plan), self._commands
        # A gap may have held a "do not", so what is left around one is never a command.
        if commands is None or has_gaps:
            return _result(plan, codes), Kind.DICTATION
        return _command_or_dictation(commands, bits, plan, codes)


def _command_or_dictation(
    commands: Commands, bits: bytes, plan: Plan, codes: Input
) -> tuple[Result, Kind]:
    """The one place that chooses between the two."""
    if plan.codec == commands.codec:
        phrase = _result(*open_bits(commands.readers, bits))
        return (phrase, Kind.COMMAND) if phrase.words else (_result(plan, codes), Kind.DICTATION)
    dictated = _result(plan, codes)
    matched = match_text(commands.grammar, dictated)
    return (matched, Kind.COMMAND) if matched else (dictated, Kind.DICTATION)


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
    # Two phrases in one message are no single command, so their slots would mislead.
    slots = heard[0].slots if len(heard) == 1 else None
    return Result(words, heard[0].start, heard[-1].end, confidence, slots=slots)
