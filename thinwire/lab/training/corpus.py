"""Speech held in memory, from which training draws crops."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr

from thinwire.lab.corpus.manifest import Recording
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import open_stream
from thinwire.stages.io.sources import decode_audio
from thinwire.stages.messages import Array, Block
from thinwire.stages.stage import Progress

_LEVEL_SAMPLES = RATE_HZ // 50
_MARGIN_LEVELS = 12
_MOST_COUNTED_SAMPLES = 12 * RATE_HZ


@dataclass(frozen=True)
class Clip:
    """A recording as 16-bit samples at 16 kHz, with its peak near full scale."""

    samples: Array
    speaker: str = ""
    narrowband: bool = False


def read_clip(path: Path, speaker: str = "") -> Clip:
    """Read any recording."""
    source = decode_audio(open_stream(path))
    blocks = [message.data for message in source.messages() if isinstance(message, Block)]
    samples = np.concatenate([np.zeros(0, np.float32), *blocks])
    if source.format.rate_hz != RATE_HZ:
        samples = soxr.resample(samples, source.format.rate_hz, RATE_HZ)
    scaled = samples * (32_000 / np.abs(samples).max(initial=1e-4))
    return Clip(scaled.astype(np.int16), speaker, source.format.rate_hz < RATE_HZ)


def read_noises(paths: Sequence[Path]) -> list[Clip]:
    """The recordings in these files and folders, but for silent ones."""
    clips = []
    for path in paths:
        found = sorted(path.rglob("[!.]*")) if path.is_dir() else [path]
        if not (files := [file for file in found if not file.is_dir()]):
            raise InputError(f"{path}: this folder of noise is empty")
        clips += [read_clip(file) for file in files]
    return [clip for clip in clips if clip.samples.any()]


def read_clips(recordings: Sequence[Recording], progress: Progress) -> list[Clip]:
    """Each recording, without long silence at its ends."""
    return [trimmed(read_clip(r.path, r.speaker)) for r in progress(recordings, "reading")]


def checksum_of(arrays: Iterable[Array]) -> str:
    """What tells one run's data or weights from another's."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def trimmed(clip: Clip) -> Clip:
    """The clip without long silence at its ends, which would only take training time."""
    count = len(clip.samples) // _LEVEL_SAMPLES
    if not count:
        return clip
    frames = clip.samples[: count * _LEVEL_SAMPLES].astype(np.float32).reshape(count, -1)
    levels_db = 10 * np.log10((frames**2).mean(axis=1) + 1)
    quiet_db, loud_db = np.percentile(levels_db, [10, 95])
    loud = np.flatnonzero(levels_db > max(loud_db - 25, min(quiet_db + 8, levels_db.max() - 10)))
    first, stop = max(loud[0] - _MARGIN_LEVELS, 0), loud[-1] + _MARGIN_LEVELS
    kept = clip.samples[first * _LEVEL_SAMPLES : stop * _LEVEL_SAMPLES]
    return Clip(kept.copy(), clip.speaker, clip.narrowband)


def random_speed(rng: np.random.Generator) -> float:
    """Speed moves the pitch and the formants, so it makes voices that the corpus lacks."""
    return float(2 ** rng.triangular(-0.4, 0, 0.4)) if rng.random() < 0.75 else 1.0


class Corpus:
    """Clips are drawn by their length, but long readings and narrowband ones count for less."""

    def __init__(self, clips: Sequence[Clip]) -> None:
        self._clips = clips
        weights = [min(len(c.samples), _MOST_COUNTED_SAMPLES) / (1 + c.narrowband) for c in clips]
        self._shares = np.cumsum(weights) / sum(weights)
        self._by_speaker: dict[str, list[Clip]] = defaultdict(list)
        for clip in clips:
            if clip.speaker:
                self._by_speaker[clip.speaker].append(clip)

    def crop(self, length: int, rng: np.random.Generator) -> tuple[Array, bool]:
        """So many samples of one voice, often faster or slower, and whether it is narrowband."""
        clip = self._clips[int(np.searchsorted(self._shares[:-1], rng.random()))]
        speed = random_speed(rng)
        needed, samples = int(length * speed) + 8, clip.samples
        if (spare := len(samples) - needed) > 0:
            # The range is widened so that many crops hold a recording's true start or end.
            first = np.clip(rng.integers(-RATE_HZ // 2, spare + RATE_HZ // 2), 0, spare)
            samples = samples[first:]
        others = self._by_speaker.get(clip.speaker, [clip])
        while len(samples) < needed:
            pause = np.zeros(rng.integers(1, 2400 if rng.random() < 0.85 else 24_000), np.int16)
            samples = np.concatenate([samples, pause, others[rng.integers(len(others))].samples])
        audio = samples[:needed].astype(np.float32) / 32768
        if speed != 1:
            audio = soxr.resample(audio, RATE_HZ * speed, RATE_HZ, "LQ")
        return audio[:length], clip.narrowband
