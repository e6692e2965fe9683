"""Train the shipped model of a bitstream graph, on the digits and on sounds that are no word.

python experiments/bitstream_model.py ../shared/speech amr-bitstream amr-bitstream.model

The bits describe a tone too roughly for the endpointer to know it, so the model of silence learns
tones instead. The graphs' own recipe stays as the paper has it, for the experiments.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from digits_corpus import DIGITS, is_set_aside

from thinwire.graphs.loading.spec import Recipe
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.corpus.selection import select
from thinwire.lab.training.trainer import train

# Speech Commands has only four of the digits, so most of its speakers stay out.
SELECTION = {"words": sorted(DIGITS), "not_speakers": ["commands-[!0]*"]}
RECIPE = Recipe(copies=1, wordless=0.5, tones=0.3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("graph")
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    digits = select(read_manifest(arguments.speech / "english-train.csv"), SELECTION)
    recordings = [item for item in digits if not is_set_aside(item)]
    plan = load_plan(arguments.graph, to_train=True)
    train(Plan(replace(plan.spec, recipe=RECIPE), plan.model), recordings).save(arguments.output)


if __name__ == "__main__":
    main()
