"""The parameters in AMR 7.4 frames, by tables that were measured from speech.

The coder predicts LSFs and levels from earlier frames, so each is a sum of table entries for the
present index and a few before it. `thinwire.lab.training.amr_tables` measures the entries.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from thinwire.stages.codec.telephony.phone_frames import (
    RATE_HZ,
    SUBFRAMES,
    parameter_rows,
    read_fields,
)
from thinwire.stages.messages import Array

TABLES_FILE = Path(__file__).with_name("amr_tables.npz")
LSF_FIELDS = (range(8), range(8, 17), (50, 51, 52, 61, 47, 48, 49, 62, 63))
GAIN_FIELDS = [[bit + n for bit in (27, 31, 78, 35, 39, 57, 68)] for n in range(SUBFRAMES)]
LSF_TABLES = ("lsf_low", "lsf_middle", "lsf_high")
LSF_MEMORY, GAIN_MEMORY = 2, 8
_LEAST_LSF_GAP = 2 * np.pi * 50 / RATE_HZ  # The coder keeps the LSFs 50 Hz apart.


@cache
def shipped_tables() -> Mapping[str, Array]:
    """Arrays of shape (age, index, value). The last index stands for the time before a call."""
    with np.load(TABLES_FILE, allow_pickle=False) as archive:
        return {name: archive[name].astype(float) for name in archive}


def recent(indices: Array, before: Array) -> Array:
    """For each index, a row of it and the `len(before)` that precede it, the newest first."""
    known = np.concatenate([before, indices])
    positions = np.arange(len(before), len(known))[:, None] - np.arange(len(before) + 1)
    return np.asarray(known[positions])


def look_up(table: Array, histories: Array) -> Array:
    """The sum of the entries for each row of recent indices."""
    return np.asarray(table[np.arange(len(table)), histories[:, : len(table)]].sum(axis=1))


class AmrReader:
    """Turns one utterance's frames into rows of parameters."""

    def __init__(self, tables: Mapping[str, Array] | None = None) -> None:
        self._tables = tables
        self._before = {name: np.full(LSF_MEMORY - 1, -1) for name in LSF_TABLES}
        self._before["gains"] = np.full(GAIN_MEMORY - 1, -1)

    def histories(self, rows: Array) -> dict[str, Array]:
        """The recent indices of each quantiser, for frames that follow those read before."""
        fields = read_fields(rows, [*LSF_FIELDS, *GAIN_FIELDS])
        indices = dict(zip(LSF_TABLES, fields.T, strict=False))
        indices["gains"] = fields[:, len(LSF_TABLES) :].ravel()
        histories = {name: recent(indices[name], past) for name, past in self._before.items()}
        self._before = {name: history[-1, -2::-1] for name, history in histories.items()}
        return histories

    def read(self, rows: Array) -> Array:
        """The parameters of frames that follow those read before."""
        tables, histories = self._tables or shipped_tables(), self.histories(rows)
        lsfs = np.hstack([look_up(tables[name], histories[name]) for name in LSF_TABLES])
        gains = look_up(tables["pitch_gain"], histories["gains"])
        code_powers, powers = 10 ** (look_up(tables["levels_db"], histories["gains"]).T / 10)
        power = powers.reshape(-1, SUBFRAMES).mean(axis=1)
        return parameter_rows(_spaced(lsfs), gains, code_powers, power)


def _spaced(lsfs: Array) -> Array:
    """Move the LSFs so that they rise by at least the least gap, and stay between 0 and pi."""
    gaps = _LEAST_LSF_GAP * np.arange(1, lsfs.shape[1] + 1)
    excess = np.maximum.accumulate(lsfs - gaps, axis=1)
    return np.asarray(gaps + excess.clip(0, np.pi - gaps[-1] - _LEAST_LSF_GAP))
