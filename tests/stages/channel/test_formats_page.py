"""docs/formats.md is a promise: its vectors must hold, and a handset written from it must work."""

import re

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_toeplitz

from tests.support.links import (
    CODES,
    assert_identical,
    codes_format,
    packetize,
    read_tw,
    receive,
    rows_of,
)
from tests.support.runs import speech_frames, voice_plan
from tests.support.speech import ROOT, say
from thinwire.graphs.loading.old_formats import old_tag
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.channel.tw_file import write_tw
from thinwire.stages.codec.vq.codebook import Codebook
from thinwire.stages.messages import Block, End, EndOfStream, Packet, Start

PAGE = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")
*PACKET_VECTORS, FILE_VECTOR = re.findall(
    r"```text\n([0-9a-f \n]+)```", PAGE.split("\n## Datagrams")[0]
)


def counting(frames, start_s, end_s, codes=CODES):
    rows = np.arange(1, 1 + frames * codes.width).reshape(frames, -1)
    return [Start(start_s), Block(rows), End(end_s), EndOfStream()]


@pytest.mark.parametrize(
    ("number", "extent", "codes", "layout"),
    [
        (0, (14, 1.5, 2.07), CODES, {}),
        (1, (4, 700, 700.15), CODES, {"packet_ms": 80, "interleave": 1, "fec": 2}),
        (2, (3, 0, 0.12), codes_format((6,)), {"interleave": 1, "crc_bits": 4}),
    ],
)
def test_packet_vectors(number, extent, codes, layout):
    stream = counting(*extent, codes)
    vector = [bytes.fromhex(line) for line in PACKET_VECTORS[number].splitlines()]
    packets, packets_format = packetize(stream, codes, **layout)
    assert [packet.data for packet in packets] == vector
    assert_identical(receive(map(Packet, vector), packets_format), stream)


def test_file_vector():
    codes = codes_format(detail=Codebook(np.zeros((2, 256, 22)), np.eye(22)))
    stream, vector = counting(14, 1.5, 2.07), bytes.fromhex(FILE_VECTOR)
    assert write_tw(stream, codes, old_tag(codes)) == vector
    assert_identical(read_tw(vector, codes), stream)


def angles_and_energy(window):
    """The page's steps from "spectrum" to "energy"."""
    b, m, n = np.arange(1, 16)[:, None], np.arange(11), np.arange(240)
    spectrum = np.abs(np.fft.rfft(window * (0.54 - 0.46 * np.cos(2 * np.pi * n / 239)), 256)) ** 2
    d = b - 6 * np.arcsinh(31.25 * np.arange(129) / 600)
    masking = 10 ** np.minimum(0, np.minimum(2.5 * (d + 0.5), 0.5 - d)) * (d >= -1.3) * (d <= 2.5)
    w = (2 * np.pi * 600 * np.sinh(b / 6)) ** 2
    bands = 1e-13 + (w + 56.8e6) * w**2 / ((w + 6.3e6) ** 2 * (w + 0.38e9)) * masking @ spectrum
    loudness = bands**0.33
    r = loudness[0] + (-1) ** m * loudness[-1] + 2 * loudness @ np.cos(np.pi * b * m / 16)
    a = np.r_[1, -solve_toeplitz(r[:-1], r[1:]), 0]
    angles = np.sort(np.angle(np.r_[np.roots(a + a[::-1]), np.roots(a - a[::-1])]))
    return [*angles[(angles > 1e-6) & (angles < np.pi - 1e-6)], np.log(bands.sum())]


