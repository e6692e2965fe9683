"""Collecting a graph's mistakes, so that all are reported at once."""

from dataclasses import dataclass, field

from thinwire.stages.errors import GraphError


@dataclass(frozen=True, order=True)
class Place:
    """A line of a file; or, with line 0, a whole file or a command-line option."""

    file: str
    line: int = 0

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


@dataclass
class Problems:
    """The mistakes found so far."""

    found: set[tuple[Place, str]] = field(default_factory=set)

    def add(self, place: Place, message: str) -> None:
        if place.file.startswith("--set "):  # Such a place names the parameter already.
            message = message.removeprefix(f"{place.file.removeprefix('--set ')}: ")
        self.found.add((place, message))

    def raise_any(self) -> None:
        if self.found:
            raise GraphError("\n".join(f"{place}: {text}" for place, text in sorted(self.found)))
