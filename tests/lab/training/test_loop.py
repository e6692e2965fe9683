"""The one training loop, on a network small enough to check by hand."""

import json

import pytest

torch = pytest.importorskip("torch")

from thinwire.lab.training import loop  # noqa: E402
from thinwire.lab.training.muon import orthogonalize  # noqa: E402
from thinwire.lab.training.optimizer import Optimizer  # noqa: E402
from thinwire.lab.training.run import Run  # noqa: E402
from thinwire.stages.errors import ModelError  # noqa: E402

MATRIX = torch.tensor([[1.0, -2.0], [0.5, 0.0]])


class Regression(loop.Task):
    name, peak_rate = "line", 0.4

    def __init__(self, steps=100, broken_step=None):
        torch.manual_seed(0)
        self.network, self.steps, self.broken_step = torch.nn.Linear(2, 2), steps, broken_step

    def measure(self, step):
        inputs = torch.randn(16, 2)
        loss = (self.network(inputs) - inputs @ MATRIX.T).square().mean()
        return {"loss": loss * float("nan") if step == self.broken_step else loss}

    def score(self):
        return {"error": float((self.network.weight - MATRIX).abs().max())}

    def optimizer(self):
        return Optimizer(self.network, [self.network.weight], (0, 0))


@pytest.fixture(autouse=True)
def _frequent_checkpoints(monkeypatch):
    monkeypatch.setattr(loop, "_STEPS_BETWEEN_CHECKPOINTS", 25)


def interrupted(folder, steps=100):
    def progress(items, label):
        yield from items[:60]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        loop.optimise(Regression(steps), Run(folder, progress=progress))
    return folder / "line"


def test_a_run_learns_and_keeps_its_record(tmp_path):
    loop.optimise(task := Regression(), Run(tmp_path))
    torch.testing.assert_close(task.network.weight.data, MATRIX, atol=0.02, rtol=0)
    names = sorted(path.name for path in (tmp_path / "line").iterdir())
    assert names == [f"checkpoint-{n:07d}.pt" for n in (50, 75, 100)] + [
        "log.jsonl",
        "settings.json",
    ]
    assert json.loads((tmp_path / "line/settings.json").read_text())["steps"] == 100
    log = [json.loads(line) for line in (tmp_path / "line/log.jsonl").read_text().splitlines()]
    for name in ("loss", "dev_error"):
        figures = {line["step"]: line[name] for line in log if name in line}
        assert list(figures) == [25, 50, 75, 100]
        assert figures[100] < figures[25] / 10


def test_a_resumed_run_has_the_weights_and_the_log_of_an_unbroken_one(tmp_path, caplog):
    folder = interrupted(tmp_path / "broken")
    with (folder / "log.jsonl").open("a") as log:
        log.write('{"step": 75, "loss": 1}\n{"step": 1')
    loop.optimise(resumed := Regression(), Run(tmp_path / "broken"))
    loop.optimise(whole := Regression(), Run(tmp_path / "whole"))
    assert "resuming at step 50" in caplog.text
    assert torch.equal(resumed.network.weight, whole.network.weight)
    assert (folder / "log.jsonl").read_text() == (tmp_path / "whole/line/log.jsonl").read_text()


def test_other_settings_replace_a_finished_run_but_not_an_unfinished_one(tmp_path):
    folder = interrupted(tmp_path)
    with pytest.raises(ModelError, match="holds an unfinished run with other steps"):
        loop.optimise(Regression(30), Run(tmp_path))
    loop.optimise(Regression(), Run(tmp_path))
    loop.optimise(Regression(20), Run(tmp_path))
    assert [path.name for path in folder.glob("*.pt")] == ["checkpoint-0000020.pt"]


def test_a_damaged_checkpoint_is_named(tmp_path):
    (interrupted(tmp_path) / "checkpoint-0000050.pt").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(ModelError, match=r"0000050\.pt: damaged, or not a checkpoint"):
        loop.optimise(Regression(), Run(tmp_path))


def test_a_loss_that_is_not_finite_stops_the_run_before_it_is_saved(tmp_path):
    with pytest.raises(ModelError, match="not finite at step 50"):
        loop.optimise(Regression(broken_step=49), Run(tmp_path))
    assert [path.name for path in tmp_path.glob("line/*.pt")] == ["checkpoint-0000025.pt"]


@pytest.mark.parametrize("device", ["abacus", "cuda:99"])
def test_a_device_that_is_not_there_is_named(device):
    with pytest.raises(ModelError, match=f"cannot train on the device '{device}'"):
        loop.optimise(Regression(), Run(device=device))


@pytest.mark.parametrize("shape", [(24, 64), (64, 24)])
def test_muon_comes_near_the_orthogonal_factor(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    assert torch.linalg.matrix_norm(orthogonalize(matrix) - left @ right, 2) < 0.35
