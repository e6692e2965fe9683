"""What the server's networks share: each reads the codes of a voice codec."""

from pathlib import Path

import numpy as np

from thinwire.stages.codec.neural.layers import Network
from thinwire.stages.codec.neural.quantizer import FRAME_BYTES, VALUES, dequantize
from thinwire.stages.codec.neural.variable_rate import DECODER_INPUTS, VoiceCode
from thinwire.stages.codec.neural.voice_encoder import DECODED
from thinwire.stages.errors import FormatError
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import training_param
from thinwire.stages.stage import Learner


class CodeReader(Learner):
    """A network whose first layer takes each frame's values between those of its neighbours."""

    reads = ("codes",)
    noise: tuple[Path, ...] = training_param((), "recordings of noise, or folders of them.")
    learning_rate: float = training_param(0.002, "the peak learning rate.", low=0, high=1)

    def connect_network(self, source: Format) -> None:
        """Check the input and read the weights."""
        if source.inner != DECODED:
            raise FormatError("takes the codes of a voice_encoder or a vbr_encoder")
        self._code = source.detail if isinstance(source.detail, VoiceCode) else None
        self.input_width = DECODER_INPUTS if self._code else VALUES + FRAME_BYTES
        if self.learned:
            self._network = Network.read(self.learned, np.float32)
            if len(self._network.first.weights) != 3 * self.input_width:
                raise FormatError("was trained on the codes of another kind of encoder")

    def inputs(self, block: Block) -> Array:
        """A row for each frame: its values, and flags that say how finely they were sent."""
        read = self._code.decoder_inputs if self._code else dequantize
        return read(block.data, block.erased_rows())
