"""The torch networks are the stages' own, and training learns and resumes."""

import numpy as np
import pytest

torch = pytest.importorskip("torch")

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
from thinwire.lab.training.voice import batches, loop, networks, optimizer, schedule  # noqa: E402
from thinwire.lab.training.voice.targets import track_pitch  # noqa: E402
from thinwire.lab.training.voice.teacher import Teacher  # noqa: E402
from thinwire.lab.training.voice.trainer import train_voice  # noqa: E402
from thinwire.stages._muon import orthogonalize  # noqa: E402
from thinwire.stages.codec.neural.mel import whisper_log_mel  # noqa: E402
from thinwire.stages.codec.neural.quantizer import dequantize, quantize  # noqa: E402
from thinwire.stages.errors import ModelError  # noqa: E402
from thinwire.stages.recognition.whisper.hub import read_weights  # noqa: E402

TINY = "openai/whisper-tiny"
RECORDINGS = [Recording(DEMO, (), "flite")]


def shipped(network, stage_id):
    network.load_arrays(voice_stage(stage_id).stage.learned)
    return network.requires_grad_(False)


def test_the_stages_compute_what_the_networks_do():
    samples = demo_samples()[: 50 * 640]
    values = shipped(networks.Encoder(), "voice_encoder")(
        torch.tensor(np.pad(samples, (0, 2560)))[None]
    )
    codes = codes_of(samples, 800)
    # In bfloat16, a value near the edge of a level may fall on its other side.
    assert np.mean(quantize(values[0].numpy()) == codes) > 0.85
    inputs = networks.quantize(values, torch.ones(1, 50, 4))[0]
    np.testing.assert_allclose(
        inputs, dequantize(quantize(values[0].numpy()), np.zeros(50, bool)), atol=1e-6
    )
    inputs = torch.tensor(dequantize(codes, np.zeros(50, bool)))[None]
    frames = shipped(networks.Decoder(), "voice_decoder")(inputs)[0].numpy()
    np.testing.assert_allclose(frames[:, :80] / 2, frames_of(codes)[:, :80], atol=0.05)


def test_the_teacher_is_whispers_encoder():
    encoder = pytest.importorskip("transformers").WhisperModel.from_pretrained(TINY).encoder
    log_mel = torch.tensor(whisper_log_mel(np.resize(demo_samples(), 30 * RATE_HZ))[None, :3000])
    with torch.no_grad():
        theirs = encoder(log_mel.mT).last_hidden_state
        ours = Teacher(read_weights(TINY)).layers(log_mel)[-1]
    assert (ours - theirs).norm() < 0.1 * theirs.norm()


@pytest.mark.parametrize("pitch_hz", [85, 140, 310])
def test_the_pitch_of_a_sawtooth_is_found(pitch_hz):
    found_hz, periodicity = track_pitch((torch.arange(RATE_HZ) * pitch_hz / RATE_HZ % 1)[None])
    assert found_hz.median() == pytest.approx(pitch_hz, rel=0.02)
    assert periodicity.median() > 0.8


@pytest.mark.parametrize("shape", [(24, 64), (64, 24)])
def test_muon_comes_near_the_orthogonal_factor(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    assert torch.linalg.matrix_norm(orthogonalize(matrix) - left @ right, 2) < 0.35


@pytest.fixture
def quick(monkeypatch):
    """Small batches, saved at every second step, and only the small teacher."""
    monkeypatch.setattr(batches, "CROPS", 1)
    monkeypatch.setattr(optimizer, "_STEPS_BETWEEN_SAVES", 2)
    phases = [phase._replace(teacher=phase.teacher and TINY) for phase in schedule.PHASES]
    monkeypatch.setattr(schedule, "PHASES", phases)
    monkeypatch.setattr(loop, "PHASES", phases)


def plan_for(steps, settings=()):
    return load_plan(
        "dictation", None, {"voice_decoder.steps": steps, **dict(settings)}, to_train=True
    )


def digests(model):
    return {name: checkpoint.digest for name, checkpoint in model.checkpoints.items()}


def test_an_interrupted_training_ends_as_an_unbroken_one(quick, tmp_path, caplog):
    plan, saved = plan_for(4, {"voice_encoder.seed": 1}), tmp_path / "state"
    whole = train_voice(plan, RECORDINGS, tmp_path / "whole")
    assert digests(whole)["voice_encoder"] != digests(load_plan("dictation").model)["voice_encoder"]

    def interrupted(items, label):
        yield from items[:3]
        if label != "reading":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train_voice(plan, RECORDINGS, saved, interrupted)
    with pytest.raises(ModelError, match="saved with other recordings or settings"):
        train_voice(plan_for(5), RECORDINGS, saved)
    assert digests(train_voice(plan, RECORDINGS, saved)) == digests(whole)
    assert "resuming at step 2" in caplog.text


def test_a_new_decoder_leaves_the_codec_as_it_is(quick, tmp_path):
    ours = digests(train_voice(plan_for(1), RECORDINGS, tmp_path / "state"))
    theirs = digests(load_plan("dictation").model)
    assert ours["voice_encoder"] == theirs["voice_encoder"]
    assert ours["voice_decoder"] != theirs["voice_decoder"]


def test_a_damaged_state_is_named(quick, tmp_path):
    (tmp_path / "state").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(ModelError, match="state: damaged, or not a training state"):
        train_voice(plan_for(1), RECORDINGS, tmp_path / "state")
