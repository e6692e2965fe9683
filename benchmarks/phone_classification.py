"""Frame-level phone classification on AN4 with each front end of Mantha et al.

python benchmarks/phone_classification.py ../shared/speech

The frames are model-labelled: a GMM-HMM trained here on an4-train aligns the transcripts.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from thinwire.graphs.loading.spec import as_settings
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.alignment import align_file
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.features import extract
from thinwire.lab.training.trainer import train
from thinwire.stages.messages import Array

EXPERIMENT = Path(__file__).parent.parent / "experiments" / "front-ends-an4.yaml"
FRAMES_PER_S = 100
TRAINING_FRAMES, TEST_FRAMES = 200, 80  # of each phone, as in the paper
SKEW_FRAMES = (5, 15)  # how far the paper's labels were out


@dataclass(frozen=True)
class Frames:
    """Some frames of some recordings, with their phones."""

    recordings: Sequence[Recording]
    files: Array
    numbers: Array
    phones: Array

    def draw(self, phones: Sequence[str], count: int) -> "Frames":
        """This many frames of each phone, at random."""
        rng = np.random.default_rng(0)
        chosen = np.concatenate(
            [rng.choice(np.flatnonzero(self.phones == p), count, replace=False) for p in phones]
        )
        return Frames(
            self.recordings, self.files[chosen], self.numbers[chosen], self.phones[chosen]
        )

    def skewed(self) -> "Frames":
        """The same labels on later frames, by an amount that differs from file to file."""
        skews = np.random.default_rng(0).integers(*SKEW_FRAMES, len(self.recordings), endpoint=True)
        return Frames(self.recordings, self.files, self.numbers + skews[self.files], self.phones)

    def features(self, plan: Plan) -> Array:
        """The static values, deltas and delta-deltas of each frame."""
        table = np.empty((len(self.files), plan.format_of("deltas").width))
        for file in np.unique(self.files):
            rows = extract(plan, self.recordings[file].path, "deltas").rows
            table[self.files == file] = rows.take(self.numbers[self.files == file], 0, mode="clip")
        return table


def front_ends() -> dict[str, Plan]:
    """The untrained graphs that the word accuracy experiment compares."""
    experiment = yaml.safe_load(EXPERIMENT.read_text())
    return {
        name: load_plan(
            EXPERIMENT.parent / case.get("graph", experiment["graph"]), settings=case.get("set")
        )
        for name, case in experiment["grid"]["front_end"].items()
    }


def label(aligner: Plan, recordings: Sequence[Recording]) -> Frames:
    """Every frame that is not silence."""
    labelled = [
        (file, number, span.label)
        for file, recording in enumerate(recordings)
        for span in align_file(aligner, recording.path, recording.words).phones
        for number in range(round(span.start * FRAMES_PER_S), round(span.end * FRAMES_PER_S))
    ]
    return Frames(recordings, *map(np.array, zip(*labelled, strict=True)))


def error_rates(plan: Plan, training: Frames, test: Frames) -> list[float]:
    """The errors of the SVM and of the tree, in per cent, without deltas and then with them."""
    known, unknown = training.features(plan), test.features(plan)
    errors = []
    for width in (known.shape[1] // 3, known.shape[1]):
        svm = make_pipeline(StandardScaler(), SVC())
        tree = DecisionTreeClassifier(criterion="entropy", min_samples_leaf=10, random_state=0)
        for classifier in (svm, tree):
            classifier.fit(known[:, :width], training.phones)
            errors.append(100 - 100 * classifier.score(unknown[:, :width], test.phones))
    return errors


def main() -> None:
    parser = argparse.ArgumentParser(description="Mantha's Table 1 on AN4.")
    parser.add_argument("corpus", type=Path, help="the folder with an4-train.csv")
    corpus = parser.parse_args().corpus
    known, unknown = (read_manifest(corpus / f"an4-{name}.csv") for name in ("train", "test"))
    plans = front_ends()
    lexicon = as_settings({"search.lexicon": corpus / "an4" / "an4.dic"})  # for unseen words
    untrained = plans["FFT_MFCC"].with_settings(lexicon)
    aligner = Plan(untrained.spec, train(untrained, known))
    training, test = label(aligner, known), label(aligner, unknown)
    phones = [
        phone
        for phone in np.unique(training.phones)
        if (training.phones == phone).sum() >= TRAINING_FRAMES
        and (test.phones == phone).sum() >= TEST_FRAMES
    ]
    training, test = training.draw(phones, TRAINING_FRAMES), test.draw(phones, TEST_FRAMES)
    conditions = {name: (plan, training, test) for name, plan in plans.items()}
    conditions["FFT_MFCC, labels skewed"] = (plans["FFT_MFCC"], training.skewed(), test.skewed())

    print(f"{len(phones)} phones; chance is {100 - 100 / len(phones):.1f} % error.\n")
    print("| front end | SVM | tree | SVM, deltas | tree, deltas |\n|---|---:|---:|---:|---:|")
    for name, condition in conditions.items():
        print(f"| {name} |", *(f"{error:.1f} |" for error in error_rates(*condition)), flush=True)


if __name__ == "__main__":
    main()
