"""Short names for pieces of work, which change whenever the outcome could."""

import hashlib
import inspect
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

from thinwire import stages
from thinwire.graphs.loading.spec import SOURCE
from thinwire.graphs.loading.wiring import Node
from thinwire.lab.corpus.manifest import Recording
from thinwire.stages.stage import Learner


def fingerprint(*values: object) -> str:
    """A digest of values that `repr` shows in full."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:24]


def of_recordings(recordings: Iterable[Recording]) -> str:
    """It changes with a transcript, a speaker or a file."""
    rows = [(_stamp(r.file), r.path.name, r.words, r.speaker, r.slots) for r in recordings]
    return fingerprint(rows)


def of_outputs(
    nodes: Iterable[Node], source: str, checkpoints: Mapping[str, str]
) -> dict[str, str]:
    """For each stage, a digest of all that its output depends on.

    `source` stands for the input, and `checkpoints` for what some of the stages learnt.
    """
    outputs = {SOURCE: source}
    for node in nodes:
        values = {k: _stamp(v) if isinstance(v, Path) else v for k, v in node.values.items()}
        checkpoint = checkpoints.get(node.id) if issubclass(node.stage_type, Learner) else None
        inputs = [outputs[name] for name in node.inputs]
        code = _of_code(Path(inspect.getfile(node.stage_type)))
        outputs[node.id] = fingerprint(
            node.id, node.stage_type.name, code, values, inputs, checkpoint
        )
    return outputs


def _stamp(path: Path) -> object:
    """A file's name, size and time, which is much quicker than reading it."""
    try:
        if path.is_dir():
            return [_stamp(file) for file in sorted(path.rglob("*")) if file.is_file()]
        status = path.stat()
    except (OSError, ValueError):
        return str(path)
    return str(path), status.st_size, status.st_mtime_ns


@cache
def _of_code(stage_file: Path) -> str:
    """A digest of a stage's module, and of the modules under `stages` that it draws on."""
    folder = Path(stages.__file__).parent
    texts: dict[Path, bytes] = {}
    waiting = [stage_file]
    while waiting:
        if (file := waiting.pop()) not in texts and file.is_file():
            texts[file] = file.read_bytes()
            for module in re.findall(rb"from thinwire\.stages\.([\w.]+) import", texts[file]):
                waiting.append(folder / f"{module.decode().replace('.', '/')}.py")
    return fingerprint(sorted(texts.values()))
