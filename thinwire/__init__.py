"""Speech recognition across links too thin or too lossy for audio.

The names in `__all__` are the whole public API. Each is imported on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from thinwire.graphs.runtime.graph import Graph, Stream, load
    from thinwire.graphs.runtime.messaging import Decoder, Encoder, thin
    from thinwire.stages.errors import FormatError, LinkError, ThinwireError
    from thinwire.stages.harness import check_stage
    from thinwire.stages.messages import Block, End, EndOfStream, Format, Result, Start, Word
    from thinwire.stages.parameters import param
    from thinwire.stages.recognition.grammars.grammar import Grammar
    from thinwire.stages.stage import Example, Learner, Stage
    from thinwire.transports.carriers.base import Carrier

__all__ = [
    "Block",
    "Carrier",
    "Decoder",
    "Encoder",
    "End",
    "EndOfStream",
    "Example",
    "Format",
    "FormatError",
    "Grammar",
    "Graph",
    "Learner",
    "LinkError",
    "Result",
    "Stage",
    "Start",
    "Stream",
    "ThinwireError",
    "Word",
    "check_stage",
    "load",
    "param",
    "thin",
]

_HOMES = (
    "stages.errors",
    "stages.messages",
    "stages.parameters",
    "stages.stage",
    "stages.harness",
    "transports.carriers.base",
    "graphs.runtime.graph",
    "graphs.runtime.messaging",
    "stages.recognition.grammars.grammar",
)


def __getattr__(name: str) -> object:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"thinwire.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'thinwire' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
