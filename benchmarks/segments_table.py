"""Table 1 of Li, Chang and Lee, redone on the twelve Mandarin words of words20.

python benchmarks/segments_table.py ../shared/speech

The cepstra are computed once. The graph's own `segments` and `bayes` stages do the rest, so each
cell is what `thinwire evaluate --leave-one-speaker-out` would find with those settings.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.features import extract
from thinwire.stages.frontend.postprocessing.segments import Segments
from thinwire.stages.messages import Array, Block, End, Result, Start
from thinwire.stages.recognition.templates.bayes import Bayes
from thinwire.stages.stage import Example, Learned, no_progress

SEGMENT_COUNTS = range(2, 22)
SPREADS = (0.5, 0.9, 1.1, 1.25, 1.37, 1.5, 1.75, 2.0, 2.5)


def mandarin_cepstra(plan: Plan, manifest: Path) -> list[Example]:
    """An example for each recording; it has no utterance if the endpointer found none."""
    examples = []
    for recording in read_manifest(manifest):
        if not recording.words[0].isascii():
            rows = extract(plan, recording.path, "cepstrum").rows
            blocks = (Block(rows),) if len(rows) else ()
            examples.append(Example(blocks, recording.words, recording.speaker))
    return examples


def segmented(examples: Sequence[Example], count: int) -> list[Example]:
    """The examples that have an utterance, after the `segments` stage."""
    stage = Segments(count=count)
    outputs = ((e, stage.conclude(e.block, Start(), End())) for e in examples if e.utterances)
    return [
        replace(example, utterances=tuple(m for m in messages if isinstance(m, Block)))
        for example, messages in outputs
    ]


def count_right(stage: Bayes, learned: Learned, examples: Sequence[Example]) -> int:
    """How many of the examples the stage names rightly with this checkpoint."""
    stage.learned = learned
    return sum(
        isinstance(result, Result) and result.text == example.words[0]
        for example in examples
        for result in stage.conclude(example.block, Start(), End())
    )


def leave_one_out(examples: Sequence[Example], stages: Sequence[Bayes]) -> list[int]:
    """How many each stage gets right when every speaker is tested on a model of the others."""
    right = np.zeros(len(stages), int)
    for speaker in {example.speaker for example in examples}:
        learned = Bayes().fit([e for e in examples if e.speaker != speaker], no_progress)
        own = [e for e in examples if e.speaker == speaker]
        right += [count_right(stage, learned, own) for stage in stages]
    return [int(count) for count in right]


def plot(accuracies: Array, path: Path) -> None:
    """A curve for each column of the table."""
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(SEGMENT_COUNTS, accuracies[:, :-1], label=[f"c = {spread:g}" for spread in SPREADS])
    axes.plot(SEGMENT_COUNTS, accuracies[:, -1], "k--", label="exponential")
    axes.set(xlabel="segments, r", ylabel="accuracy, %", xticks=SEGMENT_COUNTS[::2])
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description="Li's Table 1 on words20.")
    parser.add_argument("corpus", type=Path, help="the folder with words20-train.csv")
    corpus = parser.parse_args().corpus
    plan = load_plan("segments", settings={"endpointer.mode": "rabiner_sambur"})
    known = mandarin_cepstra(plan, corpus / "words20-train.csv")
    stages = [*(Bayes(spread=spread) for spread in SPREADS), Bayes(density="exponential")]
    table = np.array([leave_one_out(segmented(known, r), stages) for r in SEGMENT_COUNTS])
    table = 100 * table / len(known)

    print("| r |", *(f"c = {spread:g} |" for spread in SPREADS), "exponential |")
    print("|---" + "|---:" * len(stages) + "|")
    for label, row in zip([*SEGMENT_COUNTS, "mean"], [*table, table.mean(axis=0)], strict=True):
        print(f"| {label} |", *(f"{accuracy:.1f} |" for accuracy in row))
    plot(table, Path("results/segments.png"))
    missed = sum(not example.utterances for example in known)
    print(f"\n{len(known)} recordings; no speech was found in {missed}, which count as errors.")

    strangers = mandarin_cepstra(plan, corpus / "words20-test.csv")
    count = plan.nodes["segments"].values["count"]
    stage = Bayes(**plan.nodes["bayes"].values)
    learned = stage.fit(segmented(known, count), no_progress)
    right = count_right(stage, learned, segmented(strangers, count))
    print(f"The graph's own r and c on the test speakers: {right} of {len(strangers)} right.")


if __name__ == "__main__":
    main()
