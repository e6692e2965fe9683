"""Measure what the indices of AMR 7.4 stand for, by coding speech and analysing the same speech.

Every tenth speaker is set aside, and the errors that are printed are on those.
"""

import argparse
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from scipy import sparse
from scipy.sparse.linalg import lsqr

from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.stages.codec.telephony.amr_analysis import Analyser
from thinwire.stages.codec.telephony.amr_bits import LSF_FIELDS, LSF_TABLES, AmrReader
from thinwire.stages.codec.telephony.amr_file import frames_to_rows
from thinwire.stages.codec.telephony.amr_library import Encoder
from thinwire.stages.codec.telephony.phone_frames import (
    AMR,
    FRAME_RATE_HZ,
    FRAME_SAMPLES,
    LEAST_POWER,
    RATE_HZ,
    parameter_rows,
    to_pcm,
)
from thinwire.stages.errors import ModelError, ThinwireError
from thinwire.stages.files import atomic_write, check_writable
from thinwire.stages.frontend.predictive.lsp import lsp_to_lpc
from thinwire.stages.io.sources import read_audio
from thinwire.stages.messages import Array

_LSF_COLUMNS = (slice(0, 3), slice(3, 6), slice(6, 10))
_GAIN_INDICES = 128
_QUIETEST_POWER = 1e-8  # under this, the coder's 13-bit samples differ too much from ours
_DAMPING = 0.5  # keeps an index that is seldom seen near the mean
_LEAST_FRAMES = 5000


class Sample(NamedTuple):
    """A recording's frames, and what `Analyser` finds in it."""

    rows: Array
    lsfs: Array
    gains: Array
    code_powers: Array
    powers: Array

    @property
    def audible(self) -> Array:
        """True for each frame worth fitting. The very first subframe is always silent."""
        return np.asarray(self.powers[:, 1:].min(axis=1) > _QUIETEST_POWER)


def code_and_analyse(audio: Iterable[Array]) -> list[Sample]:
    """A sample for each 8 kHz recording that fills a frame."""
    pcms = (to_pcm(samples) for samples in audio if len(samples) >= FRAME_SAMPLES)
    return [Sample(frames_to_rows(Encoder().encode(p)), *Analyser().analyse(p)) for p in pcms]


def fit_tables(samples: Sequence[Sample]) -> dict[str, Array]:
    """The tables that `AmrReader` takes, by least squares."""
    if sum(sample.audible.sum() for sample in samples) < _LEAST_FRAMES:
        raise ModelError(f"the tables need {_LEAST_FRAMES / FRAME_RATE_HZ:g} s of speech or more")
    whole = Sample(*map(np.concatenate, zip(*samples, strict=True)))
    each = [AmrReader().histories(sample.rows) for sample in samples]
    histories = {name: np.concatenate([found[name] for found in each]) for name in each[0]}
    audible, tables = whole.audible, {}
    for name, field, columns in zip(LSF_TABLES, LSF_FIELDS, _LSF_COLUMNS, strict=True):
        tables[name] = _fit(histories[name][audible], whole.lsfs[audible, columns], 1 << len(field))
    loud = whole.powers > _QUIETEST_POWER
    gains = histories["gains"][loud.ravel()]
    powers = np.column_stack([whole.code_powers[loud], whole.powers[loud]])
    tables["levels_db"] = _fit(gains, 10 * np.log10(powers + LEAST_POWER), _GAIN_INDICES)
    tables["pitch_gain"] = _fit(gains[:, :1], whole.gains[loud][:, None], _GAIN_INDICES)
    return tables


def errors(tables: Mapping[str, Array], samples: Sequence[Sample]) -> dict[str, float]:
    """How far the parameters read from the bits lie from the unquantised ones."""
    whole = Sample(*map(np.concatenate, zip(*samples, strict=True)))
    read = np.concatenate([AmrReader(tables).read(sample.rows) for sample in samples])
    true = parameter_rows(whole.lsfs, whole.gains, whole.code_powers, whole.powers.mean(axis=1))
    read, true, order = read[whole.audible], true[whole.audible], AMR.order
    distortions = (_envelopes_db(read) - _envelopes_db(true)).std(axis=1)
    energy_db = (read - true)[:, -1:] * 10 / np.log(10)
    fixed_db = (read - true)[:, order + 2 : order + 4] + energy_db
    adaptive = [rows[:, order : order + 2].ravel() for rows in (read, true)]
    return {
        "mean spectral distortion, dB": float(distortions.mean()),
        "frames distorted by over 4 dB, %": float(100 * np.mean(distortions > 4)),
        "energy, RMS error in dB": float(np.sqrt(np.mean(energy_db**2))),
        "fixed codebook gain, RMS error in dB": float(np.sqrt(np.mean(fixed_db**2))),
        "adaptive codebook gain, correlation": float(np.corrcoef(adaptive)[0, 1]),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m thinwire.lab.training.amr_tables", description=__doc__
    )
    parser.add_argument("manifest", type=Path, help="a training manifest")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the .npz file to write")
    options = parser.parse_args(arguments)
    try:
        check_writable(options.output)
        fitting, checking = _split(read_manifest(options.manifest))
        tables = fit_tables(code_and_analyse(map(_audio, fitting)))
        with atomic_write(options.output) as file:
            np.savez_compressed(file, allow_pickle=False, **tables)
        if unseen := [s for s in code_and_analyse(map(_audio, checking)) if s.audible.any()]:
            for name, value in errors(tables, unseen).items():
                print(f"{name}: {value:.2f}")
    except ThinwireError as error:
        sys.exit(f"error: {error}")


def _fit(histories: Array, targets: Array, indices: int) -> Array:
    """Entries by age and index that sum to the targets; -1, the last, is before the start."""
    (count, ages), size = histories.shape, indices + 1
    columns = (histories % size + size * np.arange(ages)).ravel()
    design = sparse.csr_array(
        (np.ones(len(columns)), columns, np.arange(count + 1) * ages), shape=(count, ages * size)
    )
    mean = targets.mean(axis=0)
    solved = [lsqr(design, target, damp=_DAMPING)[0] for target in (targets - mean).T]
    table = np.column_stack(solved).reshape(ages, size, -1)
    table[0] += mean
    return table.astype(np.float32)


def _envelopes_db(parameters: Array) -> Array:
    predictors = lsp_to_lpc(np.ascontiguousarray(parameters[:, : AMR.order]))
    inverse = np.fft.rfft(np.column_stack([np.ones(len(predictors)), -predictors]), 256)
    return np.asarray(-20 * np.log10(np.abs(inverse)))


def _split(recordings: Sequence[Recording]) -> tuple[list[Recording], list[Recording]]:
    aside = set(sorted({recording.speaker for recording in recordings})[9::10])
    return (
        [recording for recording in recordings if recording.speaker not in aside],
        [recording for recording in recordings if recording.speaker in aside],
    )


def _audio(recording: Recording) -> Array:
    samples, rate_hz = read_audio(recording.path)
    return samples if rate_hz == RATE_HZ else np.asarray(soxr.resample(samples, rate_hz, RATE_HZ))


if __name__ == "__main__":
    main()
