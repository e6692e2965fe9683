"""Writing features as NumPy, CSV, HTK and Kaldi files."""

import logging
import os
import re
import struct
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from thinwire.lab.features import Features
from thinwire.stages.errors import OutputError
from thinwire.stages.files import atomic_write, check_writable

_HTK_USER, _HTK_ENERGY = 9, 0o100
_HTK_TICKS_PER_S = 10_000_000
_HTK_MOST_VALUES = 0x7FFF // 4
_HTK_LARGEST_FIELD = 0x7FFFFFFF
_HTK_TOLERATED_DRIFT = 1e-4
_KALDI_SUFFIXES = (".ark", ".scp")

_log = logging.getLogger(__name__)


def save_features(output: Path, files: Sequence[str], extract: Callable[[str], Features]) -> None:
    """Write the features of each file in the format that the output's suffix names.

    The output is checked before any file is read, and is left as it was if one cannot be.
    """
    suffix = output.suffix.lower()
    if suffix not in (*_WRITERS, *_KALDI_SUFFIXES):
        known = ", ".join([*_WRITERS, *_KALDI_SUFFIXES])
        raise OutputError(f"{output}: the name should end in one of {known}")
    if suffix in _WRITERS and len(files) > 1:
        raise OutputError(f"{output}: holds one recording; a Kaldi .ark holds many")
    check_writable(output, files)

    def checked(name: str) -> Features:
        features = extract(name)
        if not len(features.rows):
            _log.warning(f"{name}: gives no rows; it is too short, or holds no speech")
        if suffix != ".csv" and (lost := features.erased.sum()):
            _log.warning(f"{name}: {lost} rows were erased, which only a .csv file marks")
        return features

    if suffix in _KALDI_SUFFIXES:
        _save_kaldi(output, files, checked)
        return
    features = checked(files[0])
    with atomic_write(output) as file:
        _WRITERS[suffix](file, features)


def _write_npy(file: BinaryIO, features: Features) -> None:
    np.save(file, features.rows, allow_pickle=False)


def _write_csv(file: BinaryIO, features: Features) -> None:
    shape = features.format
    names = [f"v{n + 1}" for n in range(shape.width - shape.energy)] + ["energy"] * shape.energy
    header = ",".join(["utterance", "time_s", "erased", *names])
    table = np.column_stack([features.utterances, features.times_s, features.erased, features.rows])
    formats = ["%d", "%.12g", "%d", *["%d" if shape.kind == "codes" else "%.9g"] * shape.width]
    np.savetxt(file, table, formats, ",", header=header, comments="")


def _write_htk(file: BinaryIO, features: Features) -> None:
    count, width = features.rows.shape
    if width > _HTK_MOST_VALUES:
        raise OutputError(f"an HTK file holds {_HTK_MOST_VALUES} values a row at most, not {width}")
    period = round(_HTK_TICKS_PER_S / features.format.rate_hz)
    if count > _HTK_LARGEST_FIELD:
        raise OutputError(f"an HTK file holds {_HTK_LARGEST_FIELD:,} rows at most, not {count:,}")
    if not 1 <= period <= _HTK_LARGEST_FIELD:
        step_s = 1 / features.format.rate_hz
        raise OutputError(f"an HTK file's rows are 100 ns to 214 s apart, not {step_s:g} s")
    if abs(period * features.format.rate_hz / _HTK_TICKS_PER_S - 1) > _HTK_TOLERATED_DRIFT:
        rate_hz = _HTK_TICKS_PER_S / period
        _log.warning(
            f"HTK counts in steps of 100 ns, so its header says {rate_hz:.0f} rows a second"
        )
    kind = _HTK_USER | (_HTK_ENERGY if features.format.energy and width > 1 else 0)
    file.write(struct.pack(">iihh", count, period, 4 * width, kind))
    file.write(features.rows.astype(">f4").tobytes())


_WRITERS = {".npy": _write_npy, ".csv": _write_csv, ".htk": _write_htk, ".mfc": _write_htk}


def _save_kaldi(output: Path, files: Sequence[str], extract: Callable[[str], Features]) -> None:
    archive, index = (
        output if output.suffix.lower() == suffix else output.with_suffix(suffix)
        for suffix in _KALDI_SUFFIXES
    )
    keys, location = _kaldi_keys(files), os.fsencode(archive.resolve())
    check_writable(archive, files)
    check_writable(index, files)
    if index != output:
        _refuse_foreign_index(index, archive)
    formats = {}
    with atomic_write(index) as lines, atomic_write(archive) as matrices:
        for key, name in sorted(keys.items()):  # Kaldi's tools expect the order of the C locale
            features = extract(name)
            formats[features.format.audio_rate_hz, features.format.rate_hz] = name
            matrices.write(key + b" ")
            lines.write(b"%s %s:%d\n" % (key, location, matrices.tell()))
            shape = features.rows.shape if len(features.rows) else (0, 0)  # as Kaldi insists
            matrices.write(b"\0BFM " + struct.pack("<bibi", 4, shape[0], 4, shape[1]))
            matrices.write(features.rows.astype("<f4").tobytes())
    if len(formats) > 1:
        one, other, *_ = formats.values()
        _log.warning(
            f"{one} and {other} differ in sample rate, so their features are not comparable; "
            "have the graph resample them"
        )


def _kaldi_keys(files: Sequence[str]) -> dict[bytes, str]:
    """Each file by its key: its name with no suffix, after as many folders as make it unique."""
    paths = [Path(name).absolute().parent / Path(name).stem for name in files]
    for depth in range(1, max(len(path.parts) for path in paths) + 1):
        keys = [os.fsencode(re.sub(r"\s", "_", "-".join(path.parts[-depth:]))) for path in paths]
        if len(set(keys)) == len(keys):
            return dict(zip(keys, files, strict=True))
    twins = [name for key, name in zip(keys, files, strict=True) if keys.count(key) > 1]
    raise OutputError(f"{twins[0]} would share its key in the archive with another of the files")


def _refuse_foreign_index(index: Path, archive: Path) -> None:
    """The user did not name the index, so do not replace a list of something else: wav.scp, say."""
    if not index.is_file():
        return
    try:
        with index.open("rb") as file:
            first = file.readline(1 << 16)
    except OSError as error:
        raise OutputError(f"{index}: cannot read: {error.strerror}") from error
    if first and os.fsencode(archive.resolve().name) + b":" not in first:
        raise OutputError(f"{index}: lists something other than {archive.name}; move it away first")
