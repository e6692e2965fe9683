"""Where a link's errors fall. Each model yields their positions, in order and without end.

Real links fail in bursts, so two of the models are Markov chains: whether a position fails depends
on a state that the positions before it left. They start in a state drawn from the long-run shares,
so that a short stream sees the stated rate too. Errors are usually rare, so no model draws a number
for every position. It draws the length of the gap to the next error or burst, and jumps over it.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, count
from operator import mul
from random import Random

# The chance that a burst goes on after 1, 2, ... erasures in a row.
_BELLCORE_GOES_ON = (0.85, 0.825, 0.8, 0.775, 0.75, 0.725, 0.7, 0.6, 0.45, 0.0)
# The chance that a burst reaches a length of 1, 2, ... erasures.
_BELLCORE_REACHES = (1.0, *accumulate(_BELLCORE_GOES_ON[:-1], mul))
BELLCORE_MEAN_BURST = sum(_BELLCORE_REACHES)

HIGHEST_RATE = {
    "random": 1.0,
    "gilbert": 0.5,
    "bellcore": BELLCORE_MEAN_BURST / (BELLCORE_MEAN_BURST + 1),
}


class Errors:
    """Reads a model's positions a stretch at a time. How it is cut changes nothing."""

    def __init__(self, positions: Iterator[int]) -> None:
        self._positions = positions
        self._next = next(positions, math.inf)
        self._passed = 0
        self._previous = -2.0
        self.bursts = 0
        """Runs of errors in a row so far."""

    def take(self, length: int) -> list[int]:
        """The offsets of the errors among the next `length` bits, frames or packets."""
        offsets = []
        while self._next < self._passed + length:
            offsets.append(int(self._next) - self._passed)
            self.bursts += self._next != self._previous + 1
            self._previous, self._next = self._next, next(self._positions, math.inf)
        self._passed += length
        return offsets


def independent(rate: float, random: Random) -> Iterator[int]:
    """Each position fails with the same chance, whatever came before."""
    position = -1
    while rate:
        position += 1 + _gap(rate, random)
        yield position


def gilbert(rate: float, burstiness: float, random: Random) -> Iterator[int]:
    """ITU-T G.191's two states. No position fails in the good one, and half do in the bad one."""
    to_bad, to_good = 2 * rate * (1 - burstiness), (1 - 2 * rate) * (1 - burstiness)
    position = 0 if random.random() < 2 * rate else 1 + _gap(to_bad, random)
    while rate:
        if random.random() < 0.5:
            yield position
        position += 1
        if random.random() < to_good:
            position += 1 + _gap(to_bad, random)


def bellcore(rate: float, random: Random) -> Iterator[int]:
    """Bursts of 1 to 10 erasures, 4.42 on average."""
    begins = rate / (1 - rate) / BELLCORE_MEAN_BURST
    in_a_row = 0
    if random.random() < rate:
        in_a_row = random.choices(range(1, 11), _BELLCORE_REACHES)[0]
    position = 0
    while rate:
        if not in_a_row:
            position, in_a_row = position + 1 + _gap(begins, random), 1
        yield position
        position += 1
        in_a_row = in_a_row + 1 if random.random() < _BELLCORE_GOES_ON[in_a_row - 1] else 0


def repeating(positions: Sequence[int], length: int, offset: int) -> Iterator[int]:
    """A pattern of this length, entered at `offset` and played round and round."""
    if not positions:
        return
    for origin in count(-offset, length):
        yield from (origin + position for position in positions if origin + position >= 0)


def _gap(chance: float, random: Random) -> int:
    """How many positions pass before the next event, if each has this chance of one."""
    if chance >= 1:
        return 0
    return int(math.log(1 - random.random()) / math.log1p(-max(chance, 1e-300)))
