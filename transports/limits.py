"""What a server allows, whichever protocol it speaks."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """The limits of one server."""

    handsets: int = 1000
    """The most sessions at once, and the whole utterances that fill the worker's queue."""
    idle_s: float = 60.0
    """The silence after which a session is dropped."""
    wait_s: float = math.inf
    """The silence after which an utterance that has not ended is closed. Each link sets its own."""
    utterance_s: float = 60.0
    """The longest utterance."""
    drain_s: float = 15.0
    """The longest that stopping takes. For two thirds of it, streams may begin new utterances."""
    quiet_s: float = 3.0
    """The pause after which a server that is stopping expects no more from a stream."""
