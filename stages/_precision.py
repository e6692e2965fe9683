"""The number format that trains fastest on this processor.

The underscore keeps this module, and so torch, from being imported with the stages.
"""

import torch

_NATIVE = any(has for name, has in torch.cpu.get_capabilities().items() if "bf16" in name)

FAST_FLOAT = torch.bfloat16 if _NATIVE else torch.float32
"""bfloat16 is several times faster where the processor has it, and far slower where it does not."""
