"""The same graph in one thread, on queues and across sockets."""

import json
import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import pytest

from tests.support.network import (
    ANY_PORT,
    PATIENCE_S,
    Microphone,
    Peer,
    audio_input,
    hello_of,
    toy_plan,
    until,
    unused_url,
)
from tests.support.speech import say
from thinwire.graphs.live.runner import Runner, processes_of
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.errors import LinkError, ThinwireError
from thinwire.stages.messages import End, EndOfStream, Result, Start
from thinwire.transports.session.wire import Goodbye, Ping

SPEECH = say("four two seven")
# A part for each stage, so that every kind of message has to cross.
EVERY_KIND = [
    "toy_fault",
    "resampler",
    "endpointer",
    {"framer": {"window": "asymmetric", "length_ms": 30, "step_ms": 20}},
    {"plp": {"order": 5}},
    "lsp",
    {"vq_encoder": {"bits": 8}},
    "packetizer",
    {"channel": {"loss": 0.2, "jitter_ms": 500}},
    "depacketizer",
    "vq_decoder",
    "concealer",
    {"interpolator": {"factor": 2}},
    {"cepstrum": {"count": 7}},
    "dtw",
    {"toy_fault": {"id": "last"}},
]
THREE_FAULTS = [{"toy_fault": {"id": name}} for name in ("first", "middle", "last")]


@pytest.fixture
def plan_of(tmp_path):
    def load(stages, transport, settings=None, **keys):
        parts = {f"part{n}": s if isinstance(s, list) else [s] for n, s in enumerate(stages)}
        transports = dict.fromkeys(list(parts)[1:], transport) if transport else {}
        graph = tmp_path / "graph.yaml"
        graph.write_text(
            json.dumps({"version": 1, "parts": parts, "transports": transports, **keys})
        )
        return toy_plan(settings, graph)

    return load


def start(pool, plan, output, stop=None):
    """Start all but the first group of parts, and give its runner and the others' futures."""
    first, *later = processes_of(plan)
    sink, url, futures = (lambda name, messages: output.extend(messages)), "", []
    for parts in reversed(later):
        runner, ready = (
            Runner(plan, parts, sink, url, stop=stop or threading.Event()),
            queue.Queue(),
        )
        futures.append(pool.submit(runner.run_listening, ANY_PORT, ready.put))
        sink, url = None, ready.get(timeout=PATIENCE_S)
    return Runner(plan, first, sink, url), futures


@pytest.mark.parametrize("transport", [None, "queue", ANY_PORT])
def test_every_transport_gives_the_same_output_whatever_crosses(plan_of, transport):
    dtw = dict(load_plan("thesis").nodes["dtw"].values)
    stages = [{"dtw": dtw} if stage == "dtw" else stage for stage in EVERY_KIND]
    plan, output = plan_of(stages, transport, model="thesis"), []
    with ThreadPoolExecutor(len(stages)) as pool:
        runner, others = start(pool, plan, output)
        runner.run_input(audio_input(SPEECH.repeat(2), 16000.0))
        assert [other.result() for other in others] == [None] * (15 if transport == ANY_PORT else 0)
    opened = audio_input(SPEECH.repeat(2), 16000.0)
    assert output == list(opened.pipeline(plan).run(opened.messages))
    assert sum(isinstance(message, Result) for message in output) == 3


@pytest.mark.parametrize("transport", [None, "queue", ANY_PORT])
@pytest.mark.parametrize("culprit", ["first", "middle", "last"])
def test_a_stage_that_raises_stops_every_part_with_its_name(plan_of, transport, culprit):
    stages = [["endpointer", THREE_FAULTS[0]], *THREE_FAULTS[1:]]
    plan = plan_of(stages, transport, {f"{culprit}.armed": True})
    with ThreadPoolExecutor() as pool:
        runner, others = start(pool, plan, [])
        with pytest.raises(ThinwireError, match=f"stage '{culprit}' failed: ZeroDivisionError"):
            runner.run_input(audio_input(repeat(SPEECH)))
        for other in others:
            assert f"stage '{culprit}' failed" in str(other.exception())


@pytest.mark.parametrize("transport", ["queue", ANY_PORT])
def test_a_failure_is_noticed_while_the_source_is_quiet(plan_of, transport):
    plan, microphone = (
        plan_of(["endpointer", *THREE_FAULTS], transport, {"last.armed": True}),
        Microphone(),
    )
    microphone.play(say("one"))
    with ThreadPoolExecutor() as pool, pytest.raises(ThinwireError, match="stage 'last' failed"):
        start(pool, plan, [])[0].run_input(audio_input(microphone))
    microphone.end()


def test_a_listening_part_outlasts_a_stranger_and_notices_a_vanished_sender(plan_of):
    plan = plan_of(THREE_FAULTS[:2], ANY_PORT)
    with ThreadPoolExecutor() as pool:
        runner, (listening,) = start(pool, plan, [])
        with Peer(runner.next_url) as stranger:
            stranger.say(hello_of(toy_plan()))
            assert "kind is 'packets' at the sender" in stranger.hear().reason
        with Peer(runner.next_url, hello_of(plan)):
            pass
        assert "has vanished" in str(listening.exception())


def test_what_was_sent_before_a_failure_still_arrives(plan_of):
    plan, output = plan_of(THREE_FAULTS[:2], ANY_PORT), []
    with ThreadPoolExecutor() as pool:
        runner, (listening,) = start(pool, plan, output)
        with Peer(runner.next_url, hello_of(plan)) as sender:
            sender.say(Start(), Ping(), End(1.0), Goodbye("it broke"))
            assert str(listening.exception()) == "it broke"
    assert output == [Start(), End(1.0)]


def test_stopping_a_listening_part_ends_its_utterance_and_its_sender(plan_of):
    plan, output, stop = plan_of(THREE_FAULTS[:2], ANY_PORT), [], threading.Event()
    microphone = Microphone()
    microphone.play(SPEECH[:4000])
    with ThreadPoolExecutor() as pool:
        runner, (listening,) = start(pool, plan, output, stop)
        sending = pool.submit(runner.run_input, audio_input(microphone))
        until(lambda: len(output) == 2)
        stop.set()
        listening.result()
        assert "stopped before" in str(sending.exception(PATIENCE_S))
    microphone.end()
    assert output[2:] == [End(0.5), EndOfStream()]


def test_a_next_part_that_never_appears_is_given_up_on(plan_of):
    runner = Runner(plan_of(THREE_FAULTS, ANY_PORT), ("part0",), None, unused_url(), timeout_s=0.2)
    with pytest.raises(LinkError, match=r"no answer from .* in 0.2 s"):
        runner.run_input(audio_input(SPEECH))
