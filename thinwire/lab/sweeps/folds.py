"""Turning an experiment's points into checked graphs, with the recordings to train and test on."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from thinwire.graphs.loading.model import Model, read_model
from thinwire.graphs.loading.parse import read_stages
from thinwire.graphs.loading.problems import Place, Problems
from thinwire.graphs.loading.read import read_graph
from thinwire.graphs.loading.shipped import locate_model
from thinwire.graphs.loading.spec import SOURCE, GraphSpec, Setting
from thinwire.graphs.loading.wiring import wire
from thinwire.graphs.loading.yaml_tree import Tree
from thinwire.graphs.runtime.graph import require_recognizer
from thinwire.graphs.runtime.load import needs_its_graph
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import Recording, merge_speakers, read_manifest
from thinwire.lab.corpus.selection import FILTERS, select
from thinwire.lab.corpus.vocabulary import vocabulary_of
from thinwire.lab.scoring.evaluation import speakers_to_leave_out
from thinwire.lab.sweeps.experiment import Experiment, Point, read_experiment
from thinwire.lab.sweeps.fingerprints import fingerprint, of_outputs, of_recordings
from thinwire.stages.errors import GraphError, ThinwireError
from thinwire.stages.files import expand_home

Recordings = tuple[Recording, ...]


@dataclass(frozen=True)
class Fold:
    """One model and its test. A point has one, or one for each speaker left out."""

    key: str
    """The fingerprint of the test's outcome."""
    given: Model
    """What is not trained here."""
    checkpoint_keys: Mapping[str, str]
    """The fingerprint of each checkpoint to train, by stage id."""
    train_spec: GraphSpec
    training: Recordings
    test_spec: GraphSpec
    testing: tuple[tuple[int, Recording], ...]


def prepare(path: Path, encoding: str | None = None) -> tuple[Experiment, list[list[Fold]]]:
    """An experiment and each point's folds, or `GraphError` with all the mistakes in the file."""
    problems = Problems()
    experiment = read_experiment(path, problems)
    files, folds = _Files(encoding), []
    for point in experiment.points:
        own = Problems()
        try:
            folds.append(_FoldBuilder(path, point, files, own).folds())
        except GraphError:
            if not own.found:
                raise
        problems.found |= own.found
    problems.raise_any()
    return experiment, folds


class _Files:
    """Reads once what many points share."""

    def __init__(self, encoding: str | None) -> None:
        self._manifest = cache(partial(read_manifest, encoding=encoding))
        self.rows = cache(self._rows)
        self.model = cache(read_model)
        self.recordings_key = cache(of_recordings)

    def _rows(
        self, manifest: Path, vocabulary: tuple[str, ...], **filters: Sequence[str]
    ) -> Recordings:
        return tuple(select(self._manifest(manifest, vocabulary), filters))


