"""The Muon optimiser (Jordan et al. 2024), which trains hidden matrices faster than Adam does.

torch's own always works in bfloat16, and so takes seconds for a step on many processors.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

from thinwire.lab.training.precision import FAST_FLOAT

_MOMENTUM = 0.95
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
_ADAM_RMS = 0.2


class Muon(torch.optim.Optimizer):  # type: ignore[misc]
    """Steps along the orthogonalised momentum, scaled so that Adam's learning rates suit it."""

    def __init__(
        self, matrices: Iterable[Tensor], lr: float = 0.0, weight_decay: float = 0.03
    ) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})

    def step(self) -> None:
        """Change each matrix that has a gradient."""
        (group,) = self.param_groups
        for matrix in group["params"]:
            if matrix.grad is None:
                continue
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
            momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
            change = orthogonalize(matrix.grad.lerp(momentum, _MOMENTUM))
            matrix.data.mul_(1 - group["lr"] * group["weight_decay"])
            matrix.data.sub_(change, alpha=group["lr"] * _ADAM_RMS * max(matrix.shape) ** 0.5)


def orthogonalize(matrix: Tensor) -> Tensor:
    """The matrix with the same singular vectors, and singular values near 1."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalize(matrix.T).T
    rows = (matrix / matrix.norm().clamp(min=1e-7)).to(FAST_FLOAT)
    linear, cubic, quintic = _NEWTON_SCHULZ
    for _ in range(5):
        gram = rows @ rows.T
        rows = rows.addmm(gram.addmm(gram, gram, beta=cubic, alpha=quintic), rows, beta=linear)
    return rows
