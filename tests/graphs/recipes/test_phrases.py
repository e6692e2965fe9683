"""The graphs `phrases` and `numbers`, from sound to text."""

import json
from itertools import product

import numpy as np
import pytest

import thinwire
from tests.support.commands import thinwire as run
from tests.support.network import ANY_PORT, Process
from tests.support.sentences import DEMO, NOT_SPEECH, RATE_HZ, amid_quiet, needs_flite, spoken
from tests.support.speech import CORPUS, known_miss, needs_corpus, write_wav
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.scoring.evaluation import evaluate
from thinwire.stages.errors import GraphError, InputError

pytestmark = needs_flite

GATES = """#JSGF V1.0;
grammar gates;
public <command> = (open | close) {action} the (north | south) {side} gate [for Zorblat];
"""
OPEN_NORTH = {"action": "open", "side": "north"}


def say(text, voice="slt"):
    return amid_quiet(spoken(text, voice))


@pytest.fixture(scope="module")
def graph():
    return thinwire.load("phrases")


@pytest.fixture
def gates(tmp_path):
    (tmp_path / "gates.jsgf").write_text(GATES)
    write_wav(tmp_path / "open.wav", say("Open the north gate."), RATE_HZ)
    return tmp_path


def text_of(graph, samples, grammar=None):
    results = graph.recognize(samples, rate_hz=RATE_HZ, grammar=grammar)
    return " ".join(result.text for result in results if result.words)


FLIGHT = ["Launch the drone", "Return to base", "Hover", "Photograph the glacier", "Zoom in"]
MISSES = {("Hover", "slt"): known_miss("this lone word is rejected")}


@pytest.mark.parametrize(
    ("phrase", "voice"),
    [pytest.param(*case, marks=MISSES.get(case, ())) for case in product(FLIGHT, ["slt", "awb"])],
)
def test_typed_words_are_heard_without_any_recording(graph, phrase, voice):
    assert text_of(graph, say(phrase, voice), graph.grammar(FLIGHT)) == phrase.lower()


@pytest.mark.parametrize("said", ["What time is it?", "Open the window.", "I never use that gate."])
def test_other_speech_gives_no_text(graph, said):
    assert text_of(graph, say(said), graph.grammar(GATES)) == ""


@pytest.mark.parametrize("name", NOT_SPEECH)
def test_other_sounds_give_no_number_even_with_push_to_talk(name):
    graph = thinwire.load("numbers", settings={"endpointer.enabled": False})
    assert text_of(graph, amid_quiet(NOT_SPEECH[name])) == ""


@pytest.mark.parametrize(
    ("said", "numeral"),
    [
        ("sixty six thirty three", "6633"),
        ("double five two", "552"),
        ("four hundred and twelve", "412"),
        ("one oh niner point five", "109.5"),
    ],
)
def test_numbers_are_written_as_numerals(said, numeral):
    assert text_of(thinwire.load("numbers"), say(said)) == numeral


def test_each_stream_has_its_own_grammar_and_can_change_it(graph):
    colours, answers = graph.grammar("purple\norange"), graph.grammar(["yes please", "no thanks"])
    one, other = (graph.stream(RATE_HZ, grammar=grammar) for grammar in (colours, answers))

    def heard(text):
        return [stream.push(say(text))[0].text for stream in (one, other)]

    assert heard("Purple.") == ["purple", ""]
    one.set_grammar(answers)
    assert heard("No thanks.") == ["no thanks", "no thanks"]


def test_a_missing_or_misplaced_grammar_is_named(graph):
    with pytest.raises(GraphError, match="phrases needs a grammar"):
        graph.stream(RATE_HZ)
    with pytest.raises(InputError, match=r"Graph\.grammar makes a grammar"):
        graph.recognize(DEMO, grammar="yes")
    with pytest.raises(GraphError, match="digits takes no grammar"):
        thinwire.load().grammar("yes")


def test_run_asks_for_a_grammar_before_it_listens():
    assert "needs a grammar" in run("run", "phrases", stdin=b"", status=1).stderr


def test_a_grammar_selects_the_graph_for_audio_and_for_dictations_files(gates):
    run("encode", "open.wav", "--graph", "dictation", "--bit-rate", 800, "-o", "open.tw", cwd=gates)
    options = "--grammar", "gates.jsgf", "--json", "--set", "search.n_best=3"
    lines = run("recognize", "open.wav", "open.tw", DEMO, *options, cwd=gates).stdout.splitlines()
    *records, other = map(json.loads, lines)
    assert [record["slots"] for record in records] == [OPEN_NORTH] * 2
    best, *rest = records[0]["alternatives"]
    assert (best["text"], best["slots"]) == ("open the north gate", OPEN_NORTH)
    assert all(other["confidence"] < best["confidence"] for other in rest)
    assert (other["text"], other["slots"]) == ("", {})


@pytest.mark.parametrize("url", [ANY_PORT, "udp://127.0.0.1:0"])
def test_a_server_with_a_grammar_answers_a_handset_without_one(gates, url):
    with Process("serve", "--bind", url, "--grammar", gates / "gates.jsgf", "--json") as server:
        options = "--graph", "phrases", "--connect", server.url, "--json"
        record = json.loads(run("send", gates / "open.wav", *options).stdout)
        server.popen.terminate()
        server.wait()
    assert record["text"] == "open the north gate"
    assert record.get("slots") == (OPEN_NORTH if url == ANY_PORT else None)
    assert json.loads(server.output[0])["slots"] == OPEN_NORTH


def test_check_lists_the_guesses_and_names_the_line_of_a_mistake(gates):
    listed = run("check", "--grammar", "gates.jsgf", cwd=gates).stdout
    assert "\n  zorblat Z ER B L AE T\n" in listed
    (gates / "gates.jsgf").write_text(GATES + "<spare> = (east;\n")
    assert (
        "gates.jsgf:4: expected ')'"
        in run("check", "--grammar", "gates.jsgf", cwd=gates, status=1).stderr
    )


def test_evaluate_scores_the_slots_of_a_manifest(gates):
    rows = (f'open.wav,"{{""action"": ""Open"", ""side"": ""{s}""}}"' for s in ("north", "south"))
    (gates / "test.csv").write_text("\n".join(["path,slots", *rows]))
    output = run("evaluate", "test.csv", "--grammar", "gates.jsgf", cwd=gates).stdout
    assert ["slot", "accuracy", "75.0"] in [line.split()[:3] for line in output.splitlines()]
    assert "every slot right    50.0 %" in output
    with pytest.raises(InputError, match="needs a grammar"):
        evaluate(load_plan(), read_manifest(gates / "test.csv"))
    (gates / "test.csv").write_text("path,slots\nopen.wav,north")
    with pytest.raises(InputError, match=r"test\.csv:2: slots should be JSON"):
        read_manifest(gates / "test.csv")


def test_a_decoder_gives_slots(gates):
    encoder = thinwire.Encoder("phrases", rate_hz=RATE_HZ)
    decoder = thinwire.Decoder("phrases", settings={"search.grammar": gates / "gates.jsgf"})
    messages = encoder.push(np.asarray(say("Close the south gate."))) + encoder.finish()
    (result,) = (result for message in messages for result in decoder.push(message, "ann"))
    assert (result.sender, result.slots) == ("ann", {"action": "close", "side": "south"})


@needs_corpus
def test_strangers_are_understood():
    sentences = CORPUS.with_name("sentences")
    plan = load_plan("phrases", settings={"search.grammar": sentences / "orders.jsgf"})
    figures = evaluate(plan, read_manifest(sentences / "orders-test.csv")[::4])
    assert figures["string_accuracy"] > 0.8
