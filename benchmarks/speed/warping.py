"""The `dtw` stage beside dtaidistance, on the thesis graph's features."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from dtaidistance import dtw_ndim

from benchmarks.report import Race
from benchmarks.speed.floors import warping_floor_s
from benchmarks.speed.machine import best_times
from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.training.trainer import train
from thinwire.stages.messages import Block, EndOfStream, Message, merge_blocks

_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_REPETITIONS = 16  # of each digit: more than its 12 templates, as the endpointer may miss one
_EVERY = 4  # of the test recordings


def measure(corpus: Path) -> Iterator[Race]:
    plan = _trained(read_manifest(corpus / "english-train.csv"))
    tests = read_manifest(corpus / "digits-test.csv")[::_EVERY]
    utterances = [message for recording in tests for message in _features(plan, recording)]
    words = [message.data for message in utterances if isinstance(message, Block)]
    learned = plan.model.checkpoints["dtw"].arrays
    templates = np.split(learned["frames"].astype(float), learned["lengths"].cumsum()[:-1])

    def ours() -> object:
        return list(plan.pipeline(after="cepstrum").run(utterances))

    def peer() -> object:
        return [np.argmin([dtw_ndim.distance_fast(w, t) for t in templates]) for w in words]

    ours_s, peer_s = best_times(ours, peer, rounds=15)
    features, frames = plan.format_of("cepstrum"), sum(map(len, words))
    yield Race(
        f"`dtw` stage, {len(templates)} templates",
        frames / features.rate_hz,
        ours_s,
        "dtaidistance",
        peer_s,
        warping_floor_s(frames * len(learned["frames"]), features.width),
    )


def _trained(recordings: list[Recording]) -> Plan:
    plan = load_plan("thesis", settings={"dtw.words": _DIGITS}, to_train=True)
    by_digit = [[item for item in recordings if item.words == (digit,)] for digit in _DIGITS]
    chosen = [item for own in by_digit for item in own[:: len(own) // _REPETITIONS][:_REPETITIONS]]
    return Plan(plan.spec, train(plan, chosen))


def _features(plan: Plan, recording: Recording) -> list[Message]:
    opened = open_input(plan, recording.path)
    output = opened.pipeline(plan, "cepstrum").run(opened.messages)
    return merge_blocks([message for message in output if not isinstance(message, EndOfStream)])
