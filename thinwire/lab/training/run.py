"""Where and how a training runs, and what the trainer of a network is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from thinwire.graphs.loading.model import Model
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import Recording
from thinwire.stages.stage import Example, Learned, Learner, Progress, no_progress


@dataclass(frozen=True)
class Run:
    """One training of a graph's networks."""

    folder: Path | None = None
    """Where each network's settings, log and checkpoints go. With None, nothing is kept."""
    device: str = "cpu"
    """A torch device, such as `cuda`."""
    start: Model | None = None
    """A model whose weights the networks begin with."""
    development: Sequence[Recording] = ()
    """Recordings of other speakers, on which each checkpoint is scored."""
    progress: Progress = no_progress

    def first_weights(self, stage_type: str) -> Learned:
        """What the start model holds for a stage of this type, which may be nothing."""
        checkpoints = self.start.checkpoints.values() if self.start else ()
        return next((found.arrays for found in checkpoints if found.type == stage_type), {})


@dataclass(frozen=True)
class Job:
    """The training of one stage that declares a `trainer`."""

    plan: Plan
    """The stages before this one have their weights."""
    stage_id: str
    stage: Learner
    recordings: Sequence[Recording]
    run: Run
    examples: Callable[[], list[Example]]
    """Runs the recordings, and the copies that the graph asks for, through the stages before."""
    development_examples: Callable[[], list[Example]]
