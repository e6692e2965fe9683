"""Where the default graph's time goes: each stage alone, on what the one before it emitted."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from benchmarks.report import Share
from benchmarks.speech import RATE_HZ, joined, pieces, recordings_of
from benchmarks.speed.machine import best_times
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.pipeline import MOST_GATHERED_S
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO, Plan
from thinwire.stages.io.decoders.pcm import block_frames
from thinwire.stages.io.sources import Source
from thinwire.stages.messages import Array, Message

_EVERY = 3  # of the recordings


def measure(corpus: Path) -> Iterator[Share]:
    plan, samples = load_plan(), joined(recordings_of(corpus)[::_EVERY])
    whole = _loads(plan, samples, block_frames(RATE_HZ, channels=1))
    live = _loads(plan, samples, round(MOST_GATHERED_S * RATE_HZ))
    yield from map(Share, plan.nodes, whole, live)


def _loads(plan: Plan, samples: Array, chunk_samples: int) -> Iterator[float]:
    """Each stage's CPU seconds for a second of audio."""
    source = Source("speech", TELEPHONE_AUDIO, pieces(samples, chunk_samples))
    bursts, jobs = [[message] for message in source.messages()], []
    for node in plan.nodes.values():
        jobs.append(partial(_run, plan, node.inputs[0], node.id, bursts))
        bursts = jobs[-1]()
    return (seconds * RATE_HZ / len(samples) for seconds in best_times(*jobs))


def _run(
    plan: Plan, after: str, until: str, bursts: Sequence[Sequence[Message]]
) -> list[list[Message]]:
    pipeline = plan.pipeline(after=after, until=until).without_partials()
    return [output for burst in bursts if (output := pipeline.push(*burst))]
