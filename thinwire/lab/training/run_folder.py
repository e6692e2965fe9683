"""The folder in which one network's training keeps its settings, its log and its checkpoints."""

import json
import logging
import pickle
from collections.abc import Mapping
from pathlib import Path

import torch

from thinwire.lab.training.optimizer import Optimizer
from thinwire.stages.errors import ModelError
from thinwire.stages.files import atomic_write

_KEPT_CHECKPOINTS = 3
_ADVICE = "delete it to begin anew, or choose another output"


class RunFolder:
    """Makes the folder, or checks that an unfinished run in it is the same run."""

    def __init__(self, path: Path, settings: Mapping[str, object]) -> None:
        self._path, self._log = path, path / "log.jsonl"
        file, wanted = path / "settings.json", json.loads(json.dumps(settings))
        if self._checkpoints():
            try:
                found = dict(json.loads(file.read_bytes()))
            except (OSError, TypeError, ValueError) as error:
                raise ModelError(f"{path}: {file.name} cannot be read; {_ADVICE}") from error
            changed = [name for name in wanted if found.get(name) != wanted[name]]
            if changed and self._checkpoints()[-1] != self._checkpoint(found.get("steps", 0)):
                why = f"it holds an unfinished run with other {changed[0]}"
                raise ModelError(f"{path}: {why}; {_ADVICE}")
            # A model may be trained again under its name, and a finished run then gives way.
            for old in self._checkpoints() if changed else ():
                old.unlink()
        path.mkdir(parents=True, exist_ok=True)
        with atomic_write(file) as output:
            output.write(json.dumps(wanted, indent=2).encode() + b"\n")

    def resume(self, optimizer: Optimizer) -> int:
        """Restore the newest checkpoint, if there is one, and give the number of its step."""
        step = 0
        for path in self._checkpoints()[-1:]:
            try:
                content = torch.load(path, map_location="cpu", weights_only=True)
                for part, state in zip(optimizer.stateful_parts, content["state"], strict=True):
                    part.load_state_dict(state)
                step = int(content["step"])
            except (pickle.UnpicklingError, EOFError, LookupError, OSError, RuntimeError) as error:
                advice = "delete it to go on from the one before"
                raise ModelError(f"{path}: damaged, or not a checkpoint; {advice}") from error
            logging.getLogger(__name__).warning("resuming at step %d from %s", step, path)
        self._forget_log_after(step)
        return step

    def log(self, step: int, figures: Mapping[str, float]) -> None:
        """Add a line of JSON to the log, unless there is nothing to say."""
        if figures:
            line = {"step": step} | {name: round(value, 5) for name, value in figures.items()}
            with self._log.open("a", encoding="utf-8") as file:
                file.write(json.dumps(line) + "\n")

    def save(self, step: int, optimizer: Optimizer) -> None:
        """Write a checkpoint. Each is tens of megabytes, so only the newest few are kept."""
        state = [part.state_dict() for part in optimizer.stateful_parts]
        with atomic_write(self._checkpoint(step)) as file:
            torch.save({"step": step, "state": state}, file)
        for old in self._checkpoints()[:-_KEPT_CHECKPOINTS]:
            old.unlink()

    def _checkpoint(self, step: int) -> Path:
        return self._path / f"checkpoint-{step:07d}.pt"

    def _checkpoints(self) -> list[Path]:
        return sorted(self._path.glob("checkpoint-*.pt"))

    def _forget_log_after(self, step: int) -> None:
        """Those steps will be taken again. A crash may also have left half a line."""
        lines = self._log.read_bytes().splitlines(keepends=True) if self._log.exists() else []
        kept = [
            line for line in lines if line.endswith(b"}\n") and json.loads(line)["step"] <= step
        ]
        with atomic_write(self._log) as file:
            file.write(b"".join(kept))
