"""Holding things until their time."""

import math
from heapq import heappop, heappush
from itertools import count
from typing import Generic, TypeVar

Item = TypeVar("Item")


class DelayQueue(Generic[Item]):
    """Gives items back in order of their times, and those of equal time in the order put."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Item]] = []
        self._numbers = count()

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def next_due_s(self) -> float:
        """The earliest time of any item, or infinity if there is none."""
        return self._heap[0][0] if self._heap else math.inf

    def put(self, due_s: float, item: Item) -> None:
        """Hold an item until this time."""
        heappush(self._heap, (due_s, next(self._numbers), item))

    def take_due(self, now_s: float) -> list[Item]:
        """Remove and give the items whose time has come."""
        items = []
        while self._heap and self._heap[0][0] <= now_s:
            items.append(heappop(self._heap)[2])
        return items
