"""Teach a trained network of the default graph to tell digits from talk and tones. It needs torch.

python experiments/digits_fine_tuning.py build/digits old.model new.model

The folder is one that `digits_corpus.py` wrote. The first round learns the sentences quickly, but
forgets some of the digits' much longer training. So the second, gentler round starts from the mean
of the old and the new weights, and its result is drawn a little towards the old ones again.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from thinwire.graphs.loading.model import Model, read_model
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.training.tdnn.acoustic_model import with_phones
from thinwire.lab.training.trainer import train

COPIES = 5


def fine_tuned(model: Model, corpus: Path, **network: float) -> Model:
    settings = {
        "recorded_noise.path": corpus / "noise",
        "network.extra_lexicon": corpus / "sentences.dic",
        **{f"network.{name}": value for name, value in network.items()},
    }
    spec = load_plan("digits", settings=settings).spec
    spec = replace(spec, recipe=spec.recipe.model_copy(update={"copies": COPIES}))
    return train(Plan(spec, model), read_manifest(corpus / "train.csv"), again=["network"])


def blended(old: Model, new: Model, new_share: float) -> Model:
    """The new model, with a weighted mean of both networks' weights."""
    network = new.checkpoints["network"]
    before = with_phones(old.checkpoints["network"].arrays, network.arrays["phones"].tolist())
    means = {
        name: np.float16(new_share * np.float32(array) + (1 - new_share) * np.float32(before[name]))
        for name, array in network.arrays.items()
        if "weights" in name or "bias" in name
    }
    network = replace(network, arrays={**network.arrays, **means})
    return replace(new, checkpoints={**new.checkpoints, "network": network})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("corpus", "start", "output"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    old, corpus = read_model(arguments.start), arguments.corpus
    first = fine_tuned(old, corpus, epochs=3, learning_rate=0.0015)
    second = fine_tuned(blended(old, first, 0.5), corpus, epochs=2, learning_rate=0.0005, seed=1)
    speakers = tuple(sorted({*old.speakers, *second.speakers}))
    replace(blended(old, second, 0.8), speakers=speakers).save(arguments.output)


if __name__ == "__main__":
    main()
