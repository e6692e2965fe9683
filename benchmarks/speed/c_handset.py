"""What the C handset takes on an emulated Cortex-M4F, and on this machine beside its peers."""

import re
import resource
import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import kaldi_native_fbank as kaldi
import numpy as np

from benchmarks.c_library.accuracy import GRAPHS, utterances_in
from benchmarks.c_library.builds import Emulation, as_raw, build, emulate, messages_in, output_of
from benchmarks.c_library.node import emulate_node
from benchmarks.dictation import READ
from benchmarks.report import Figure
from benchmarks.speech import pieces, read, resampled, sentences_of
from benchmarks.speed.machine import best_times
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.messages import Array

_SPEECH_S, _EMULATED_S = 120, 30
_CHUNK_SAMPLES = 320  # 20 ms
_CODEC2_RATE_HZ = 8000
_ROUNDS = 5


def measure(corpus: Path) -> Iterator[Figure]:
    recordings = read_manifest(sentences_of(corpus) / READ.manifest)
    samples = np.concatenate([read(r.path, RATE_HZ) for r in recordings])[: _SPEECH_S * RATE_HZ]
    with TemporaryDirectory() as folder:
        yield from _on_cortex_m4(Path(folder), as_raw(samples[: _EMULATED_S * RATE_HZ]))
        yield from _on_host(Path(folder), samples)


def _on_cortex_m4(folder: Path, raw: bytes) -> Iterator[Figure]:
    tuned_build = build(folder / "tuned", "cortex-m4")
    plain_build = build(folder / "plain", "cortex-m4", CPPFLAGS="-DTHINWIRE_PORTABLE")
    for codec in GRAPHS:
        tuned, plain = emulate(tuned_build, raw, codec), emulate(plain_build, raw, codec)
        ram_kb = (tuned.state_bytes + tuned.stack_bytes) / 1e3
        yield Figure(f"{codec} on a Cortex-M4F: flash", tuned.flash_bytes / 1e3, "kB")
        yield Figure(f"RAM, with {tuned.stack_bytes / 1e3:.1f} kB of stack", ram_kb, "kB")
        yield _work("instructions for a second of speech", tuned)
        yield _work("the same in portable C", plain)
        yield Figure("the longest push of 20 ms", tuned.longest_push_instructions / 1e6, "million")
    yield _work("voice-2 with `fill`", emulate(tuned_build, raw, "voice-2", fill=True))
    most = emulate(tuned_build, raw, "voice-2", bit_rate=200, mtu=512, fill=True)
    yield _work("the same at 200 bit/s and an MTU of 512", most)
    node = emulate_node(tuned_build, raw)
    ram_kb = (node.state_bytes + node.stack_bytes) / 1e3
    yield Figure("a node with voice-2, a key and KISS: flash", node.flash_bytes / 1e3, "kB")
    yield Figure(f"RAM, with its outbox and {node.stack_bytes / 1e3:.1f} kB of stack", ram_kb, "kB")


def _work(what: str, run: Emulation) -> Figure:
    return Figure(what, run.instructions / 1e6 / _speech_s(run.messages), "million")


def _on_host(folder: Path, samples: Array) -> Iterator[Figure]:
    encoder, raw, audio_s = build(folder), as_raw(samples), len(samples) / RATE_HZ
    narrow = as_raw(resampled(samples, RATE_HZ, _CODEC2_RATE_HZ))
    chunks = [chunk.tolist() for chunk in pieces(samples, _CHUNK_SAMPLES)]
    rounds = [
        (
            _child_cpu_s(raw, encoder),
            _child_cpu_s(narrow, "c2enc", "700C", "-", "-"),
            *best_times(lambda: _mfcc(chunks), rounds=1),
        )
        for _ in range(_ROUNDS)
    ]
    ours_s, codec2_s, mfcc_s = np.min(rounds, axis=0)
    ours_ms = 1e3 * ours_s / _speech_s(messages_in(output_of(encoder, data=raw)))
    mfcc_ms = 1e3 * mfcc_s / audio_s
    yield Figure("`thinwire-encode`: CPU for a second of speech", ours_ms, "ms")
    yield Figure("kaldi-native-fbank's MFCCs alone", mfcc_ms, "ms")
    yield Figure("Codec 2's encoder at 700 bit/s", 1e3 * codec2_s / audio_s, "ms")
    yield Figure("`thinwire-encode`: peak memory", _peak_mb(encoder, raw), "MB")


def _speech_s(messages: list[bytes]) -> float:
    """How much was coded. Silence costs little, and should not flatter a figure."""
    return sum(utterance.end_s for utterance in utterances_in(messages))


def _child_cpu_s(data: bytes, *command: str | Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output_of(*command, data=data)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _peak_mb(encoder: Path, raw: bytes) -> float:
    """It is read while the program runs, as the peak that `wait` gives starts at its parent's."""
    with subprocess.Popen(encoder, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as child:
        assert child.stdin
        child.stdin.write(raw)
        status = Path(f"/proc/{child.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def _mfcc(chunks: list[list[float]]) -> None:
    options = kaldi.MfccOptions()
    options.frame_opts.samp_freq, options.frame_opts.dither = RATE_HZ, 0.0
    mfcc = kaldi.OnlineMfcc(options)
    for chunk in chunks:
        mfcc.accept_waveform(RATE_HZ, chunk)
    mfcc.input_finished()
