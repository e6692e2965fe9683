"""Planning what a graph trains on: the recordings, and the copies that its recipe asks for."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import soxr

from thinwire.graphs.loading.spec import Recipe
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO
from thinwire.lab.corpus.manifest import Recording
from thinwire.lab.training.crowd import Crowd
from thinwire.lab.training.signal_tones import with_tones
from thinwire.lab.training.synthetic_voices import require_synthesisers, synthesise
from thinwire.stages.audio.augment.noise import read_resampled
from thinwire.stages.io.sources import Source, open_audio
from thinwire.stages.messages import Array
from thinwire.stages.stage import Progress

_RATE_HZ = TELEPHONE_AUDIO.rate_hz
_VARIANTS = 2000  # checking a graph for every copy would cost as much as running it
_COPIES_OF_SYNTHETIC = 5
_LONGEST_PHRASE = 3
_WORDLESS_S = 2
_WORDLESS_IN_CROWD, _WORDLESS_WITH_TONES = 0.6, 0.4


@dataclass(frozen=True, eq=False)
class Variant:
    """One draw of the recipe's `vary`."""

    values: Mapping[str, str]


@dataclass(frozen=True)
class TrainingSample:
    """One pass of some audio through the graph. An augmented one has a variant."""

    number: int
    source: Callable[[], Source]
    words: tuple[str, ...]
    speaker: str
    variant: Variant | None = None


_Material = tuple[Callable[[], Source], tuple[str, ...], str]
_Mix = Callable[[Array, int], Array]


def plain_samples(recordings: Sequence[Recording]) -> list[TrainingSample]:
    """Each recording as it is."""
    return [
        TrainingSample(number, partial(open_audio, item.path), item.words, item.speaker)
        for number, item in enumerate(recordings)
    ]


def plan_training_samples(
    recipe: Recipe, recordings: Sequence[Recording], progress: Progress
) -> list[TrainingSample]:
    """Each recording as it is, then the augmented copies."""
    samples = plain_samples(recordings)
    rng = np.random.default_rng(recipe.seed)
    count = recipe.copies * len(recordings)
    silence = partial(_source, np.zeros(round(_WORDLESS_S * _RATE_HZ), np.float32))
    materials: list[_Material] = [
        *_copies(recipe, recordings, rng),
        *[(silence, (), "")] * round(recipe.wordless * count),
        *_synthetic(round(recipe.synthetic * count), recordings, rng, progress),
    ]
    variants = [_draw_variant(recipe, rng) for _ in range(min(len(materials), _VARIANTS))]
    crowd = Crowd(recordings, rng) if (recipe.crowd or recipe.talker) and materials else None
    for source, words, speaker in materials:
        if mix := _draw_background(recipe, crowd, bool(words), rng):
            source = partial(_mixed, source, mix, len(samples))
        variant = variants[rng.integers(len(variants))]
        samples.append(TrainingSample(len(samples), source, words, speaker, variant))
    return samples


def _draw_background(
    recipe: Recipe, crowd: Crowd | None, has_words: bool, rng: np.random.Generator
) -> _Mix | None:
    """What is added to a copy before the augmenting stages, if anything."""
    if recipe.tones and rng.random() < (recipe.tones if has_words else _WORDLESS_WITH_TONES):
        return with_tones
    if (
        crowd
        and recipe.crowd
        and rng.random() < (recipe.crowd if has_words else _WORDLESS_IN_CROWD)
    ):
        return crowd.around
    if crowd and recipe.talker and has_words and rng.random() < recipe.talker:
        return crowd.one_behind
    return None


def _mixed(make_source: Callable[[], Source], mix: _Mix, seed: int) -> Source:
    source = make_source()
    samples = np.concatenate(list(source.blocks))
    if source.format.rate_hz != _RATE_HZ:
        samples = soxr.resample(samples, source.format.rate_hz, _RATE_HZ)
    return _source(mix(samples, seed))


