"""The default graph's whole handset, audio to packets, beside kaldi-native-fbank's MFCC alone."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import kaldi_native_fbank as kaldi

from benchmarks.report import Race
from benchmarks.speech import CHUNK_SAMPLES, RATE_HZ, joined, pieces, recordings_of
from benchmarks.speed.floors import graph_floor_s
from benchmarks.speed.machine import best_times
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO, Plan
from thinwire.stages.io.decoders.pcm import block_frames
from thinwire.stages.io.sources import Source
from thinwire.stages.messages import Array, Message

_PEER = "kaldi-native-fbank"


def measure(corpus: Path) -> Iterator[Race]:
    plan, samples = load_plan(), joined(recordings_of(corpus))
    audio_s, floor_s = len(samples) / RATE_HZ, graph_floor_s(plan, [samples], recognizer=False)

    def times(chunk_samples: int, rounds: int) -> list[float]:
        chunks = pieces(samples, chunk_samples)
        return best_times(partial(_packets, plan, chunks), partial(_mfcc, chunks), rounds=rounds)

    ours_s, peer_s = times(block_frames(RATE_HZ, channels=1), rounds=15)  # as a file is read
    yield Race("handset, long file", audio_s, ours_s, _PEER, peer_s, floor_s)
    ours_s, peer_s = times(CHUNK_SAMPLES, rounds=3)
    yield Race("handset, 20 ms chunks", audio_s, ours_s, _PEER, peer_s, floor_s)


def _packets(plan: Plan, chunks: Sequence[Array]) -> list[Message]:
    handset = plan.pipeline(until=plan.span("handset")[1])
    return list(handset.run(Source("speech", TELEPHONE_AUDIO, chunks).messages()))


def _mfcc(chunks: Sequence[Array]) -> list[Array]:
    options = kaldi.MfccOptions()
    options.frame_opts.samp_freq, options.frame_opts.dither = RATE_HZ, 0.0
    mfcc = kaldi.OnlineMfcc(options)
    for chunk in chunks:
        mfcc.accept_waveform(RATE_HZ, chunk.tolist())  # it takes a list faster than an array
    mfcc.input_finished()
    return [mfcc.get_frame(frame) for frame in range(mfcc.num_frames_ready)]
