"""Commands, dictation and jargon."""

import numpy as np
import pytest

from tests.support.sentences import AUDIO, DEMO_TEXT, amid_quiet, demo_samples, word_error
from tests.support.station import result_of
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.channel.tw_file import write_tw
from thinwire.stages.harness import utterance
from thinwire.stages.messages import NO_ENDING, Block, End, Start, Word, join_blocks
from thinwire.stages.recognition.whisper import whisper
from thinwire.stages.recognition.whisper.transcriber import Transcription
from thinwire.station.commands import Commands, match_text
from thinwire.station.outline import outline_of
from thinwire.station.recognition import Recognizer

GRAMMAR = """#JSGF V1.0;
grammar gates;
public <command> = (open | close) {action} [the] gate (7 | twenty one) {gate}
    | we are safe and we need more (water | food) {supply} tomorrow;
"""


@pytest.fixture(scope="module")
def grammar_file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("grammar") / "gates.jsgf").write_text(GRAMMAR)
    return path


@pytest.fixture(scope="module")
def grammar(grammar_file):
    return Commands(grammar_file).grammar


@pytest.fixture(scope="module")
def recognizer(grammar_file):
    return Recognizer(grammar_file)


class ScriptedWhisper:
    """Hears `text` in anything, and notes its prompts."""

    def __init__(self, text):
        self.text, self.prompts = text, []

    def check_language(self, language):
        pass

    def transcribe(self, log_mel, language, prompt, beam):
        self.prompts.append(prompt)
        return Transcription(list(result_of(self.text).words), 0.0)


@pytest.fixture
def scripted(monkeypatch):
    transcriber = ScriptedWhisper("Close gate 7.")
    monkeypatch.setattr(whisper, "load_transcriber", lambda model: transcriber)
    return transcriber


def bits_of(graph, samples, start_s=0.0):
    plan = load_plan(graph)
    codes = plan.pipeline(AUDIO, until=plan.encoder).push(*utterance(amid_quiet(samples), AUDIO))
    block = join_blocks([message for message in codes if isinstance(message, Block)])
    codes = Start(start_s), block, End(start_s + len(block.data) / plan.codec.frame_rate_hz)
    return write_tw(codes, plan.format_of(plan.encoder), plan.codec.tag)


@pytest.mark.parametrize(
    ("dictated", "phrase", "gate"),
    [
        ("Open the gate 7.", "open the gate 7", "7"),
        ("Open, gate seven!", "open gate 7", "7"),
        ("open gate 21", "open gate twenty one", "twenty one"),
        ("Open gate twenty-one.", "open gate twenty one", "twenty one"),
    ],
)
def test_dictated_text_matches_a_phrase_however_it_is_spelt(grammar, dictated, phrase, gate):
    command = match_text(grammar, result_of(dictated))
    assert (command.text, command.slots) == (phrase, {"action": "open", "gate": gate})
    assert command.words[0] == Word("open", 0, 0.5, 0.9)
    assert command.words[-1].end == result_of(dictated).words[-1].end


@pytest.mark.parametrize(
    "dictated",
    ["", "...", "open the gate", "don't open gate 7", "open gate 7 later", "open gate 17", "1/2 $"],
)
def test_anything_more_or_less_than_a_phrase_is_no_command(grammar, dictated):
    assert match_text(grammar, result_of(dictated)) is None


def test_the_phrases_graph_hears_commands_in_its_codec_and_whisper_the_rest(recognizer, scripted):
    result = recognizer.read(bits_of("dictation", demo_samples()), [])
    assert (result.slots, scripted.prompts) == ({"supply": "water"}, [])
    assert word_error(DEMO_TEXT, result.text) == 0
    backwards = bits_of("dictation", demo_samples()[::-1])
    result = recognizer.read(backwards, [])
    assert (result.text, result.slots) == ("Close gate 7.", None)


def test_the_other_codec_is_matched_as_text_but_never_across_a_gap(recognizer, scripted):
    bits = bits_of("voice", demo_samples())
    assert recognizer.read(bits, ["Okonkwo", "belay"]).slots == {"action": "close", "gate": "7"}
    without_beginning = bits_of("voice", demo_samples(), start_s=0.5)
    for result in (recognizer.read(bits, [], [NO_ENDING]), recognizer.read(without_beginning, [])):
        assert (result.text, result.slots) == ("Close gate 7.", None)
    assert scripted.prompts == ["Okonkwo, belay.", "", ""]


def test_gaps_are_the_holes_that_could_hide_a_word(recognizer):
    plan, erased = load_plan("dictation"), np.zeros(50, bool)
    erased[[3, 7, 8]] = erased[20:30] = True
    codes = plan.format_of(plan.encoder)
    frames = [Start(1.0), Block(np.zeros((50, codes.width), int), erased), End(3.0)]
    outline = outline_of(recognizer.readers, write_tw(frames, codes, plan.codec.tag), [NO_ENDING])
    assert outline == ("voice-1", True, 1.0, 3.0, ((0.0, 1.0), (1.8, 2.2), (3.0, None)))
