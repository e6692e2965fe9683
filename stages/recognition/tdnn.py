"""Running a time-delay neural network on a stream, with numpy alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array
from thinwire.stages.recognition.lexicon import Lexicon
from thinwire.stages.stage import Example, Learned

BLANK = "<blank>"


def require_torch() -> None:
    """Raise `ModelError` if a network cannot be trained here."""
    if find_spec("torch") is None:
        raise ModelError("training needs torch; install Thinwire's 'train' extra")


def phone_targets(
    examples: Sequence[Example], lexicon: Lexicon
) -> tuple[list[str], list[list[int]]]:
    """The phones of the examples' words, after the blank, and each example spelt in them."""
    words = {word for example in examples for word in example.words}
    phones = [BLANK, *sorted({p for word in words for spoken in lexicon[word] for p in spoken})]
    labels = {word: [phones.index(phone) for phone in lexicon[word][0]] for word in words}
    return phones, [[n for word in example.words for n in labels[word]] for example in examples]


def sample_frames(examples: Sequence[Example]) -> Array:
    """Enough of the examples' frames to take their mean and spread from."""
    return np.concatenate([e.block.data for e in examples[:: len(examples) // 5000 + 1]])


def stack_frames(frames: Array, count: int) -> Array:
    """Rows of so many frames side by side, the last frame repeated to fill its row."""
    if spare := -len(frames) % count:
        frames = np.concatenate([frames, frames[[-1] * spare]])
    return frames.reshape(-1, count * frames.shape[1])


@dataclass(frozen=True)
class Layer:
    """A convolution over the rows `gap` before, at and `gap` after each row."""

    weights: Array
    bias: Array
    gap: int


class TdnnWeights:
    """A trained network, shared by all streams."""

    def __init__(self, arrays: Learned) -> None:
        def single(name: str) -> Array:
            return np.ascontiguousarray(arrays[name], np.float32)

        self.layers = [
            Layer(single(f"weights_{depth}"), single(f"bias_{depth}"), gap)
            for depth, gap in enumerate(arrays["dilations"].tolist())
        ]
        self.output_weights, self.output_bias = single("output_weights"), single("output_bias")


class TdnnStream:
    """One utterance. Each layer keeps just the rows that its next outputs will need."""

    def __init__(self, weights: TdnnWeights, frames_per_row: int = 1) -> None:
        self._weights, self._frames_per_row = weights, frames_per_row
        self._held: list[Array] = [_silence(layer) for layer in weights.layers]
        self._spare: Array = np.zeros((0, self._held[0].shape[1] // frames_per_row), np.float32)

    def push(self, frames: Array, last: bool = False) -> Array:
        """The output rows whose context is now complete; with `last`, all that remain."""
        frames = np.concatenate([self._spare, frames])
        whole = len(frames) - (0 if last else len(frames) % self._frames_per_row)
        rows, self._spare = stack_frames(frames[:whole], self._frames_per_row), frames[whole:]
        for depth, layer in enumerate(self._weights.layers):
            gap = layer.gap
            pieces: Sequence[Array] = (self._held[depth], rows, _silence(layer))[: 2 + last]
            known = np.concatenate(pieces, dtype=np.float32)
            count = max(len(known) - 2 * gap, 0)
            self._held[depth] = known[count:].copy()
            centre = known[gap : gap + count]
            rows = np.concatenate([known[:count], centre, known[2 * gap :]], axis=1) @ layer.weights
            rows += layer.bias
            np.maximum(rows, 0, out=rows)
            if depth:
                rows += centre
        return np.asarray(rows @ self._weights.output_weights + self._weights.output_bias)


def _silence(layer: Layer) -> Array:
    return np.zeros((layer.gap, len(layer.weights) // 3), np.float32)
