"""Accuracy and search time against beam width on AN4, unquantised and at 400 bit/s.

python benchmarks/an4_beam.py ../shared/speech

Times are one core's CPU seconds for the whole test set. The stages up to `gmm` run once, since
the beam does not touch them.
"""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from time import process_time

from thinwire.graphs.loading.spec import as_settings
from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.scoring.error_rates import Transcript, score
from thinwire.lab.training.trainer import train
from thinwire.stages.messages import Message, Result

BEAMS = (75, 100, 150, 200, 300, 500)
CODECS = {
    "unquantised": {"distiller.enabled": False, "vq_encoder.quantize": False},
    "400 bit/s": {},
}


def scores_of(plan: Plan, recording: Recording) -> list[Message]:
    opened = open_input(plan, recording.path)
    return list(opened.pipeline(plan, "gmm").run(opened.messages))


def search(plan: Plan, recording: Recording, scores: Sequence[Message]) -> Transcript:
    results = [m for m in plan.pipeline(after="gmm").push(*scores) if isinstance(m, Result)]
    heard = " ".join(result.text for result in results if result.final and result.words)
    return Transcript(str(recording.path), recording.speaker, " ".join(recording.words), heard)


def report(plan: Plan, tests: Mapping[Recording, Sequence[Message]], **values: object) -> None:
    plan = plan.with_settings(as_settings({f"search.{k}": v for k, v in values.items()}))
    began = process_time()
    transcripts = [search(plan, recording, scores) for recording, scores in tests.items()]
    seconds, figures = process_time() - began, score(transcripts)
    low, high = figures["word_accuracy_interval"]
    accuracy = f"{100 * figures['word_accuracy']:.1f} % ({100 * low:.1f} to {100 * high:.1f})"
    print(f"  {values}: {accuracy}, search {seconds:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    speech = parser.parse_args().speech
    recordings = read_manifest(speech / "an4-test.csv")
    for name, codec in CODECS.items():
        settings = {"gmm.lexicon": speech / "an4/an4.dic", **codec}
        plan = load_plan("an4", settings=settings, to_train=True)
        began = process_time()
        plan = Plan(plan.spec, train(plan, read_manifest(speech / "an4-train.csv")))
        trained = process_time()
        tests = {recording: scores_of(plan, recording) for recording in recordings}
        print(f"{name}: training {trained - began:.0f} s, scores {process_time() - trained:.1f} s")
        search(plan, recordings[0], tests[recordings[0]])  # loads the compiled code
        for beam in BEAMS:
            report(plan, tests, beam=beam)
        report(plan, tests, bigram_weight=0, word_cost=60)


if __name__ == "__main__":
    main()
