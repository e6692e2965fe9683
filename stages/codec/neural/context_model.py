"""The context model of a variable-rate codec, which says how likely each rounded value is.

A small network reads the three frames before, and the earlier values of the same frame. For the
next value it gives the centre and the sharpness of a logistic distribution. The share of a symbol
is the part of that distribution which rounds to it. A handset and a server must find exactly the
same shares, so all of the arithmetic is in integers. docs/formats.md specifies it.
"""

from collections.abc import Mapping

import numpy as np

from thinwire.stages.codec.neural.range_coder import TOTAL, RangeDecoder
from thinwire.stages.messages import Array

BIT_RATES = (200, 300, 400, 500, 600, 700, 800)
VALUES = 20
LARGEST_SYMBOL = 15
HISTORY_FRAMES = 3
HIDDEN_UNITS, FRAME_UNITS = 96, 32
"""The units that read the earlier frames, and those that also read the frame's earlier values."""

VALUE_BITS, WEIGHT_BITS = 8, 10
"""The bits after the binary point. Values and activations have the first, weights the second."""
LARGEST_VALUE, LARGEST_WEIGHT = 2047, 4095
"""With these limits and biases of a usual size, no sum overflows 32 bits."""
LOWEST_OCTAVE, OCTAVES = -2, 9
"""The sharpness, which is one over the logistic's scale, lies in these octaves."""

_SYMBOLS = 2 * LARGEST_SYMBOL + 1
_STEPS_PER_OCTAVE = 16
_STEPS_PER_UNIT, _REACH = 32, 352


def tables() -> dict[str, Array]:
    """The two curves that a model stores, so that no machine has to compute them alike."""
    places = (np.arange(-_REACH, _REACH) + 0.5) / _STEPS_PER_UNIT
    # One count for each symbol is left over, so that none is ever impossible.
    logistic = np.round((TOTAL - _SYMBOLS) / (1 + np.exp(-places)))
    octave = np.round(128 * 2 ** ((np.arange(_STEPS_PER_OCTAVE) + 0.5) / _STEPS_PER_OCTAVE))
    return {"logistic": logistic.astype(np.int16), "octave": octave.astype(np.int16)}


def _activate(sums: Array) -> Array:
    return np.asarray(np.minimum(np.maximum(sums >> WEIGHT_BITS, 0), LARGEST_VALUE))


class ContextModel:
    """The network, from a checkpoint's arrays. A `rate` is an index into `BIT_RATES`."""

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        def read(name: str) -> Array:
            return arrays[f"context_{name}"].astype(np.int64)

        self.steps = read("steps")
        self._history, self._history_bias = read("history"), read("history_bias")
        self._rate_bias, self._hidden = read("rate_bias"), read("hidden")
        self._hidden_bias, self._earlier = read("hidden_bias"), read("earlier")
        self._output = read("output")
        self._logistic: list[int] = read("logistic").tolist()
        self._octave: list[int] = read("octave").tolist()

    def shares(self, history: list[Array], rate: int, symbols: Array) -> list[tuple[int, int]]:
        """The share of each symbol of a frame. `history` has the frames before, newest first."""
        steps, sums = self.steps[rate], self._read_history(history, rate)
        values = (symbols * steps).clip(-LARGEST_VALUE, LARGEST_VALUE)
        terms = values[:, None] * self._earlier
        units = _activate(sums[:FRAME_UNITS] + terms.cumsum(axis=0) - terms)
        outputs = sums[FRAME_UNITS:].reshape(VALUES, 2) + (self._output * units[:, None]).sum(2)
        shares = []
        for symbol, step, output in zip(
            symbols.tolist(), steps.tolist(), outputs.tolist(), strict=True
        ):
            curve = self._curve(step, *output)
            shares.append((self._below(symbol, *curve), self._below(symbol + 1, *curve)))
        return shares

    def decode(self, history: list[Array], rate: int, decoder: RangeDecoder) -> Array:
        """Read the symbols of a frame."""
        sums = self._read_history(history, rate)
        unit_sums, direct = sums[:FRAME_UNITS], sums[FRAME_UNITS:].reshape(VALUES, 2)
        symbols, outputs = [], None
        for place, step in enumerate(self.steps[rate].tolist()):
            if outputs is None:
                outputs = (direct + self._output @ _activate(unit_sums)).tolist()
            curve, count, symbol = self._curve(step, *outputs[place]), decoder.count(), 0
            start, stop = self._below(0, *curve), self._below(1, *curve)
            while count < start:
                symbol -= 1
                start, stop = self._below(symbol, *curve), start
            while count >= stop:
                symbol += 1
                start, stop = stop, self._below(symbol + 1, *curve)
            decoder.take(start, stop)
            symbols.append(symbol)
            if symbol:  # Most symbols are zero, and those leave the units as they were.
                value = max(-LARGEST_VALUE, min(symbol * step, LARGEST_VALUE))
                unit_sums, outputs = unit_sums + value * self._earlier[place], None
        return np.array(symbols)

    def _read_history(self, history: list[Array], rate: int) -> Array:
        sums = self._history_bias[len(history)] + self._rate_bias[rate]
        if history:
            past = np.concatenate(history).clip(-LARGEST_VALUE, LARGEST_VALUE)
            sums = sums + self._history[:, : len(past)] @ past
        return np.asarray(self._hidden @ _activate(sums) + self._hidden_bias[rate])

    def _curve(self, step: int, centre_sum: int, sharpness_sum: int) -> tuple[int, int, int, int]:
        centre = max(-LARGEST_VALUE, min(centre_sum >> WEIGHT_BITS, LARGEST_VALUE))
        place = (sharpness_sum >> WEIGHT_BITS + VALUE_BITS - 4) - LOWEST_OCTAVE * _STEPS_PER_OCTAVE
        octave, part = divmod(max(0, min(place, OCTAVES * _STEPS_PER_OCTAVE - 1)), 16)
        return step, 2 * centre, self._octave[part], 13 - octave

    def _below(self, symbol: int, step: int, twice_centre: int, factor: int, shift: int) -> int:
        """The counts of all the symbols under this one."""
        if symbol <= -LARGEST_SYMBOL:
            return 0
        if symbol > LARGEST_SYMBOL:
            return TOTAL
        place = (((2 * symbol - 1) * step - twice_centre) * factor >> shift) + _REACH
        return self._logistic[max(0, min(place, 2 * _REACH - 1))] + symbol + LARGEST_SYMBOL