class _FoldBuilder:
    """Makes one point's folds. Each `GraphError` that it raises is in `problems`."""

    def __init__(self, path: Path, point: Point, files: _Files, problems: Problems) -> None:
        self._file = path.absolute()  # Workers may start in another folder.
        self._whole_file = Place(str(path))
        self._all_choices = point.choices
        self._choices = {key: t for key, t in point.choices.items() if t.value is not None}
        self._files, self._problems = files, problems

    def folds(self) -> list[Fold]:
        trains = "train.manifest" in self._choices
        spec, given = self._graph("graph", to_train=trains)
        if not trains:
            spec.report_training_only(self._settings("set."), self._problems)
        test_spec = self._test_spec(spec)
        test_plan = Plan(test_spec, given, self._problems)
        train_plan = Plan(spec, given, self._problems) if trains else None
        learners = [node.id for node in train_plan.untrained()] if train_plan else []
        training = self._recordings("train", train_plan) if train_plan else ()
        testing = self._recordings("test", test_plan)
        self._check_recognizer(test_plan, learners)
        given_keys = {name: learnt.digest for name, learnt in given.checkpoints.items()}
        source = self._files.recordings_key(testing)
        parts = [node.part for node in test_plan.nodes.values()]
        folds = []
        for to_train, to_test in self._splits(training, testing):
            checkpoints = {}
            if train_plan:
                nodes = train_plan.nodes.values()
                outputs = of_outputs(nodes, self._training_key(spec, to_train), given_keys)
                checkpoints = {stage_id: outputs[stage_id] for stage_id in learners}
            outputs = of_outputs(test_plan.nodes.values(), source, given_keys | checkpoints)
            key = fingerprint(outputs, parts, [number for number, _ in to_test])
            folds.append(Fold(key, given, checkpoints, spec, to_train, test_spec, to_test))
        return folds

    def _recordings(self, side: str, plan: Plan) -> Recordings:
        with self._reporting_at(f"{side}.manifest"):
            if f"{side}.manifest" not in self._choices:
                raise GraphError("nothing to test on; add 'test: MANIFEST'")
            given = expand_home(self._text(f"{side}.manifest"))
            manifest = (self._file.parent / given).resolve()
            filters = {
                name: tuple(map(str, patterns if isinstance(patterns, list) else [patterns]))
                for name in FILTERS
                if (tree := self._choices.get(f"{side}.{name}")) and (patterns := tree.plain())
            }
            if chosen := self._files.rows(manifest, vocabulary_of(plan), **filters):
                return chosen
            shown = ", ".join(f"{name}: {' '.join(p)}" for name, p in filters.items())
            raise GraphError(f"no row of {manifest.name} passes the filters ({shown})")

    def _graph(self, key: str, to_train: bool = False) -> tuple[GraphSpec, Model]:
        """The graph that this key names, and the checkpoints that are not trained here."""
        model, folder = None, self._file.parent
        with self._reporting_at("model"):
            if "model" in self._choices:
                model = self._files.model(locate_model(self._text("model"), folder))
            if model and key not in self._choices and needs_its_graph(model, {}):
                raise GraphError(f"the model was trained with {model.graph}; name that as 'graph'")
        with self._reporting_at(key):
            name = self._text(key) if key in self._choices else None
            settings = self._settings("set.") if key == "graph" else {}
            return read_graph(
                name,
                model,
                settings,
                self._problems,
                to_train=to_train,
                folder=folder,
                read=self._files.model,
            )

    def _test_spec(self, spec: GraphSpec) -> GraphSpec:
        if "test.graph" in self._choices:
            spec, _ = self._graph("test.graph")
            ids = {stage.id for stage in spec.stages}
            shared = {k: v for k, v in self._settings("set.").items() if k.split(".")[0] in ids}
            spec = spec.with_settings(shared, self._problems)
        stages = spec.stages
        if (tree := self._choices.get("test.prepend")) and (
            first := read_stages(tree, "test.prepend", self._file, self._problems)
        ):
            stages = first + tuple(
                replace(s, inputs=tuple(first[-1].id if i == SOURCE else i for i in s.inputs))
                for s in stages
            )
        spec = replace(spec, stages=stages, augment=())
        return spec.with_settings(self._settings("test.set."), self._problems)

    def _check_recognizer(self, plan: Plan, learners: Sequence[str]) -> None:
        with self._reporting_at("test.graph" if "test.graph" in self._choices else "graph"):
            for node in plan.untrained():
                if node.id not in learners:
                    raise GraphError(f"nothing trains '{node.id}'; check 'train' and 'model'")
            if plan.format_of(plan.span(plan.parts[-1])[1]).kind != "results":
                require_recognizer(plan)

    def _splits(
        self, training: Recordings, testing: Recordings
    ) -> list[tuple[Recordings, tuple[tuple[int, Recording], ...]]]:
        key = "leave_one_speaker_out"
        with self._reporting_at(key):
            wanted = self._text(key).lower() if key in self._choices else "false"
            if wanted in ("false", "no"):
                return [(training, tuple(enumerate(testing)))]
            if wanted not in ("true", "yes") or not training:
                raise GraphError(f"'{key}' should be false, or true along with 'train'")
            both = tuple(merge_speakers(training + testing))
            training, testing = both[: len(training)], both[len(training) :]
            return [
                (
                    tuple(item for item in training if item.speaker != speaker),
                    tuple((n, item) for n, item in enumerate(testing) if item.speaker == speaker),
                )
                for speaker in speakers_to_leave_out(testing, training)
            ]

    def _training_key(self, spec: GraphSpec, recordings: Recordings) -> str:
        augment = wire(spec.augment, self._problems)
        self._problems.raise_any()
        source = self._files.recordings_key(recordings)
        return fingerprint(of_outputs(augment.values(), source, {}), spec.recipe)

    def _settings(self, prefix: str) -> dict[str, Setting]:
        return {
            key.removeprefix(prefix): Setting(tree.plain(), tree.place, self._file.parent)
            for key, tree in self._all_choices.items()
            if key.startswith(prefix)
        }

    def _text(self, key: str) -> str:
        if not isinstance(text := self._choices[key].value, str):
            raise GraphError(f"'{key}' takes one value; to try several, list them under 'grid'")
        return text

    @contextmanager
    def _reporting_at(self, key: str) -> Iterator[None]:
        """Report an error at the line that gave this key."""
        try:
            yield
        except ThinwireError as error:
            place = self._choices.get(key, Tree(None, self._whole_file)).place
            for line in str(error).splitlines():
                self._problems.add(place, line)
            self._problems.raise_any()
