"""The training loop of every network.

A task gives a network and its loss at each step. The loop sets the learning rate, changes the
weights, and keeps a record in the run's folder: the settings, a log, and numbered checkpoints.
Each step's batch and random numbers depend only on the step's number, so a run that goes on from
a checkpoint ends with exactly the weights that it would have had.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice
from statistics import fmean
from typing import Generic, TypeVar

import torch
from torch import Tensor, nn

from thinwire.lab.training.optimizer import Optimizer
from thinwire.lab.training.run import Run
from thinwire.lab.training.run_folder import RunFolder
from thinwire.stages.errors import ModelError

T = TypeVar("T")

_STEPS_BETWEEN_LOGS, _STEPS_BETWEEN_CHECKPOINTS = 25, 250
_WARM_UP_STEPS, _WARM_UP_SHARE, _DECAYING_SHARE = 40, 0.1, 0.7


class Task:
    """What one network has to learn."""

    name: str
    network: nn.Module
    steps: int
    peak_rate: float
    seed: int = 0
    settings: Mapping[str, object] = {}
    """Whatever else decides the outcome, such as a checksum of the data."""

    def measure(self, step: int) -> dict[str, Tensor]:
        """The `loss` of this step's batch, and any other figures for the log."""
        raise NotImplementedError

    def score(self) -> dict[str, float]:
        """Figures for the development set, if there is one."""
        return {}

    def optimizer(self) -> Optimizer:
        """What changes the network's weights."""
        return Optimizer(self.network)


class InOrder(Generic[T]):
    """Gives a stream's items by their rising numbers, so that a resumed run skips those it had."""

    def __init__(self, items: Iterable[T]) -> None:
        self._items, self._next = iter(items), 0

    def at(self, number: int) -> T:
        """The item of this number."""
        skipped, self._next = number - self._next, number + 1
        return next(islice(self._items, skipped, None))


def learning_rate(step: int, steps: int, peak_rate: float) -> float:
    """It rises quickly, holds, and then falls in a straight line to nothing."""
    rising = (step + 1) / min(_WARM_UP_STEPS, _WARM_UP_SHARE * steps)
    return peak_rate * min(1, rising, (1 - step / steps) / _DECAYING_SHARE)


def optimise(task: Task, run: Run) -> None:
    """Train the task's network, from the run's last checkpoint if it has one."""
    task.network.to(device_of(run))
    optimizer = task.optimizer()
    settings = {
        "steps": task.steps,
        "peak_rate": task.peak_rate,
        "seed": task.seed,
        **task.settings,
    }
    folder = RunFolder(run.folder / task.name, settings) if run.folder else None
    first = folder.resume(optimizer) if folder else 0
    recent: dict[str, list[float]] = defaultdict(list)
    for step in run.progress(range(first, task.steps), f"training {task.name}"):
        torch.manual_seed(task.seed << 24 ^ step)
        figures = task.measure(step)
        for name, value in figures.items():
            recent[name].append(float(value.detach()))
        figures["loss"].backward()
        size = optimizer.step(learning_rate(step, task.steps, task.peak_rate))
        if not math.isfinite(recent["loss"][-1] + size):
            raise ModelError(
                f"the loss of {task.name} or its gradient is not finite at step {step + 1}; "
                "try a lower learning rate"
            )
        done, last = step + 1, step + 1 == task.steps
        if folder and (last or done % _STEPS_BETWEEN_LOGS == 0):
            folder.log(done, {name: fmean(values) for name, values in recent.items()})
            recent.clear()
        if folder and (last or done % _STEPS_BETWEEN_CHECKPOINTS == 0):
            folder.log(done, _development_figures(task))
            folder.save(done, optimizer)
    task.network.eval().cpu()


def device_of(run: Run) -> torch.device:
    """The run's device, or `ModelError` if this machine or this build of torch lacks it."""
    try:
        return torch.empty(0, device=run.device).device
    except (RuntimeError, AssertionError, ImportError) as error:
        why = str(error).partition("\n")[0][:200]
        raise ModelError(f"cannot train on the device '{run.device}': {why}") from error


def _development_figures(task: Task) -> dict[str, float]:
    task.network.eval()
    with torch.no_grad():
        figures = task.score()
    task.network.train()
    return {f"dev_{name}": value for name, value in figures.items()}
