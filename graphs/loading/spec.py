"""What a graph file says, before any stage is made from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pydantic

from thinwire.graphs.loading.problems import Place, Problems
from thinwire.stages.errors import suggest

GRAPH_VERSION = 1
MAX_STAGES = 200
SOURCE = "source"
"""The id by which a stage names the graph's input."""


@dataclass(frozen=True)
class Setting:
    """A parameter's value, where it was given, and the folder that a path in it starts from."""

    value: object
    place: Place
    folder: Path = Path()


def as_settings(values: Mapping[str, object]) -> dict[str, Setting]:
    """Values by `ID.PARAM` that were given outside any file."""
    return {key: Setting(value, Place(f"--set {key}")) for key, value in values.items()}


@dataclass(frozen=True)
class StageSpec:
    """One entry of a part. Without `inputs` it reads the entry before it."""

    id: str
    type: str
    part: str
    place: Place
    inputs: tuple[str, ...] = ()
    settings: Mapping[str, Setting] = field(default_factory=dict)
    codec: str = ""
    """The shipped codec that it came from, if any."""


class Recipe(pydantic.BaseModel, extra="forbid", frozen=True):
    """How `thinwire train` prepares the recordings."""

    keep: tuple[str, ...] = pydantic.Field(
        default=(), description="Stages that keep what the graph's model taught them."
    )
    copies: int = pydantic.Field(
        default=0, ge=0, le=200, description="Augmented copies to make of each recording."
    )
    vary: dict[str, tuple[str, ...]] = pydantic.Field(
        default={}, description="ID.PARAM and its values; each augmented copy draws one."
    )
    balance: float = pydantic.Field(
        default=0, ge=0, le=1, description="How far copies favour rare words; 0 treats all alike."
    )
    brevity: float = pydantic.Field(
        default=0,
        ge=0,
        le=1,
        description="How far copies favour short transcripts; 0 treats all alike.",
    )
    join: float = pydantic.Field(
        default=0,
        ge=0,
        le=1,
        description="Share of one-word copies joined to more by the same speaker.",
    )
    wordless: float = pydantic.Field(
        default=0,
        ge=0,
        le=1,
        description="Extra copies that hold no word, as a share of all copies.",
    )
    crowd: float = pydantic.Field(
        default=0, ge=0, le=1, description="Share of copies heard amid other training speakers."
    )
    talker: float = pydantic.Field(
        default=0, ge=0, le=1, description="Share of copies with one faint talker behind them."
    )
    tones: float = pydantic.Field(
        default=0, ge=0, le=1, description="Share of copies with beeps, call tones or clicks."
    )
    synthetic: float = pydantic.Field(
        default=0,
        ge=0,
        le=1,
        description="Extra copies spoken by flite and espeak-ng, as such a share.",
    )
    seed: int = pydantic.Field(default=0, ge=0, description="Seed of the draws.")


@dataclass(frozen=True)
class GraphSpec:
    """A graph file with all that it extends folded in."""

    name: str
    """A shipped graph's name, or a path."""
    stages: tuple[StageSpec, ...] = ()
    model: Setting | None = None
    source: str | Path | None = None
    """A file, "stdin" or "microphone"."""
    sink: str | Path | None = None
    """A file or "stdout"."""
    transports: Mapping[str, str] = field(default_factory=dict)
    """What leads into each part: "queue" or a carrier's URL."""
    recipe: Recipe = field(default_factory=Recipe)
    augment: tuple[StageSpec, ...] = ()
    """Stages put in front of the graph for the augmented copies."""
    vary_origin: Setting = Setting(None, Place("training.vary"))
    """Where the recipe's `vary` was given."""
    files: tuple[Path, ...] = ()
    """The graph's file, after those that it extends."""
    recipes: Mapping[str, str] = field(default_factory=dict)
    """The text of each shipped graph among those files, by name."""

    def drawn(self, values: Mapping[str, str]) -> dict[str, Setting]:
        """Values picked from the recipe's `vary`, as settings.

        A graph that inherits `vary` may have dropped some of the stages that it names.
        """
        inherited = self.vary_origin.place.file in map(str, self.files[:-1])
        ids = {stage.id for stage in self.stages + self.augment}
        return {
            key: replace(self.vary_origin, value=value)
            for key, value in values.items()
            if not inherited or key.partition(".")[0] in ids
        }

    def with_settings(self, settings: Mapping[str, Setting], problems: Problems) -> GraphSpec:
        """This graph with values set by `ID.PARAM`."""
        changes: dict[str, dict[str, Setting]] = {s.id: {} for s in self.stages + self.augment}
        for key, setting in settings.items():
            stage_id, _, name = key.partition(".")
            if not name:
                problems.add(setting.place, f"'{key}' should be ID.PARAM, as in channel.loss")
            elif stage_id not in changes:
                problems.add(setting.place, f"no stage '{stage_id}'; {suggest(stage_id, changes)}")
            else:
                changes[stage_id][name] = setting

        def changed(stages: tuple[StageSpec, ...]) -> tuple[StageSpec, ...]:
            return tuple(
                replace(s, settings={**s.settings, **changes[s.id]}) if changes[s.id] else s
                for s in stages
            )

        return replace(self, stages=changed(self.stages), augment=changed(self.augment))

    def report_training_only(self, settings: Mapping[str, Setting], problems: Problems) -> None:
        """Report values for `augment` stages, which have no effect unless the graph is trained."""
        for key, setting in settings.items():
            if (stage_id := key.partition(".")[0]) in (stage.id for stage in self.augment):
                why = f"'{stage_id}' runs only in training; to use such a stage, add it to a part"
                problems.add(setting.place, why)
