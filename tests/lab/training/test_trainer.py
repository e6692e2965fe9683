import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from tests.support.graphs import plan_of, write_graph
from tests.support.speech import CLIPS, RATE, write_wav
from thinwire.graphs.loading.spec import Recipe
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.training.samples import plan_training_samples
from thinwire.lab.training.trainer import train
from thinwire.stages.errors import GraphError, ModelError
from thinwire.stages.stage import no_progress

FRONT = ["endpointer", "framer", "plp", "lsp", {"vq_encoder": {"bits": 4}}, "vq_decoder"]
RECORDINGS = read_manifest(CLIPS)


def test_training_twice_gives_the_same_bytes(tmp_path):
    recipe = {"copies": 1, "augment": ["noise"], "vary": {"noise.snr_db": [10, 30]}}
    for name, seed in (("a", 0), ("b", 0), ("other", 1)):
        plan = plan_of([*FRONT, "dtw"], training=recipe | {"seed": seed})
        train(plan, RECORDINGS).save(tmp_path / name)
    a, b, other = ((tmp_path / name).read_bytes() for name in ("a", "b", "other"))
    assert a == b != other


def test_a_later_learner_trains_on_what_the_earlier_one_emits_and_keep_keeps(tmp_path):
    first = train(plan_of(FRONT), RECORDINGS[:12])
    first.save(tmp_path / "first.model")
    entries = [*FRONT, {"vq_encoder": {"id": "again", "bits": 4}}]
    graph = write_graph(
        tmp_path / "g.yaml", entries, model="first.model", training={"keep": ["vq_encoder"]}
    )
    checkpoints = train(load_plan(graph, to_train=True), RECORDINGS).checkpoints
    kept = checkpoints["vq_encoder"].arrays["codewords"][0]
    np.testing.assert_array_equal(kept, first.checkpoints["vq_encoder"].arrays["codewords"][0])
    differences = np.linalg.norm(
        checkpoints["again"].arrays["codewords"][0][:, None] - kept, axis=2
    )
    assert differences.min(axis=1).max() < 1e-5


def test_a_path_in_vary_starts_at_the_graph_file(tmp_path):
    write_wav(tmp_path / "hum.wav", np.sin(np.arange(RATE)) / 2)
    recipe = {"copies": 1, "augment": ["noise"], "vary": {"noise.path": ["hum.wav"]}}
    plan = load_plan(write_graph(tmp_path / "g.yaml", FRONT, training=recipe))
    assert list(train(plan, RECORDINGS).checkpoints) == ["vq_encoder"]


def test_an_inherited_vary_may_name_a_stage_that_is_gone_but_ones_own_may_not(tmp_path):
    handset = "[{resampler: {rate: 8000}}, {codec: digits-1}, packetizer]"
    text = f"version: 1\nextends: digits\nparts:\n  handset: {handset}\n"
    (tmp_path / "g.yaml").write_text(text)
    assert "endpointer" not in load_plan(tmp_path / "g.yaml").nodes
    (tmp_path / "g.yaml").write_text(text + "training: {vary: {endpointer.pause_ms: [300]}}")
    with pytest.raises(GraphError, match="no stage 'endpointer'"):
        load_plan(tmp_path / "g.yaml")


def test_a_word_that_was_never_heard_is_an_error(tmp_path):
    silent = Recording(write_wav(tmp_path / "hush.wav", np.full(RATE, 0.01)), ("hush",))
    with pytest.raises(
        ModelError, match=r"no speech was found in any recording of 'hush'.*hush\.wav"
    ):
        train(plan_of(FRONT), [*RECORDINGS, silent])


def test_balance_gives_rare_transcripts_more_copies():
    items = [Recording(Path(), ("common",))] * 60 + [
        Recording(Path(), (w,)) for w in "abcdefghij" * 3
    ]
    samples = plan_training_samples(Recipe(copies=20, balance=1), items, no_progress)
    copies = Counter(sample.words for sample in samples if sample.variant)
    assert copies["common",] == pytest.approx(copies["a",], rel=0.1)


def test_brevity_gives_long_transcripts_fewer_copies():
    items = [Recording(Path(), ("go",)), Recording(Path(), ("go",) * 10)] * 20
    samples = plan_training_samples(Recipe(copies=22, brevity=1), items, no_progress)
    assert Counter(len(sample.words) for sample in samples if sample.variant) == {1: 800, 10: 80}


def copies_heard(**recipe):
    samples = plan_training_samples(Recipe(copies=1, **recipe), RECORDINGS, no_progress)[39:]
    return [np.concatenate(list(sample.source().blocks)) for sample in samples]


def test_a_far_talker_is_faint_and_outlasts_the_word():
    for speech, mixed in zip(copies_heard(), copies_heard(talker=1), strict=True):
        first = np.correlate(mixed, speech).argmax()
        mixed[first : first + len(speech)] -= speech
        assert len(mixed) > len(speech)
        assert 0.01 < np.abs(mixed).max() / np.abs(speech).max() < 0.15


def test_tones_join_the_words_and_fill_some_wordless_copies():
    plain, mixed = copies_heard(), copies_heard(tones=1, wordless=1)
    for speech, heard in zip(plain, mixed, strict=False):
        assert (
            len(heard) > len(speech) or 0 < np.abs(heard - speech).max() < np.abs(speech).max() / 3
        )
    assert 5 < sum(samples.any() for samples in mixed[39:]) < 30
    assert all(np.isfinite(samples).all() for samples in mixed)


def test_joined_copies_hold_one_speaker_and_wordless_ones_no_word():
    items = [Recording(item.path, item.words, item.path.stem) for item in RECORDINGS]
    samples = plan_training_samples(Recipe(copies=1, join=1, wordless=0.25), items, no_progress)[
        len(items) :
    ]
    assert Counter(min(len(sample.words), 2) for sample in samples) == {2: 39, 0: 10}
    assert all(0.2 < len(*t.source().blocks) / RATE / len(t.words) < 1 for t in samples[:39])


def test_a_crowd_is_quieter_than_the_speaker_and_fills_wordless_copies():
    plain, crowded = (
        plan_training_samples(Recipe(copies=1, wordless=1, crowd=share), RECORDINGS, no_progress)[
            39:
        ]
        for share in (0, 1)
    )
    for one, other in zip(plain[:39], crowded, strict=False):
        speech, mixed = (np.concatenate(list(sample.source().blocks)) for sample in (one, other))
        assert 0.005 < np.std(mixed - speech) / np.std(speech) < 0.75
    assert 10 < sum(np.any(sample.source().blocks) for sample in crowded[39:]) < 39


@pytest.mark.skipif(not (shutil.which("flite") and shutil.which("espeak-ng")), reason="no voices")
def test_synthetic_voices_say_the_vocabulary():
    items = [Recording(Path(), ("--help",)), Recording(Path(), ("seven",))] * 10
    samples = plan_training_samples(Recipe(copies=1, synthetic=1), items, no_progress)[40:]
    assert len(samples) == 20
    assert all(np.abs(*sample.source().blocks).max() > 0.05 for sample in samples)
