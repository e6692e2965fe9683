"""The frames of a variable-rate codec, and how a run of them becomes bytes.

A frame is a row of integers: a bit rate, the level of the voice, and the encoder's values. The rate
chooses a step for each value, and the value stands for the nearest multiple of its step. A *run*
of frames is range coded from a fresh context, so each run can be decoded alone. Before each frame
comes a symbol that says whether the run ends, or the rate or the level changes.

Speech that surprises the context model costs more bits. To bound that, a run has an allowance
which grows with each frame. A frame that would pass it is sent at a lower rate, or skipped.
"""

from bisect import bisect_right
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from thinwire.stages.codec.neural.context_model import (
    BIT_RATES,
    HISTORY_FRAMES,
    LARGEST_SYMBOL,
    VALUE_BITS,
    VALUES,
    ContextModel,
)
from thinwire.stages.codec.neural.range_coder import TOTAL, Interval, RangeDecoder
from thinwire.stages.codec.variable_rate_code import RunWriter, VariableRateCode
from thinwire.stages.messages import Array, Block

RATE, LEVEL, FIRST_VALUE = 0, 1, 2
"""The columns of a frame."""
COLUMN_BITS = (3, 4, *(12,) * VALUES)
ZERO = 2048
"""A value's column holds this more than the value, as codes are never negative."""
SKIPPED = len(BIT_RATES)
"""The rate of a frame that has no values."""
LEVELS, LEVEL_STEP_DB = 16, 6.0
DECODER_INPUTS = VALUES + len(BIT_RATES)

ALLOWANCE_BYTES = 12
"""What a run may take besides one and a half times the bit rate of its frames."""

_SAME, _CHANGE, _END = (0, 31_232), (31_232, 31_744), (31_744, TOTAL)
_STATE_COUNTS = TOTAL // ((SKIPPED + 1) * LEVELS)
_SKIPPED_FRAME = np.array([SKIPPED, 0, *(ZERO,) * VALUES])
_SKIPPING_BYTES = 2


class VoiceCode(VariableRateCode):
    """Writes and reads runs with one codec's context model."""

    shortest_run_bytes = ALLOWANCE_BYTES + 6

    def __init__(self, arrays: Mapping[str, Array], fills_datagrams: bool = False) -> None:
        self._arrays, self.fills_datagrams = arrays, fills_datagrams

    @cached_property
    def _model(self) -> ContextModel:
        """An encoder that has yet to be trained has a format, but no arrays."""
        return ContextModel(self._arrays)

    def decoder_inputs(self, frames: Array, erased: Array) -> Array:
        """Rows of the rounded values and then a flag for each rate. A missing frame's are zero."""
        present = ~erased & (frames[:, RATE] != SKIPPED)
        rates = np.where(present, frames[:, RATE], 0)
        steps = self._model.steps[rates]
        values = _symbols(frames, steps) * steps / (1 << VALUE_BITS)
        inputs = np.hstack([values, np.eye(len(BIT_RATES))[rates]]) * present[:, None]
        return np.asarray(inputs, np.float32)

    def levels(self, block: Block) -> Array:
        """Each frame's level. A missing frame has that of the one before."""
        frames = self.frames_of(block).astype(np.int64)
        known = np.where(frames[:, RATE] == SKIPPED, 0, np.arange(len(frames)))
        return np.asarray(frames[np.maximum.accumulate(known), LEVEL])

    def frames_of(self, block: Block) -> Array:
        return np.where(block.erased_rows()[:, None], _SKIPPED_FRAME, block.data)

    def block_of(self, frames: Array) -> Block:
        erased = frames[:, RATE] == SKIPPED
        return Block(frames, erased if erased.any() else None)

    def at_rate(self, frames: Array, rate: int) -> Array:
        changed = frames.copy()
        changed[frames[:, RATE] != SKIPPED, RATE] = rate
        return changed

    def writer(self, limit_bytes: int | None = None) -> RunWriter:
        return _Writer(self._model, limit_bytes)

    def read(self, run: bytes, most_frames: int) -> tuple[Array, int | None]:
        decoder, mode = RangeDecoder(run), _CHANGE
        frames: list[Array] = []
        history: list[Array] = []
        while mode != _END and len(frames) < most_frames:
            if mode == _CHANGE:
                state = decoder.count() // _STATE_COUNTS
                decoder.take(*_share_of(state))
                rate, level = divmod(state, LEVELS)
            values = np.zeros(VALUES, np.int64)
            if rate != SKIPPED:
                values = self._model.decode(history, rate, decoder) * self._model.steps[rate]
            mode = (_SAME, _CHANGE, _END)[bisect_right((_CHANGE[0], _END[0]), decoder.count())]
            decoder.take(*mode)
            if decoder.size_bytes > len(run):
                break
            frames.append(np.concatenate([(rate, level), (values + ZERO).clip(1, 2 * ZERO - 1)]))
            history = [values, *history[: HISTORY_FRAMES - 1]]
        ended = mode == _END and decoder.size_bytes <= len(run)
        rows = np.array(frames, np.int64).reshape(-1, len(COLUMN_BITS))
        return rows, decoder.size_bytes if ended else None


class _Writer(RunWriter):
    def __init__(self, model: ContextModel, limit_bytes: int | None) -> None:
        self._model, self._limit_bytes, self.frames = model, limit_bytes, 0
        self._interval, self._allowance_bits = Interval(), 8 * ALLOWANCE_BYTES
        self._history: list[Array] = []
        self._state: int | None = None

    def add(self, frame: Array) -> bool:
        wanted, level = int(frame[RATE]), int(frame[LEVEL])
        allowance_bits = self._allowance_bits + 3 * BIT_RATES[wanted % SKIPPED] // 50
        for rate in (*range(wanted, -1, -1), SKIPPED) if wanted != SKIPPED else (SKIPPED,):
            state = rate * LEVELS + (level if rate != SKIPPED else 0)
            shares, values = self._announce(state), np.zeros(VALUES, np.int64)
            if rate != SKIPPED:
                symbols = _symbols(frame, self._model.steps[rate])
                shares += self._model.shares(self._history, rate, symbols)
                values = symbols * self._model.steps[rate]
            interval = self._interval.narrowed(shares)
            size_bytes = interval.narrowed([_END]).size_bytes
            # Room is kept back, so that the next frame can always be skipped.
            if 8 * (size_bytes + _SKIPPING_BYTES) <= allowance_bits:
                break
        if self._limit_bytes is not None and size_bytes > self._limit_bytes:
            return False
        self._interval, self._state, self._allowance_bits = interval, state, allowance_bits
        self._history = [values, *self._history[: HISTORY_FRAMES - 1]]
        self.frames += 1
        return True

    def to_bytes(self) -> bytes:
        return self._interval.narrowed([_END]).to_bytes()

    def _announce(self, state: int) -> list[tuple[int, int]]:
        """The symbols that come before a frame's values."""
        if self._state is None:
            return [_share_of(state)]
        return [_SAME] if state == self._state else [_CHANGE, _share_of(state)]


def _symbols(frames: Array, steps: Array) -> Array:
    """The multiples of the steps that are nearest to the frames' values."""
    values = frames[..., FIRST_VALUE:].astype(np.int64) - ZERO
    sizes = np.minimum((2 * np.abs(values) + steps) // (2 * steps), LARGEST_SYMBOL)
    return np.asarray(np.sign(values) * np.minimum(sizes, (ZERO - 1) // steps))


def _share_of(state: int) -> tuple[int, int]:
    return state * _STATE_COUNTS, (state + 1) * _STATE_COUNTS
