"""Averaging features over time."""

import numpy as np

from thinwire.stages.frontend.postprocessing.deltas import KernelStage
from thinwire.stages.messages import Format
from thinwire.stages.parameters import param


class Smoother(KernelStage, name="smoother"):
    """Replace each frame by the mean of those around it, which evens out quantisation noise.

    An utterance's edge frames are repeated.
    """

    span: int = param(1, "Frames on either side.", low=1, high=50)

    def connect(self, source: Format) -> Format:
        self._kernels = np.full((1, 2 * self.span + 1), 1 / (2 * self.span + 1))
        return source
