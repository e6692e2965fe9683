"""Kim and Cox's features, from a phone coder's parameters.

A phone's coder has already analysed the speech, so a recogniser need not decode it to audio and
analyse it again. The line spectral frequencies (LSFs) describe the spectrum, and become cepstra.
The adaptive codebook gain is high in voiced sounds and the fixed codebook gain in noisy ones, so
the two add what the spectrum alone does not show.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thinwire.stages.codec.telephony.phone_frames import PhoneCodec
from thinwire.stages.errors import FormatError, ParameterError
from thinwire.stages.frontend.cepstrum import sine_lifter
from thinwire.stages.frontend.postprocessing.neighbours import Neighbours
from thinwire.stages.frontend.predictive.linear_prediction import lpc_to_cepstrum
from thinwire.stages.frontend.predictive.lsp import lsp_to_lpc
from thinwire.stages.frontend.spectral.spectra import NEPERS_PER_DB
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage


class CodecFeatures(Stage, name="codec_features"):
    """Make 100 frames a second of cepstra, the two codebook gains and the energy.

    The first half of a coder's frame takes LSFs and energy midway from the frame before. The
    defaults are Kim and Cox's best system; their baseline has 12 cepstra and no gains.
    """

    reads = ("features",)
    count: int = param(10, "How many cepstra.", low=1, high=256)
    lifter: float = param(12.0, "Length of the sine lifter; 0 is none.", low=0, high=512)
    gains: bool = param(True, "Add the adaptive and the fixed codebook gain.")
    median: int = param(
        5, "Frames in the gains' median filter; odd, and 1 is none.", low=1, high=99
    )
    gamma: float = param(0.1, "The weight of the fixed codebook gain in dB.", low=0, high=100)

    def connect(self, source: Format) -> Format:
        if not isinstance(source.detail, PhoneCodec) or source != source.detail.parameters:
            raise FormatError("takes what codec_parameters or amr_analysis gives")
        if self.median % 2 == 0:
            raise ParameterError({"median": f"should be odd, not {self.median}"})
        self._order = source.detail.order
        self._weights = sine_lifter(np.arange(1, self.count + 1), self.lifter)
        width = self.count + 2 * self.gains + 1
        return replace(source, rate_hz=2 * source.rate_hz, width=width, detail=None)

    def start(self) -> None:
        self._last: Array | None = None
        self._neighbours = Neighbours(self.median // 2)

    def process(self, block: Block) -> Block:
        rows, order = block.data, self._order
        before = np.concatenate([rows[:1] if self._last is None else self._last, rows[:-1]])
        self._last = rows[-1:]
        halves = np.stack([(before + rows) / 2, rows], axis=1).reshape(-1, rows.shape[1])
        predictors = lsp_to_lpc(np.ascontiguousarray(halves[:, :order]))
        cepstra = lpc_to_cepstrum(predictors, self.count) * self._weights
        erased = None if block.erased is None else block.erased.repeat(2)
        if not self.gains:
            return Block(np.column_stack([cepstra, halves[:, -1]]), erased)
        adaptive = rows[:, order : order + 2].ravel()
        fixed_db = (rows[:, order + 2 : order + 4] + rows[:, -1:] / NEPERS_PER_DB).ravel()
        columns = [cepstra, adaptive, self.gamma * fixed_db, halves[:, -1]]
        return self._smooth(Block(np.column_stack(columns), erased))

    def flush(self) -> Block | None:
        padding = self._neighbours.padding()
        return padding and self._smooth(padding)

    def _smooth(self, block: Block) -> Block:
        """The rows whose neighbours are known, with the gains filtered."""
        known, ready = self._neighbours.push(block)
        rows = ready.data.copy()
        if len(rows):
            spans = sliding_window_view(known.data[:, -3:-1], self.median, axis=0)
            rows[:, -3:-1] = np.sort(spans)[..., self.median // 2]
        return Block(rows, ready.erased)
