"""How well the `commands` graph learns each speaker's words from two repetitions.

python benchmarks/commands.py ../shared/speech/words20-test.csv [ID.PARAM=VALUE ...]

Each repetition in turn is tested on a model of the speaker's other two. For rejection, every second
word is enrolled and the rest are spoken. Files are named WORD_REPETITION.flac.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence

from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.scoring.evaluation import Evaluation, transcribe
from thinwire.lab.training.trainer import train

REPETITIONS = ("1", "2", "3")


def repetition_of(recording: Recording) -> str:
    return recording.path.stem.rpartition("_")[2]


def run_fold(
    plan: Plan, known: Sequence[Recording], spoken: Sequence[Recording], repetition: str
) -> Evaluation:
    """Enrol the other repetitions of `known`, and recognise this repetition of `spoken`."""
    model = train(plan, [item for item in known if repetition_of(item) != repetition])
    tests = [(n, item) for n, item in enumerate(spoken) if repetition_of(item) == repetition]
    return transcribe(Plan(plan.spec, model), tests)


def accuracy(evaluation: Evaluation) -> str:
    figures = evaluation.figures()
    low, high = figures["word_accuracy_interval"]
    errors = ", ".join(f"{figures[k]} {k}" for k in ("substitutions", "deletions", "insertions"))
    interval = f"{100 * low:.1f} to {100 * high:.1f}"
    return f"{100 * figures['word_accuracy']:.1f} % of {figures['words']} ({interval}; {errors})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest")
    parser.add_argument("settings", nargs="*", metavar="ID.PARAM=VALUE")
    arguments = parser.parse_args()
    settings = dict(setting.split("=", 1) for setting in arguments.settings)
    plan = load_plan("commands", settings=settings, to_train=True)
    speakers = defaultdict(list)
    for recording in read_manifest(arguments.manifest):
        speakers[recording.speaker].append(recording)
    by_repetition, strangers = (
        {repetition: Evaluation() for repetition in REPETITIONS},
        Evaluation(),
    )
    for own in speakers.values():
        half = sorted({item.words for item in own})[::2]
        enrolled = [item for item in own if item.words in half]
        for repetition in REPETITIONS:
            by_repetition[repetition] += run_fold(plan, own, own, repetition)
            strangers += run_fold(
                plan, enrolled, [item for item in own if item not in enrolled], repetition
            )
    total = sum(by_repetition.values(), Evaluation())
    print("third repetition:", accuracy(by_repetition["3"]))
    print("each repetition in turn:", accuracy(total))
    each = sorted(100 * item["word_accuracy"] for item in total.figures()["speakers"].values())
    print("by speaker:", *(f"{percent:.0f}" for percent in each))
    rejected = strangers.figures()
    print(f"other words rejected: {100 * rejected['rejection_rate']:.1f} % of {rejected['words']}")


if __name__ == "__main__":
    main()
