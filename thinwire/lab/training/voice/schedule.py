"""The phases of the voice codec's training."""

from typing import NamedTuple

_WARM_UP_STEPS = 20


class Phase(NamedTuple):
    """A stretch of training, over which the learning rate moves in a straight line."""

    share: float
    teacher: str | None
    first_rate: float
    last_rate: float
    trains_encoder: bool = True


# The phases grow dearer. In the last, the decoder adapts to the encoder's rounded weights.
PHASES = (
    Phase(40 / 475, None, 3e-3, 3e-3),
    Phase(100 / 475, "openai/whisper-tiny", 2e-3, 2e-3),
    Phase(270 / 475, "openai/whisper-tiny", 2e-3, 7e-4),
    Phase(62 / 475, "openai/whisper-base", 7e-4, 3e-5),
    Phase(3 / 475, "openai/whisper-base", 3e-5, 0.0, trains_encoder=False),
)


def phase_at(step: int, steps: int) -> tuple[Phase, float]:
    """The phase of one of so many steps, and that step's learning rate."""
    place = (step + 0.5) / steps
    for phase in PHASES:
        if place < phase.share:
            break
        place -= phase.share
    rate = phase.first_rate + (phase.last_rate - phase.first_rate) * place / phase.share
    return phase, rate * min(1, (step + 1) / _WARM_UP_STEPS)
