"""Running an experiment's folds, with each checkpoint trained once and each outcome kept.

A fold is one training and the test of its result. Every checkpoint and every test has a fingerprint
of all that it depends on, and the store keeps finished work under those names. A fold whose
checkpoints are all stored is tested. One that lacks some is trained first, unless a running job is
already making one of them, in which case it waits. So points that differ only in the link share one
training, and a sweep that was interrupted goes on where it stopped.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from thinwire.graphs.loading.model import Model
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.scoring.evaluation import Evaluation, transcribe
from thinwire.lab.sweeps.experiment import TIME
from thinwire.lab.sweeps.folds import Fold
from thinwire.lab.sweeps.store import Store
from thinwire.lab.sweeps.workers import THIS_PROCESS, Workers
from thinwire.lab.training.trainer import train
from thinwire.stages.errors import LinkError, ThinwireError
from thinwire.stages.registry import load_plugin


@dataclass(frozen=True)
class Failure:
    """Why a point has no figures. The other points go on."""

    message: str


Outcome = dict[str, Any] | Failure
"""A point's figures, as `evaluate` gives them, or why it has none."""


class Sweep:
    """Hands out training and testing as each becomes possible."""

    def __init__(
        self,
        points: Sequence[Sequence[Fold]],
        store: Store,
        workers: Workers = THIS_PROCESS,
        plugins: Sequence[Path] = (),
        timed: bool = False,
    ) -> None:
        """Times differ from run to run, so the outcomes have them only if `timed`."""
        self._timed = timed
        self.stages_trained = self.tests_run = 0
        self._points, self._store, self._workers = points, store, workers
        self._plugins = [path.resolve() for path in plugins]
        self._waiting = {fold.key: fold for folds in points for fold in folds}
        self._running: dict[Future[Any], tuple[Fold, dict[str, str]]] = {}
        self._tested: dict[str, Evaluation | Failure] = {}

    def run(self) -> Iterator[tuple[int, Outcome]]:
        """Each point's number and outcome, as it finishes."""
        for key in list(self._waiting):
            if saved := self._store.evaluation(key):
                self._tested[key] = saved
                del self._waiting[key]
        unfinished = dict(enumerate(self._points))
        while True:
            for number, folds in list(unfinished.items()):
                if all(fold.key in self._tested for fold in folds):
                    yield number, self._outcome(unfinished.pop(number))
            if not unfinished:
                return
            try:
                self._submit_jobs()
                for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                    self._collect(_result(future), *self._running.pop(future))
            except BrokenExecutor:
                raise LinkError(
                    "a worker process died, perhaps for lack of memory; "
                    "run the sweep again to resume, with fewer --jobs"
                ) from None

    def _submit_jobs(self) -> None:
        for fold in list(self._waiting.values()):
            if len(self._running) >= self._workers.slots:
                return
            keys = fold.checkpoint_keys
            missing = {
                name: key for name, key in keys.items() if not self._store.has_checkpoint(key)
            }
            under_way = {key for _, claimed in self._running.values() for key in claimed.values()}
            if under_way.isdisjoint(missing.values()):
                known = {
                    n: self._store.checkpoint(key) for n, key in keys.items() if n not in missing
                }
                model = replace(fold.given, checkpoints={**fold.given.checkpoints, **known})
                job = partial(_job, _train if missing else _test, fold, model, self._plugins)
                self._running[self._workers.submit(job)] = fold, missing
                if not missing:
                    del self._waiting[fold.key]

    def _collect(
        self, result: Model | Evaluation | Failure, fold: Fold, checkpoints: dict[str, str]
    ) -> None:
        if isinstance(result, Model):
            for stage_id, key in checkpoints.items():
                self._store.save_checkpoint(key, result.checkpoints[stage_id])
            self.stages_trained += len(checkpoints)
            return
        self._tested[fold.key] = result
        if isinstance(result, Evaluation):
            self._store.save_evaluation(fold.key, result)
            self.tests_run += 1
        elif checkpoints:  # The same training would fail for the other folds too.
            for other in list(self._waiting.values()):
                if other.checkpoint_keys == fold.checkpoint_keys:
                    self._tested[self._waiting.pop(other.key).key] = result

    def _outcome(self, folds: Sequence[Fold]) -> Outcome:
        total = Evaluation()
        for fold in folds:
            if isinstance(tested := self._tested[fold.key], Failure):
                return tested
            total += tested
        try:
            timing = {TIME: total.real_time_factor()} if self._timed else {}
            return total.figures() | timing
        except ThinwireError as error:
            return Failure(str(error))


def _result(future: Future[Any]) -> Any:
    if future.cancelled():
        raise LinkError("the scheduler dropped a job or went away; run the sweep again to resume")
    error = future.exception()
    if error is None or isinstance(error, BrokenExecutor):
        return future.result()
    return Failure(f"the worker failed: {type(error).__name__}: {error}")


def _job(
    work: Callable[[Fold, Model], object], fold: Fold, model: Model, plugins: Sequence[Path]
) -> object:
    try:
        for path in plugins:
            load_plugin(path)
        return work(fold, model)
    except ThinwireError as error:
        return Failure(str(error))
    except Exception as error:  # This may be a plug-in's bug, or a lack of memory.
        return Failure(f"{type(error).__name__}: {error}")


def _train(fold: Fold, model: Model) -> Model:
    return train(Plan(fold.train_spec, model), fold.training)


def _test(fold: Fold, model: Model) -> Evaluation:
    if fold.checkpoint_keys:
        model = replace(model, speakers=tuple({item.speaker for item in fold.training} - {""}))
    return transcribe(Plan(fold.test_spec, model), fold.testing)
