"""Every error that Thinwire raises on purpose. Each message names its cause."""

from collections.abc import Iterable
from difflib import get_close_matches


class ThinwireError(Exception):
    """Something that the user can put right. Any other exception is a bug."""


class ParameterError(ThinwireError):
    """A stage was given parameters that it cannot take."""

    def __init__(self, problems: dict[str, str]) -> None:
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        return "; ".join(f"{name}: {why}" for name, why in self.problems.items())


class FormatError(ThinwireError):
    """A stage refuses the format of its input."""


class StageError(ThinwireError):
    """A stage failed while it ran."""


class GraphError(ThinwireError):
    """A graph has mistakes; the message has a line for each."""


class ModelError(ThinwireError):
    """A model is missing or damaged, does not fit its graph, or cannot be trained."""


class InputError(ThinwireError):
    """A recording, manifest or other input cannot be read."""


class OutputError(ThinwireError):
    """A file cannot be written."""


class LinkError(ThinwireError):
    """The other end is absent, refuses us, or sent something malformed."""


def suggest(wrong: str, known: Iterable[str]) -> str:
    """Say what was probably meant, or else what there is to choose from."""
    names = sorted(known)
    if close := get_close_matches(wrong.lower(), names, n=1):
        return f"did you mean '{close[0]}'?"
    if not names:
        return "there is none to choose from"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
