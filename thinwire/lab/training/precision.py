"""The number format that trains fastest on this machine."""

from contextlib import AbstractContextManager, nullcontext

import torch

_NATIVE = any(has for name, has in torch.cpu.get_capabilities().items() if "bf16" in name)

FAST_FLOAT = torch.bfloat16 if _NATIVE else torch.float32
"""bfloat16 is several times faster where the processor has it, and far slower where it does not."""


def fast_arithmetic(device: torch.device) -> AbstractContextManager[object]:
    """A context in which matrix products use the quickest format of this device."""
    on_gpu = device.type == "cuda" and torch.cuda.is_bf16_supported()
    quick = on_gpu or (device.type == "cpu" and _NATIVE)
    return torch.autocast(device.type, torch.bfloat16) if quick else nullcontext()
