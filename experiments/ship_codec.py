"""Split a model whose encoder was trained into a shipped codec's weights and its reader's.

python experiments/ship_codec.py build/voice.model voice-2

This changes the codec's bits, so it is only for a codec that has not been released.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from thinwire.graphs.loading.codec_files import shipped_codecs
from thinwire.graphs.loading.model import Model, read_model
from thinwire.graphs.runtime.load import load_plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("codec", choices=shipped_codecs())
    arguments = parser.parse_args()
    model, codec = read_model(arguments.model), shipped_codecs()[arguments.codec]
    plan = load_plan(codec.reader, model)
    own = {stage.id for stage in plan.spec.stages if stage.codec}
    encoder = {name: weights for name, weights in model.checkpoints.items() if name in own}
    reader = {name: weights for name, weights in model.checkpoints.items() if name not in own}
    Model(encoder).save(codec.path.with_suffix(".model"))
    replace(model, checkpoints=reader).save(codec.path.parents[1] / f"models/{codec.reader}.model")


if __name__ == "__main__":
    main()