def _copies(
    recipe: Recipe, recordings: Sequence[Recording], rng: np.random.Generator
) -> Iterator[_Material]:
    singles = defaultdict(list)
    for item in recordings:
        if len(item.words) == 1 and item.speaker:
            singles[item.speaker].append(item)
    shares = _shares(recordings, recipe.balance, recipe.brevity) * recipe.copies
    for item, share in zip(recordings, shares, strict=True):
        others = singles[item.speaker] if len(item.words) == 1 else []
        for _ in range(int(share + rng.random())):
            if not others or rng.random() >= recipe.join:
                yield partial(open_audio, item.path), item.words, item.speaker
                continue
            run = [item, *(others[n] for n in rng.integers(len(others), size=rng.integers(1, 4)))]
            source = partial(_joined, [r.path for r in run], int(rng.integers(1 << 31)))
            yield source, tuple(r.words[0] for r in run), item.speaker


def _shares(recordings: Sequence[Recording], balance: float, brevity: float) -> Array:
    """Each recording's share of the copies, 1 on average.

    A transcript that is recorded more often than the typical recording's gets less. Otherwise a
    model learns that the microphones on which it was recorded mean those words. With `brevity`, a
    long transcript gets less too, so that sentences do not take all the training time.
    """
    counts = Counter(item.words for item in recordings)
    repeats = np.array([counts[item.words] for item in recordings], float)
    weights = np.array([max(len(item.words), 1) for item in recordings], float) ** -brevity
    order = np.argsort(repeats)
    lower_quartile = repeats[order[np.searchsorted(weights[order].cumsum(), weights.sum() / 4)]]
    shares = weights * np.maximum(repeats, lower_quartile) ** -balance
    return np.asarray(shares / shares.mean())


def _joined(paths: Sequence[Path], seed: int) -> Source:
    """Single words as a string, mostly with no pause between them."""
    rng, pieces = np.random.default_rng(seed), []
    hop = round(_RATE_HZ / 100)
    for number, path in enumerate(paths):
        samples = read_resampled(path, _RATE_HZ)
        power = samples[: len(samples) // hop * hop].reshape(-1, hop).var(axis=1)
        if len(power):
            loud = np.flatnonzero(power >= power.max() * 10 ** -rng.uniform(2.2, 3.2))
            margin = round(rng.exponential(3))
            first = max(loud[0] - margin, 0) if number else 0
            stop = loud[-1] + 1 + margin if number < len(paths) - 1 else len(power)
            samples = samples[first * hop : stop * hop]
        pieces.append(samples)
    return _source(np.concatenate(pieces))


def _synthetic(
    count: int, recordings: Sequence[Recording], rng: np.random.Generator, progress: Progress
) -> Iterator[_Material]:
    """Words and short strings from the recordings' vocabulary, the common words more often."""
    counts = defaultdict[str, float](float)
    for item in recordings:
        for word in item.words:
            # A word in a long sentence counts for little, or "the" would be the commonest.
            counts[word] += min(_LONGEST_PHRASE / len(item.words), 1) ** 3
    if not count or not counts:
        return
    require_synthesisers()
    # Speech programs misread a single letter as often as not.
    odds = np.array([min(n, 400) ** 0.75 * (len(word) > 1) + 1e-9 for word, n in counts.items()])
    vocabulary = np.array(list(counts))
    for _ in progress(range(-(-count // _COPIES_OF_SYNTHETIC)), "synthetic voices"):
        length = rng.choice([1, 1, 2, 3, 4])
        words = tuple(map(str, rng.choice(vocabulary, length, p=odds / odds.sum())))
        source = partial(_source, synthesise(" ".join(words), rng, _RATE_HZ))
        yield from [(source, words, "")] * _COPIES_OF_SYNTHETIC


def _source(samples: Array) -> Source:
    return Source("training copy", TELEPHONE_AUDIO, [samples])


def _draw_variant(recipe: Recipe, rng: np.random.Generator) -> Variant:
    choices = recipe.vary.items()
    return Variant({key: values[rng.integers(len(values))] for key, values in choices if values})
