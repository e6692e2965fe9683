"""Planning what a graph trains on: the recordings, and the copies that its recipe asks for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from thinwire.graphs.problems import Place
from thinwire.graphs.spec import Recipe, Setting
from thinwire.lab.manifest import Recording
from thinwire.stages.audio.sources import Source, open_audio
from thinwire.stages.stage import Progress


@dataclass(frozen=True)
class Take:
    """One pass of some audio through the graph."""

    number: int
    source: Callable[[], Source]
    words: tuple[str, ...]
    speaker: str
    augmented: bool = False
    settings: Mapping[str, Setting] = field(default_factory=dict)


def plan_takes(recipe: Recipe, recordings: Sequence[Recording], progress: Progress) -> list[Take]:
    """Each recording as it is, then the augmented copies."""
    rng = np.random.default_rng(recipe.seed)
    takes: list[Take] = []
    for copy in range(recipe.copies + 1):
        for item in recordings:
            settings = _draw_settings(recipe, rng) if copy else {}
            source = partial(open_audio, item.path)
            takes.append(Take(len(takes), source, item.words, item.speaker, copy > 0, settings))
    return takes


def _draw_settings(recipe: Recipe, rng: np.random.Generator) -> dict[str, Setting]:
    return {
        key: Setting(values[rng.integers(len(values))], Place(f"training.vary.{key}"))
        for key, values in recipe.vary.items()
        if values
    }
