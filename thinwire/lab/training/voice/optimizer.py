"""Changing a network's weights step by step, in a run that can be interrupted and resumed."""

import logging
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor, nn

from thinwire.stages._muon import Muon
from thinwire.stages.errors import ModelError
from thinwire.stages.files import atomic_write

_STEPS_BETWEEN_SAVES = 50


class Optimizer:
    """Muon for the blocks' matrices, and AdamW for the rest."""

    def __init__(self, network: nn.Module) -> None:
        self._network = network
        groups: dict[bool, list[Tensor]] = {True: [], False: []}
        for name, weights in network.named_parameters():
            groups[name.endswith(("up.weight", "down.weight"))].append(weights)
        self._optimizers = (
            Muon(groups[True]),
            torch.optim.AdamW(groups[False], betas=(0.9, 0.98), weight_decay=0.01, fused=True),
        )
        self.stateful_parts = (network, *self._optimizers)

    def step(self, learning_rate: float) -> None:
        """Follow the gradients that have gathered since the last step."""
        nn.utils.clip_grad_norm_(self._network.parameters(), 1.0)
        for optimizer in self._optimizers:
            optimizer.param_groups[0]["lr"] = learning_rate
            optimizer.step()
            optimizer.zero_grad()


@dataclass(frozen=True)
class SavedRun:
    """The file in which a run keeps its state. `digest` tells this run from any other."""

    path: Path
    digest: str

    def resume(self, optimizer: Optimizer) -> int:
        """Restore the saved state, if there is one, and give the step that comes next."""
        if not self.path.exists():
            return 0
        advice = "delete it to begin anew, or choose another output"
        try:
            content = torch.load(self.path, weights_only=True)
            if content["run"] != self.digest:
                raise ModelError(f"{self.path}: saved with other recordings or settings; {advice}")
            for part, state in zip(optimizer.stateful_parts, content["state"], strict=True):
                part.load_state_dict(state)
        except (pickle.UnpicklingError, EOFError, LookupError, RuntimeError, TypeError) as error:
            raise ModelError(f"{self.path}: damaged, or not a training state; {advice}") from error
        message = "resuming at step %d from %s"
        logging.getLogger(__name__).warning(message, content["step"], self.path)
        return int(content["step"])

    def saving(self, steps: Iterable[int], optimizer: Optimizer) -> Iterator[int]:
        """The same steps, with the state saved after every so many have been taken."""
        for step in steps:
            yield step
            if (step + 1) % _STEPS_BETWEEN_SAVES == 0:
                state = [part.state_dict() for part in optimizer.stateful_parts]
                with atomic_write(self.path) as file:
                    torch.save({"run": self.digest, "step": step + 1, "state": state}, file)
