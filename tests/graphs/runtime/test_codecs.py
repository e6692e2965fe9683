import hashlib
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import thinwire
from tests.release.public import CLIPS, SAID, V1, run
from thinwire.graphs.loading import codec_registry, old_formats, shipped
from thinwire.graphs.loading.codec_files import shipped_codecs
from thinwire.graphs.loading.codec_registry import fingerprint_of
from thinwire.graphs.loading.shipped import shipped_graphs
from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.training.trainer import train
from thinwire.stages.channel.tw_file import split_tw, write_tw
from thinwire.stages.errors import GraphError, InputError
from thinwire.transports.datagram.format import codec_byte

CLIP = CLIPS / "seven" / "rms.flac"


def encoded(plan):
    opened, encoder = open_input(plan, CLIP), plan.encoder
    messages = opened.pipeline(plan, encoder).run(opened.messages)
    return write_tw(messages, plan.format_of(encoder), plan.codec.tag)


def test_digits_1_is_frozen():
    """If this fails, undo the change: handsets in the field depend on these bits."""
    plan = load_plan(settings={"endpointer.enabled": False, "vq_encoder.bit_rate": 1600})
    codec = plan.codec
    assert (codec.name, codec.number, codec.tag.hex()) == ("digits-1", 1, "3a110e04")
    assert codec.fingerprint.hex() == (
        "fc3aef75fe7b0f9d28ba6ac1454c934fe876c1477a62a9bade85486882d187cf"
    )
    # The fingerprint leaves out defaults and cannot see the stages' code, but the bits show both.
    assert encoded(plan) == (V1 / "whole-clip-1600.tw").read_bytes()
    assert dict(plan.nodes["gain_control"].values).items() >= {
        ("lookahead_ms", 400),
        ("decay_db_per_s", 4),
        ("range_db", 45),
    }


def test_the_recipes_of_released_models_are_frozen():
    texts = "".join(text for _, text in sorted(old_formats.released_recipes().items()))
    digest = "bbecf11c919b29a732734c7eeed49b12a182edd32aa6a811426b5de23174aeda"
    assert hashlib.sha256(texts.encode()).hexdigest() == digest


def test_shipped_codecs_have_numbers_of_their_own_and_a_reader():
    numbers = [file.number for file in shipped_codecs().values()]
    assert len(set(numbers)) == len(numbers) and set(numbers) <= set(range(1, 32))
    for file in shipped_codecs().values():
        assert load_plan(file.reader).codec.fingerprint == fingerprint_of(file)


@pytest.mark.parametrize("graph", sorted(shipped.shipped_models().keys() & shipped_graphs().keys()))
def test_the_registry_finds_the_codec_of_each_shipped_model(graph):
    codec = load_plan(graph).codec
    known = codec_registry.by_tag(codec.tag)
    assert known is codec_registry.by_byte(codec_byte(codec))
    assert load_plan(known.reader).codec == codec


@pytest.mark.parametrize("graph", ["thesis", "amr-bitstream", "gsm-bitstream"])
def test_a_file_with_an_old_tag_finds_its_shipped_graph(graph):
    plan = load_plan(graph)
    codes = plan.format_of(plan.encoder)
    (file,) = split_tw(write_tw([], codes, old_formats.old_tag(codes)), "old.tw")
    assert file.tag != plan.codec.tag
    assert Readers(load_plan).for_tw(file, file.name).spec.name == graph


def test_only_the_default_graph_and_the_reader_are_loaded_for_an_unnamed_codec():
    loaded = []

    def load(name):
        loaded.append(name)
        return load_plan(name)

    (file,) = split_tw((V1 / "thesis.tw").read_bytes(), "thesis.tw")
    assert Readers(load).for_tw(file, file.name).spec.name == "thesis"
    assert loaded == [None, "thesis"]


@pytest.mark.parametrize("graph", shipped_graphs())
def test_a_shipped_model_was_trained_on_the_codec_that_its_graph_names(graph):
    plan = load_plan(graph)
    for name in {stage.codec for stage in plan.spec.stages} - {""}:
        assert plan.codec.name == name


