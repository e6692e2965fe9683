"""The least time that some work could take: its arithmetic at the processor's peak rate.

An operation on float64 counts twice. Only the large terms are counted, which keeps it a floor.
"""

from collections.abc import Iterable
from math import log2

from benchmarks.speech import RATE_HZ
from benchmarks.speed.machine import peak_operations_per_s
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.frontend.predictive.plp import auditory_filters
from thinwire.stages.frontend.spectral.spectra import fft_size
from thinwire.stages.harness import utterance
from thinwire.stages.messages import Array, Block

_DOUBLE = 2
_BIQUADS, _BIQUAD_OPERATIONS = 5, 9  # three against hum and two in the endpointer


def warping_floor_s(cells: int, width: int) -> float:
    """A cell takes a distance with its root, two sums and two comparisons."""
    return cells * (3 * width + 4) / peak_operations_per_s()


def graph_floor_s(plan: Plan, streams: Iterable[Array], recognizer: bool) -> float:
    """For the default graph's handset on these streams, and perhaps for its recogniser too."""
    for_speech = _front_end(plan) + _network(plan, "distiller") + _quantiser(plan)
    if recognizer:
        for_speech += _network(plan, "network")
    operations = 0.0
    for samples in streams:
        cut = plan.pipeline(until="endpointer")
        blocks = [m for m in cut.push(*utterance(samples, cut.output)) if isinstance(m, Block)]
        operations += len(samples) * _BIQUADS * _BIQUAD_OPERATIONS * _DOUBLE
        operations += sum(len(block.data) for block in blocks) / RATE_HZ * for_speech
    return operations / peak_operations_per_s()


def _front_end(plan: Plan) -> float:
    """Operations for a second of speech, as in the two below: window, FFT, power and bands."""
    frames = plan.format_of("framer")
    size = fft_size(frames.width)
    weights = int((auditory_filters(size, RATE_HZ, step_bark=1.0) > 0).sum())
    each = frames.width + 2.5 * size * log2(size) + 1.5 * size + 2 * weights
    return frames.rate_hz * each * _DOUBLE


def _network(plan: Plan, stage_id: str) -> float:
    checkpoint = plan.model.checkpoints[stage_id]
    weights = sum(array.size for name, array in checkpoint.arrays.items() if "weights" in name)
    return float(2 * weights * checkpoint.source["rate_hz"] / checkpoint.fitted["frames"])


def _quantiser(plan: Plan) -> float:
    codes, arrays = plan.format_of("vq_encoder"), plan.model.checkpoints["vq_encoder"].arrays
    searches = 1 + (codes.width - 1) * plan.nodes["vq_encoder"].values["candidates"]
    size, dimensions = arrays["codewords"].shape[1], arrays["metric"].shape[1]
    return float(codes.rate_hz * searches * size * 3 * dimensions)
