"""The default graph keeps its promises on real speech from strangers. These never pick settings."""

from functools import cache

import pytest

from tests.support.speech import CORPUS, needs_corpus
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.scoring.evaluation import evaluate

pytestmark = needs_corpus


@cache
def figures(manifest, *setting):
    plan = load_plan(settings=dict([setting] if setting else []))
    return evaluate(plan, read_manifest(CORPUS / f"{manifest}-test.csv"))


@pytest.mark.parametrize("manifest", ["digits", "strings"])
def test_accuracy_at_400_bits_a_second(manifest):
    coded, uncoded = figures(manifest), figures(manifest, "vq_encoder.quantize", False)
    assert not coded["speakers_in_training"]
    assert coded["payload_bit_rate"] == pytest.approx(400)
    assert coded["word_accuracy"] >= max(0.92, uncoded["word_accuracy"] - 0.02)


def test_other_words_are_rejected():
    assert figures("nondigits")["rejection_rate"] >= 0.86


@pytest.mark.parametrize(("damage", "rate"), [("loss", 0.1), ("ber", 1e-3)])
def test_the_damage_reaches_the_recogniser(damage, rate):
    damaged = figures("digits", f"channel.{damage}", rate)
    assert damaged["transcripts"] != figures("digits")["transcripts"]


@pytest.mark.parametrize(
    ("damage", "rate", "most_lost"),
    [("loss", 0.03, 0.01), ("loss", 0.1, 0.03), ("loss", 0.2, 0.06), ("ber", 1e-3, 0.02)],
)
def test_a_damaged_link_costs_little(damage, rate, most_lost):
    damaged = figures("digits", f"channel.{damage}", rate)
    assert damaged["word_accuracy"] >= figures("digits")["word_accuracy"] - most_lost