@pytest.mark.parametrize(
    "setting",
    [
        {"framer.window": "hann"},
        {"plp.warp": 1.1},
        {"gain_control.range_db": 40},
        {"distiller.enabled": False},
        {"resampler.rate": 16_000},
    ],
)
def test_what_changes_the_meaning_of_the_bits_makes_another_codec(setting, tmp_path):
    plan = load_plan(settings=setting)
    assert plan.codec.number is None
    (tmp_path / "a.tw").write_bytes(encoded(plan))
    assert thinwire.load(settings=setting).recognize(tmp_path / "a.tw")
    with pytest.raises(InputError, match=f"{plan.codec.name}, but digits reads digits-1"):
        thinwire.load().recognize(tmp_path / "a.tw")


def test_other_weights_make_another_codec():
    plan = load_plan()
    learnt = plan.model.checkpoints["distiller"]
    other = replace(learnt, arrays=learnt.arrays | {"mean": learnt.arrays["mean"] + 1e-3})
    model = replace(plan.model, checkpoints={**plan.model.checkpoints, "distiller": other})
    assert Plan(plan.spec, model).codec.number is None


def test_endpointing_packets_rate_and_training_are_no_part_of_a_codec():
    settings = {"endpointer.pause_ms": 900, "packetizer.fec": 2, "vq_encoder.bit_rate": 800}
    assert load_plan(settings=settings | {"distiller.epochs": 1}).codec == load_plan().codec
    assert load_plan(model=V1 / "commands.model").codec.name == "digits-1"


def test_another_bit_rate():
    plan = load_plan()
    assert plan.at_bit_rate(800).bit_rate == 800
    assert plan.at_bit_rate(400) is plan and plan.at_bit_rate(800) is plan.at_bit_rate(800)
    with pytest.raises(GraphError, match=r"runs at 200, 400, .* not at 500"):
        plan.at_bit_rate(500)
    with pytest.raises(GraphError, match="makes no codes"):
        load_plan("mfcc").at_bit_rate(400)


@pytest.mark.parametrize(
    ("settings", "trains_codec"),
    [({}, False), ({"vq_encoder.bit_rate": 800}, False), ({"vq_encoder.bits": 4}, True)],
)
def test_training_leaves_a_codec_alone_unless_it_was_altered(settings, trains_codec):
    untrained = {node.id for node in load_plan(settings=settings, to_train=True).untrained()}
    assert untrained == ({"distiller", "vq_encoder", "network"} if trains_codec else {"network"})


def test_a_model_outlives_changes_to_the_shipped_graphs(tmp_path, monkeypatch):
    recordings = [r for r in read_manifest(CLIPS) if r.words[0] in ("seven", "four")]
    train(load_plan("commands", to_train=True), recordings).save(tmp_path / "new.model")
    (tmp_path / "mine.yaml").write_text("{version: 1, extends: commands, model: new.model}")
    for folder in ("recipes", "models"):
        shutil.copytree(Path(shipped.__file__).parent.parent / folder, tmp_path / "later" / folder)
    later = "{version: 1, model: digits, parts: {all: [resampler, framer, lpc, cepstrum, dtw]}}"
    (tmp_path / "later" / "recipes" / "commands.yaml").write_text(later)
    monkeypatch.setattr(shipped, "_FOLDER", tmp_path / "later")
    assert "lpc" in load_plan("commands").nodes
    for graph in (
        thinwire.load(model=tmp_path / "new.model"),
        thinwire.load(tmp_path / "mine.yaml"),
        thinwire.load("commands", model=V1 / "commands.model"),
    ):
        assert [result.text for result in graph.recognize(CLIP)] == ["seven"]


def test_a_model_cannot_choose_a_sink():
    plan = load_plan("thesis")
    recipes = {"thesis": plan.spec.recipes["thesis"] + "sink: {file: /somewhere}\n"}
    assert load_plan("thesis", replace(plan.model, recipes=recipes, path=None)).spec.sink is None


def test_joined_files_find_their_own_codec_rate_and_graph(tmp_path):
    names = ["digits-1600", "thesis", "digits-800"]
    joined = tmp_path / "joined.tw"
    joined.write_bytes(b"".join((V1 / f"{name}.tw").read_bytes() for name in names))
    words = run("recognize", joined).split()
    assert words[:3] == words[-3:] == SAID.split()
    assert words[-5:-3] == ["two", "seven"]
