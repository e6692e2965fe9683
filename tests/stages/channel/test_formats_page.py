"""docs/formats.md is a promise: its vectors must hold, and a handset written from it must work."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.support.links import (
    CODES,
    assert_identical,
    codes_format,
    packetize,
    packets_in,
    read_tw,
    receive,
    rows_of,
)
from tests.support.speech import ROOT, say
from thinwire.graphs.loading.load import load_plan
from thinwire.graphs.loading.shipped import locate_model
from thinwire.stages.channel.tw_file import released_tag, write_tw
from thinwire.stages.codec.vq.codebook import Codebook
from thinwire.stages.messages import Block, End, EndOfStream, Packet, Start

PAGE = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")
*PACKET_VECTORS, FILE_VECTOR = re.findall(
    r"```text\n([0-9a-f \n]+)```", PAGE.split("\n## Messages")[0]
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
    assert write_tw(stream, codes, released_tag(codes)) == vector
    assert_identical(read_tw(vector, codes), stream)


@pytest.fixture(scope="module")
def c_handset(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    folder = tmp_path_factory.mktemp("handset")
    (export,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    for command in (
        ["cc", "-O2", "-Wall", ROOT / "docs" / "handset.c", "-o", "handset", "-lm"],
        [sys.executable, "-c", export, locate_model("digits")],
    ):
        subprocess.run(command, cwd=folder, check=True)

    def run(output, samples):
        command = [folder / "handset", folder / "handset.bin", output]
        return subprocess.check_output(command, input=samples.astype("<i2").tobytes())

    return run


@pytest.mark.parametrize("length", [7760, 8123, 9000])  # whole rounds; an odd window; a short round
def test_the_c_handset_sends_what_thinwire_sends(c_handset, length):
    samples = np.round(say("four two", pause_s=0.2)[:length] * 32768)
    skipped = {"hum_filter.enabled": False, "endpointer.enabled": False}
    plan = load_plan("digits", settings=skipped | {"vq_encoder.candidates": 1})
    audio = [Start(), Block(np.float32(samples / 32768)), End(length / 8000), EndOfStream()]
    ours = rows_of(plan.pipeline(until="vq_encoder").push(*audio)).data
    theirs = read_tw(c_handset("tw", samples), plan.format_of("vq_encoder"))
    assert (theirs[1].data != ours).any(axis=1).sum() <= 1  # rounding may decide a near tie
    assert theirs[2].time_s == pytest.approx(length / 8000, abs=0.005)
    sent = packets_in(plan.pipeline(after="vq_encoder", until="packetizer").push(*theirs))
    assert c_handset("packets", samples).decode().split() == [packet.data.hex() for packet in sent]
