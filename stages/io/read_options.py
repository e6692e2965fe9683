"""What a user can say about how an input is read."""

import threading
from dataclasses import dataclass, field
from typing import Final, Literal, TypeAlias

EACH: Final = "each"
Channel: TypeAlias = int | Literal["each"] | None
"""A channel's number from 1, or `EACH` to keep the channels apart, or None to mix them."""


@dataclass(frozen=True)
class ReadOptions:
    """How to read samples that have no header, which part to hear, and when to stop."""

    raw_rate_hz: int | None = None
    raw_format: str | None = None
    """If this is None, the file's extension decides, and failing that it is s16le."""
    raw_channels: int = 1
    channel: Channel = None
    device: str | None = None
    """The microphone's number, or a part of its name. None is the system's default."""
    idle_timeout_s: float | None = None
    """The input ends once nobody has spoken for this long."""
    end_at_stalls: bool = True
    """Whether a pipe that stays open but gives nothing ends the utterance."""
    warn_of_clipping: bool = False
    """This is off for a corpus, where a warning for each file would bury all else."""
    stop: threading.Event = field(default_factory=threading.Event)
    """Once this is set, the input ends as if there were no more of it."""
