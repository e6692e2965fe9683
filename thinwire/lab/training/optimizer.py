"""Changing a network's weights by their gradients."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from thinwire.lab.training.muon import Muon


class Optimizer:
    """Muon for the hidden matrices, where it needs far fewer steps, and AdamW for the rest."""

    def __init__(
        self,
        network: nn.Module,
        matrices: Iterable[Tensor] | None = None,
        weight_decay: tuple[float, float] = (0.03, 0.01),
        largest_gradient: float = 1.0,
    ) -> None:
        if matrices is None:
            named = network.named_parameters()
            matrices = [p for name, p in named if name.endswith(("up.weight", "down.weight"))]
        matrices = list(matrices)
        others = [p for p in network.parameters() if all(p is not matrix for matrix in matrices)]
        self._network, self._largest_gradient = network, largest_gradient
        self._optimizers = (
            Muon(matrices, weight_decay=weight_decay[0]),
            torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=weight_decay[1], fused=True),
        )
        self.stateful_parts = (network, *self._optimizers)

    def step(self, learning_rate: float) -> float:
        """Follow the gradients that have gathered since the last step, and give their norm."""
        norm = nn.utils.clip_grad_norm_(self._network.parameters(), self._largest_gradient)
        for optimizer in self._optimizers:
            optimizer.param_groups[0]["lr"] = learning_rate
            optimizer.step()
            optimizer.zero_grad()
        return float(norm)