def codes_by_the_page(samples):
    model = np.load(ROOT / "graphs" / "codecs" / "digits-1.model")
    arrays = {name.partition("/")[2]: model[name] for name in model}
    rows = np.array(list(map(angles_and_energy, sliding_window_view(samples, 240)[::160])))
    u, peak, energies = np.log(10) / 10, -np.inf, rows[:, 10].copy()
    for t, energy in enumerate(energies):
        peak = max(peak - 0.08 * u, *energies[t : t + 21])
        rows[t, 10] = max(energy - peak, -45 * u)
    x = (rows - arrays["mean"]) @ arrays["whiten"]
    h = np.pad(x, ((0, len(x) % 2), (0, 0)), "edge").reshape(-1, 22)
    for layer, d in enumerate(arrays["dilations"]):
        padded = np.pad(h, ((d, d), (0, 0)))
        taps = np.hstack([padded[: -2 * d], h, padded[2 * d :]])
        change = np.maximum(0, taps @ arrays[f"weights_{layer}"] + arrays[f"bias_{layer}"])
        h = h + change if layer else change
    values = h @ arrays["output_weights"] + arrays["output_bias"]
    left, codes = values @ arrays["expand"] + arrays["centre"], []
    for book in arrays["codewords"][:2]:
        codes.append((((left[:, None] - book) @ arrays["metric"]) ** 2).sum(axis=2).argmin(axis=1))
        left = left - book[codes[-1]]
    return np.transpose(codes)


@pytest.mark.parametrize("length", [7760, 8123])  # an even number of windows, and an odd one
def test_the_pages_arithmetic_gives_the_codes_of_digits_1(length):
    samples = say("four two", pause_s=0.2)[:length]
    skipped = {"hum_filter.enabled": False, "endpointer.enabled": False}
    plan = load_plan("digits", settings=skipped | {"vq_encoder.candidates": 1})
    audio = [Start(), Block(samples), End(length / 8000), EndOfStream()]
    ours = rows_of(plan.pipeline(until="vq_encoder").push(*audio)).data
    theirs = codes_by_the_page(samples)
    assert theirs.shape == ours.shape
    assert (theirs != ours).any(axis=1).sum() <= 1  # rounding may decide a near tie


def run_from_the_page(frames):
    """A run of frames whose rate need not be lowered, in the page's own letters."""
    learned = voice_plan().model.checkpoints["vbr_encoder"].arrays
    a = {name[8:]: x.astype(int) for name, x in learned.items() if name.startswith("context_")}

    def act(sums):
        return (sums >> 10).clip(0, 2047)

    shares, p, before = [], np.zeros(60, int), None
    for n, (rate, level, *y) in enumerate(frames - np.r_[0, 0, [2048] * 20]):
        state, s = 16 * rate + level, a["steps"][rate]
        shares += [(0, 31232)] if state == before else [(31232, 31744)] * (n > 0)
        shares += [(256 * state, 256 * state + 256)] * int(state != before)
        q = np.sign(y) * np.minimum((2 * np.abs(y) + s) // (2 * s), np.minimum(2047 // s, 15))
        x, bias = q * s, a["history_bias"][min(n, 3)] + a["rate_bias"][rate]
        g = a["hidden"] @ act(a["history"] @ p + bias) + a["hidden_bias"][rate]
        for i in range(20):
            o = g[32 + 2 * i :][:2] + a["output"][i] @ act(g[:32] + x[:i] @ a["earlier"][:i])
            c, e = np.clip(o[0] >> 10, -2047, 2047), np.clip((o[1] >> 14) + 32, 0, 143)
            k = np.arange(-14, 16)
            z = (((2 * k - 1) * s[i] - 2 * c) * a["octave"][e % 16] >> 13 - e // 16) + 352
            below = [0, *a["logistic"][z.clip(0, 703)] + k + 15, 32768]
            shares.append((below[q[i] + 15], below[q[i] + 16]))
        p, before = np.r_[x, p[:40]], state
    low, width, size = 0, 2**32 - 1, 1
    for start, stop in [*shares, (31744, 32768)]:
        low, width = low + (width >> 15) * int(start), (width >> 15) * int(stop - start)
        while width < 2**24:
            low, width, size = 256 * low, 256 * width, size + 1
    return (-(-low // 2**24)).to_bytes(size)


@pytest.mark.parametrize("bit_rate", [200, 400, 800])
def test_a_run_written_from_the_page_is_thinwires(bit_rate):
    frames = speech_frames(bit_rate)
    assert run_from_the_page(frames) == voice_plan().codec.code.pack(frames)
