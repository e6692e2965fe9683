"""Reading lists of recordings and their transcripts."""

import csv
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Recording:
    """A file and what is said in it."""

    path: Path
    words: tuple[str, ...]
    speaker: str = ""


def read_manifest(path: str | Path) -> list[Recording]:
    """The recordings of a CSV file with the columns path, text and speaker."""
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return [
            Recording(Path(path).parent / row["path"], tuple(row["text"].split()), row["speaker"])
            for row in csv.DictReader(file)
        ]
