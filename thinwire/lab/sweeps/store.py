"""A sweep's finished work on disk, by fingerprint, so that none of it is done twice."""

import json
from dataclasses import asdict
from pathlib import Path

from thinwire.graphs.loading.model import Checkpoint, Model, read_model
from thinwire.lab.scoring.error_rates import Transcript
from thinwire.lab.scoring.evaluation import Evaluation
from thinwire.lab.scoring.metering import Traffic
from thinwire.stages.errors import ModelError, OutputError
from thinwire.stages.files import atomic_write


def make_folder(folder: Path) -> Path:
    """Make a folder and its parents, unless they are there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"{folder}: cannot make this folder: {error.strerror}") from error
    return folder


class Store:
    """A folder of checkpoints and test outcomes. A damaged entry counts as absent."""

    def __init__(self, folder: Path) -> None:
        self._folder = make_folder(folder)
        self._verified: set[str] = set()

    def has_checkpoint(self, key: str) -> bool:
        if key not in self._verified:
            try:
                self.checkpoint(key)
            except ModelError:
                return False
            self._verified.add(key)
        return True

    def checkpoint(self, key: str) -> Checkpoint:
        return read_model(self._folder / f"{key}.model").checkpoints["stage"]

    def save_checkpoint(self, key: str, checkpoint: Checkpoint) -> None:
        Model({"stage": checkpoint}).save(self._folder / f"{key}.model")

    def evaluation(self, key: str) -> Evaluation | None:
        try:
            saved = json.loads((self._folder / f"{key}.json").read_bytes())
            return Evaluation(
                [Transcript(**transcript) for transcript in saved["transcripts"]],
                Traffic(**saved["traffic"]),
                speakers_in_training=set(saved["speakers_in_training"]),
                of_slots=saved["of_slots"],
                timings_s=saved["timings_s"],
            )
        except (LookupError, OSError, TypeError, ValueError):
            return None

    def save_evaluation(self, key: str, evaluation: Evaluation) -> None:
        if not evaluation.unreadable:  # Otherwise the unreadable files are tried again next time.
            with atomic_write(self._folder / f"{key}.json") as file:
                file.write(json.dumps(asdict(evaluation), default=sorted).encode())
