"""The shipped codecs. Each is a YAML file and a model of the same name in `graphs/codecs`."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from thinwire.graphs.loading.model import Model, read_model
from thinwire.graphs.loading.problems import Problems
from thinwire.graphs.loading.yaml_tree import Tree, TreeReader, read_yaml

_FOLDER = Path(__file__).parent.parent / "codecs"
_KEYS = ("version", "number", "audio_rate_hz", "reader", "succeeds", "tag", "stages")


@dataclass(frozen=True, eq=False)
class CodecFile:
    """What a codec's YAML file says. docs/graph-files.md describes the keys."""

    path: Path
    number: int
    audio_rate_hz: float
    reader: str
    succeeds: str | None
    tag: bytes | None
    stages: Tree

    @property
    def name(self) -> str:
        return self.path.stem

    @cached_property
    def weights(self) -> Model:
        return read_model(self.path.with_suffix(".model"))


@cache
def shipped_codecs() -> dict[str, CodecFile]:
    """Each shipped codec, by name."""
    return {path.stem: _read(path) for path in sorted(_FOLDER.glob("*.yaml"))}


def _read(path: Path) -> CodecFile:
    problems = Problems()
    keys = TreeReader(problems).known(read_yaml(path, problems), _KEYS, "a codec")
    problems.raise_any()
    return CodecFile(
        path,
        int(keys["number"].plain()),
        float(keys["audio_rate_hz"].plain()),
        keys["reader"].plain(),
        keys["succeeds"].plain() if "succeeds" in keys else None,
        bytes.fromhex(keys["tag"].plain()) if "tag" in keys else None,
        keys["stages"],
    )
