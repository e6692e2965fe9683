"""The torch networks are the stages' own, and training learns and resumes."""

import json

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from tests.support.commands import thinwire  # noqa: E402
from tests.support.sentences import (  # noqa: E402
    DEMO,
    RATE_HZ,
    codes_of,
    demo_samples,
    frames_of,
    voice_stage,
)
from thinwire.graphs.runtime.load import load_plan  # noqa: E402
from thinwire.lab.corpus.manifest import Recording  # noqa: E402
from thinwire.lab.training import loop  # noqa: E402
from thinwire.lab.training.corpus import read_clip  # noqa: E402
from thinwire.lab.training.run import Run  # noqa: E402
from thinwire.lab.training.trainer import train  # noqa: E402
from thinwire.lab.training.voice import batches, encoders  # noqa: E402
from thinwire.lab.training.voice.networks import Decoder  # noqa: E402
from thinwire.lab.training.voice.targets import track_pitch  # noqa: E402
from thinwire.lab.training.voice.task import VoiceTask  # noqa: E402
from thinwire.lab.training.voice.teacher import load_teacher  # noqa: E402
from thinwire.stages.codec.neural.mel import whisper_log_mel  # noqa: E402
from thinwire.stages.codec.neural.quantizer import dequantize, quantize  # noqa: E402
from thinwire.stages.errors import ModelError, StageError  # noqa: E402

TINY = "openai/whisper-tiny"
RECORDINGS = [Recording(DEMO, (), "flite")]


def shipped(network, stage_id):
    network.load_arrays(voice_stage(stage_id).stage.learned)
    return network.requires_grad_(False)


def test_the_stages_compute_what_the_networks_do():
    samples = demo_samples()[: 50 * 640]
    values = shipped(encoders.FixedRateEncoder(), "voice_encoder")(
        torch.tensor(np.pad(samples, (0, 2560)))[None]
    )
    codes = codes_of(samples, 800)
    # In bfloat16, a value near the edge of a level may fall on its other side.
    assert np.mean(quantize(values[0].numpy()) == codes) > 0.85
    inputs = encoders.quantize(values, torch.ones(1, 50, 4))[0]
    np.testing.assert_allclose(
        inputs, dequantize(quantize(values[0].numpy()), np.zeros(50, bool)), atol=1e-6
    )
    inputs = torch.tensor(dequantize(codes, np.zeros(50, bool)))[None]
    frames = shipped(Decoder(16, 12), "voice_decoder")(inputs)[0].numpy()
    np.testing.assert_allclose(frames[:, :80] / 2, frames_of(codes)[:, :80], atol=0.05)


def test_the_teacher_is_whispers_encoder():
    encoder = pytest.importorskip("transformers").WhisperModel.from_pretrained(TINY).encoder
    log_mel = torch.tensor(whisper_log_mel(np.resize(demo_samples(), 30 * RATE_HZ))[None, :3000])
    with torch.no_grad():
        theirs = encoder(log_mel.mT).last_hidden_state
        ours = load_teacher(TINY, torch.device("cpu")).layers(log_mel)[-1]
    assert (ours - theirs).norm() < 0.1 * theirs.norm()


@pytest.mark.parametrize("pitch_hz", [85, 140, 310])
def test_the_pitch_of_a_sawtooth_is_found(pitch_hz):
    found_hz, periodicity = track_pitch((torch.arange(RATE_HZ) * pitch_hz / RATE_HZ % 1)[None])
    assert found_hz.median() == pytest.approx(pitch_hz, rel=0.02)
    assert periodicity.median() > 0.8


@pytest.fixture
def quick(monkeypatch):
    """Small batches, which are saved at every second step."""
    monkeypatch.setattr(batches, "BATCH_FRAMES", 168)
    monkeypatch.setattr(loop, "_STEPS_BETWEEN_CHECKPOINTS", 2)


def plan_for(steps, settings=(), graph="dictation"):
    decoder = {"steps": steps, "teacher": TINY, "blocks": 1}
    settings = {f"voice_decoder.{name}": value for name, value in decoder.items()} | dict(settings)
    return load_plan(graph, None, settings, to_train=True)


def digests(model):
    return {name: checkpoint.digest for name, checkpoint in model.checkpoints.items()}


NEW_CODECS = [("dictation", "voice_encoder"), ("voice", "vbr_encoder")]


