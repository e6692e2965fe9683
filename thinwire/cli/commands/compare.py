"""`thinwire compare`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.options import JsonOption


def command(
    first: Annotated[
        Path, typer.Argument(metavar="FIRST", help="The saved output of 'evaluate --json'.")
    ],
    second: Annotated[Path, typer.Argument(metavar="SECOND", help="The same for another system.")],
    as_json: JsonOption = False,
) -> None:
    """Test whether two evaluations differ by more than chance."""
    from thinwire.cli.figures import verdict
    from thinwire.lab.scoring.comparison import compare, read_transcripts

    figures = compare(read_transcripts(first), read_transcripts(second))
    print(json.dumps(figures) if as_json else "\n".join(verdict(figures, str(first), str(second))))
