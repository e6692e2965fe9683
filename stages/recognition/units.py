"""What an acoustic model tells the search: the meaning of the columns of its scores."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array, Detail
from thinwire.stages.recognition.lexicon import Lexicon


@dataclass(frozen=True, eq=False)
class Units(Detail):
    """The `detail` of a stream of scores, which are natural logs with a column for each state.

    The first unit is silence, or CTC's blank. Each unit's states are consecutive columns.
    """

    names: tuple[str, ...]
    states: tuple[int, ...]
    lexicon: Lexicon
    ctc: bool = False
    """Whether the scores are posteriors with a blank that may come between any two phones."""
    stay: Array | None = None
    """For each column, the probability of remaining in its state. None makes moves free."""
    sentences: Sequence[Sequence[str]] = field(default=())
    """The training transcripts, for a bigram."""

    @cached_property
    def columns(self) -> dict[str, range]:
        """The columns of each unit."""
        stops = accumulate(self.states)
        return {
            name: range(stop - count, stop)
            for name, count, stop in zip(self.names, self.states, stops, strict=True)
        }

    def spell(self, phones: Sequence[str]) -> list[int]:
        """The columns that a pronunciation passes through. Context-dependent units override it."""
        for phone in phones:
            if phone not in self.columns:
                raise ModelError(f"the model has no phone '{phone}'")
        return [column for phone in phones for column in self.columns[phone]]
