"""Vector quantisation: the handset's side."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from thinwire.stages.codec.vq.codebook import Codebook
from thinwire.stages.codec.vq.design import Design, design_codewords, whitening
from thinwire.stages.codec.vq.numbering import robust_order
from thinwire.stages.errors import ModelError, ParameterError
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param, training_param
from thinwire.stages.stage import FEATURE_KINDS, Example, Learned, Learner, Progress

_MAX_TRAINING_VECTORS = 200_000


class VqEncoder(Learner, name="vq_encoder"):
    """Replace frames by the numbers of their nearest codewords.

    Each vector is coded alone, so a lost one harms no other.
    """

    reads = FEATURE_KINDS
    bit_rate_parameter = "bit_rate"
    bits: int = param(8, "Bits for each stage's index.", low=1, high=12, fitted=True)
    frames: int = param(1, "Frames coded together as a vector.", low=1, high=16, fitted=True)
    stages: int = param(1, "Stages to train, each for what is left.", low=1, high=32, fitted=True)
    bit_rate: float | None = param(None, "Send only the stages that make this bit/s.", low=1)
    quantize: bool = param(True, "If false, send 32-bit floats, to see what quantising costs.")
    candidates: int = param(
        4, "Paths that the search keeps between stages.", low=1, high=64, identifies_codec=False
    )
    distance: Literal["euclidean", "whitened"] = training_param(
        "euclidean", "plain distance, or with every direction scaled to one variance."
    )
    numbering: Literal["robust", "split"] = training_param(
        "robust", "number codewords so that a flipped bit does least harm, or as split."
    )
    split: float = training_param(0.02, "how far a codeword is split.", low=1e-4, high=0.5)
    tolerance: float = training_param(0.001, "gain at which refining stops.", low=1e-6, high=1)

    def connect(self, source: Format) -> Format:
        self._width, self._rate_hz = source.width, source.rate_hz
        rate_hz = source.rate_hz / self.frames
        self._codebook = None
        if self.learned:
            self._codebook = Codebook(self.learned["codewords"], self.learned["metric"])
            expected = (self.stages, 1 << self.bits, self.frames * source.width)
            if self._codebook.codewords.shape != expected:
                raise ModelError("the model is damaged: its codebook has the wrong shape")
        if not self.quantize:
            bits = (32,) * (self.frames * source.width)
            return Format("codes", rate_hz, len(bits), bits=bits, inner=source)
        self._stages_sent = self._stages_to_send()
        bits = (self.bits,) * self._stages_sent
        return Format("codes", rate_hz, len(bits), bits=bits, inner=source, detail=self._codebook)

    def offered_bit_rates(self) -> Sequence[float]:
        return self._bit_rates() if self.quantize else ()

    def _bit_rates(self) -> list[float]:
        stage_rate = self.bits * self._rate_hz / self.frames
        return [count * stage_rate for count in range(1, self.stages + 1)]

    def _stages_to_send(self) -> int:
        if self.bit_rate is None:
            return self.stages
        rates = self._bit_rates()
        for count, rate in enumerate(rates, 1):
            if abs(rate - self.bit_rate) < 0.5:
                return count
        raise ParameterError({"bit_rate": f"should be one of {', '.join(f'{r:g}' for r in rates)}"})

    def start(self) -> None:
        self._held: Array = np.zeros((0, self._width))

    def process(self, block: Block) -> Block | None:
        rows = np.concatenate([self._held, block.data])
        whole = len(rows) - len(rows) % self.frames
        self._held = rows[whole:]
        return self._encode(rows[:whole]) if whole else None

    def flush(self) -> Block | None:
        if not len(self._held):
            return None
        return self.process(Block(self._held[[-1] * (self.frames - len(self._held))]))

    def _encode(self, rows: Array) -> Block:
        vectors = rows.reshape(-1, self.frames * self._width)
        if self._codebook is None or not self.quantize:
            return Block(vectors.astype(np.float32).view(np.uint32).astype(np.int64))
        return Block(self._codebook.encode(vectors, self._stages_sent, self.candidates))

    def fit(self, examples: Sequence[Example], progress: Progress) -> Learned:
        vectors = self._training_vectors(examples)
        whitened = self.distance == "whitened"
        metric = whitening(vectors) if whitened else np.eye(vectors.shape[1])
        usual = self._stages_to_send()
        design = Design(self.bits, self.stages, usual, self.candidates, self.split, self.tolerance)
        mean = vectors.mean(axis=0) * whitened
        codewords, usage = design_codewords((vectors - mean) @ metric, design, progress)
        if self.numbering == "robust":
            for stage, book in enumerate(codewords):
                codewords[stage] = book[robust_order(book, usage[stage])]
        codewords = codewords @ np.linalg.pinv(metric)
        codewords[0] += mean
        return {"codewords": codewords.astype(np.float32), "metric": metric}

    def _training_vectors(self, examples: Sequence[Example]) -> Array:
        runs = [block.data for example in examples for block in example.utterances]
        rows = np.concatenate([run[: len(run) - len(run) % self.frames] for run in runs])
        vectors = rows.reshape(-1, self.frames * self._width)
        if len(vectors) < 1 << self.bits:
            raise ModelError(
                f"{len(vectors)} vectors of speech cannot train {1 << self.bits} codewords; "
                "give more recordings or fewer bits"
            )
        return vectors[np.random.default_rng(0).permutation(len(vectors))[:_MAX_TRAINING_VECTORS]]