@pytest.mark.parametrize(("graph", "encoder"), NEW_CODECS)
def test_an_interrupted_training_ends_as_an_unbroken_one(graph, encoder, quick, tmp_path, caplog):
    plan = plan_for(4, {f"{encoder}.seed": 1}, graph)
    whole = train(plan, RECORDINGS)
    assert digests(whole)[encoder] != digests(load_plan(graph).model)[encoder]

    def interrupted(items, label):
        yield from items[:3]
        if label.startswith("training"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(plan, RECORDINGS, interrupted, run=Run(tmp_path))
    with pytest.raises(ModelError, match="an unfinished run with other recordings"):
        train(plan, RECORDINGS * 2, run=Run(tmp_path))
    assert digests(train(plan, RECORDINGS, run=Run(tmp_path))) == digests(whole)
    assert "resuming at step 2" in caplog.text


@pytest.mark.parametrize(("graph", "encoder"), NEW_CODECS)
def test_a_short_run_learns(graph, encoder, monkeypatch, tmp_path):
    monkeypatch.setattr(batches, "BATCH_FRAMES", 168)
    run, scores = Run(tmp_path, development=RECORDINGS), []
    for steps in (1, 30):
        train(plan_for(steps, {f"{encoder}.seed": 1}, graph), RECORDINGS, run=run)
        last = (tmp_path / "voice_decoder/log.jsonl").read_text().splitlines()[-1]
        scores.append(json.loads(last)["dev_bands"])
    assert scores[1] < 0.8 * scores[0]


def test_a_new_decoder_leaves_the_codec_as_it_is_and_can_start_from_a_model(quick):
    theirs = load_plan("dictation").model
    ours = train(plan_for(1, {"voice_decoder.blocks": 12}), RECORDINGS, run=Run(start=theirs))
    assert digests(ours)["voice_encoder"] == digests(theirs)["voice_encoder"]
    old, new = (
        m.checkpoints["voice_decoder"].arrays["last_weights"].ravel() for m in (theirs, ours)
    )
    assert 0.99 < np.corrcoef(old, new)[0, 1] < 1
    with pytest.raises(ModelError, match="has a network of another shape"):
        train(plan_for(1), RECORDINGS, run=Run(start=theirs))


@pytest.mark.parametrize("kind", [encoders.FixedRateEncoder, encoders.VariableRateEncoder])
def test_a_step_keeps_every_tensor_on_the_device(kind, quick):
    """The meta device computes nothing, but like a GPU it refuses tensors from the processor."""
    encoder, device = kind(), torch.device("meta")
    drawn = batches.Batches([read_clip(DEMO)], [], encoder.look_ahead_frames)
    decoder, teacher = Decoder(encoder.decoder_inputs, 1), load_teacher(TINY, device)
    task = VoiceTask("voice", encoder, decoder, teacher, drawn, None)
    task.steps = 100
    task.network.to(device)
    task.measure(0)["loss"].backward()
    assert {weights.grad.device for weights in task.network.parameters()} == {device}


def test_the_command_goes_on_from_the_shipped_codec_and_keeps_its_run(tmp_path):
    (manifest := tmp_path / "speech.csv").write_text(f"path,text,speaker\n{DEMO},hello,flite\n")
    settings = ["vbr_encoder.seed=1", "voice_decoder.steps=1", f"voice_decoder.teacher={TINY}"]
    options = [word for setting in settings for word in ("--set", setting)]
    options += ["--graph", "voice", "--start", "voice", "-o", tmp_path / "own.model"]
    done = thinwire("train", manifest, *options)
    assert done.returncode == 0, done.stderr
    ours, theirs = load_plan(None, tmp_path / "own.model"), load_plan("voice")
    assert ours.codec.name.startswith("custom-")
    assert set(ours.model.speakers) == {"flite", *theirs.model.speakers}
    old, new = (p.model.checkpoints["vbr_encoder"].arrays["first_weights"] for p in (theirs, ours))
    assert 0.99 < np.corrcoef(old.ravel(), new.ravel())[0, 1] < 1
    assert (tmp_path / "own.model.run/voice_decoder/checkpoint-0000001.pt").exists()


def test_a_failure_inside_torch_names_the_stage(quick, monkeypatch):
    def out_of_memory(task, step):
        raise RuntimeError("out of memory")

    monkeypatch.setattr(VoiceTask, "measure", out_of_memory)
    with pytest.raises(StageError, match=r"'voice_decoder' failed in training: .*out of memory"):
        train(plan_for(1), RECORDINGS)


def test_a_missing_library_names_the_extra(monkeypatch):
    monkeypatch.setattr("thinwire.stages.recognition.whisper.hub.find_spec", lambda name: None)
    with pytest.raises(ModelError, match="needs huggingface_hub; install Thinwire's 'train' extra"):
        train(plan_for(1), RECORDINGS)
