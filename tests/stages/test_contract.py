"""Every registered stage keeps the contract.

Each file in `cases/` maps `stage` or `stage/variant` to graph entries that lead from audio to it.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.graphs import plan_of
from tests.support.speech import CLIPS, RATE, say
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO, Plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.training.trainer import train
from thinwire.stages.harness import assert_same_stream, check_stage, recut, utterance
from thinwire.stages.messages import Block, EndOfStream, Result
from thinwire.stages.parameters import parameter_model
from thinwire.stages.registry import all_stages
from thinwire.stages.stage import Join

CASES = {
    name: entries
    for file in sorted(Path(__file__).with_name("cases").glob("*.yaml"))
    for name, entries in yaml.safe_load(file.read_text()).items()
}
# Training these would need torch and much time, so they come with a shipped model's weights.
VOICE = [{"resampler": {"rate": 16000}}, {"codec": "voice-1"}, "voice_decoder"]
SHIPPED = {
    **dict.fromkeys(("distiller", "network", "search"), lambda: load_plan("digits")),
    **dict.fromkeys(
        ("voice_encoder", "voice_decoder", "vocoder"),
        lambda: plan_of([*VOICE, "vocoder"], model="dictation"),
    ),
    **dict.fromkeys(
        ("voice_network", "grammar_search"),
        lambda: plan_of(
            [*VOICE[:2], "voice_network", {"grammar_search": {"numerals": True, "n_best": 3}}],
            model="phrases",
        ),
    ),
    "vbr_encoder": lambda: plan_of([VOICE[0], {"codec": "voice-2"}]),
    "whisper": lambda: plan_of(
        [*VOICE, {"whisper": {"model": "openai/whisper-tiny", "beam": 1}}], model="dictation"
    ),
}
NAMES = [*CASES, *SHIPPED]
BUILT_IN = {n: s for n, s in all_stages().items() if s.__module__.startswith("thinwire.stages.")}

SPEECH = say("six two", pause_s=0.5)
TIME_S = np.arange(RATE) / RATE
BURST = (TIME_S > 0.3) & (TIME_S < 0.7)  # so that an endpointer lets it through
AWKWARD = {
    "nothing": np.zeros(0),
    "one sample": np.ones(1),
    "silence": np.zeros(RATE),
    "dc": np.full(RATE, 0.9),
    "clipping": np.clip(100 * SPEECH, -1, 1),
    "tone": np.sin(2 * np.pi * 1000 * TIME_S),
    "beep": np.sin(2 * np.pi * 440 * TIME_S) * BURST,
}


@cache
def prepared(name):
    """A trained plan, and the id of the stage under test."""
    if name in SHIPPED:
        return SHIPPED[name](), name
    plan = plan_of(CASES[name])
    if plan.untrained():
        in_lexicon = [item for item in read_manifest(CLIPS) if item.words != ("banana",)]
        plan = Plan(plan.spec, train(plan, in_lexicon))
    return plan, list(plan.nodes)[-1]


def run(plan, until, messages):
    return list(plan.pipeline(until=until).run(messages))


def test_every_stage_has_a_case():
    assert set(BUILT_IN) == {name.partition("/")[0] for name in NAMES}


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=4)
@given(sizes=st.lists(st.integers(0, 40), max_size=4), last=st.integers(3, 900))
def test_output_does_not_depend_on_chunking(name, sizes, last):
    plan, stage_id = prepared(name)
    connected, node = plan.connected()[stage_id], plan.nodes[stage_id]
    assert connected.stage.name == name.partition("/")[0]
    audio = utterance(SPEECH, TELEPHONE_AUDIO)
    whole = run(plan, stage_id, audio)
    assert len(whole) > 1
    coarse = [size * 13 for size in (*sizes, last)]
    assert_same_stream(run(plan, stage_id, recut(audio, coarse)), whole)
    if not isinstance(connected.stage, Join):
        stream = run(plan, node.inputs[0], audio)
        fine = coarse if connected.sources[0].kind == "audio" else [*sizes, 1]
        check_stage(connected.stage, connected.sources[0], stream, fine)


@pytest.mark.parametrize("name", NAMES)
def test_awkward_audio_gives_finite_values(name):
    plan, stage_id = prepared(name)
    width = plan.format_of(stage_id).width
    for label, samples in AWKWARD.items():
        output = run(plan, stage_id, utterance(samples.astype(np.float32), TELEPHONE_AUDIO))
        assert output[-1] == EndOfStream(), label
        for message in output:
            if isinstance(message, Block):
                assert np.isfinite(message.data).all(), label
                assert message.data.ndim == 1 or message.data.shape[1] == width, label
            if isinstance(message, Result):
                assert 0 <= message.confidence <= 1, label


@pytest.mark.parametrize("name", BUILT_IN)
def test_stage_and_parameters_are_described(name):
    assert BUILT_IN[name].__doc__.split("\n")[0].endswith(".")
    for key, schema in parameter_model(BUILT_IN[name]).model_json_schema()["properties"].items():
        assert schema.get("description"), key
