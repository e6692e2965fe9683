"""A small graph, a manifest and experiment files for tests of the lab."""

import sys
import time
from pathlib import Path
from textwrap import dedent

import pytest

from tests.support.speech import CLIPS, VOICES
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.training.trainer import train
from thinwire.stages.registry import load_plugin
from thinwire.stages.stage import REGISTERED

PLUGIN = Path(__file__).with_name("lab_stages.py").resolve()
WORDS = ("one", "six", "zero")
FRONT_END = "resampler, endpointer, {framer: {step_ms: 20}}, {plp: {order: 5}}, lsp"
GRAPHS = {
    "linked": f"""
        handset: [{FRONT_END}, {{vq_encoder: {{bits: 4}}}}, packetizer]
        link: [channel]
        recognizer: [depacketizer, vq_decoder, concealer, cepstrum, nearest_outline]""",
    "codes": f"""
        handset: [{FRONT_END}, {{vq_encoder: {{bits: 4}}}}]
        recognizer: [vq_decoder, cepstrum, nearest_outline]""",
    "plain": f"""
        all: [{FRONT_END}, cepstrum, nearest_outline]""",
}


class Bench:
    """A folder with `clips.csv` and a file for each of `GRAPHS`."""

    def __init__(self, folder):
        self.folder = folder
        rows = [f"{CLIPS / w / v}.flac,{w},{v}\n" for v in VOICES for w in WORDS]
        self.manifest = self.write("clips.csv", "path,text,speaker\n" + "".join(rows))
        self.recordings = read_manifest(self.manifest)
        for name, parts in GRAPHS.items():
            self.write(f"{name}.yaml", f"version: 1\nparts:{parts}")

    def write(self, name, text):
        (self.folder / name).write_text(dedent(text).lstrip("\n"), encoding="utf-8")
        return self.folder / name

    def experiment(self, text):
        return self.write("experiment.yaml", "version: 1" + dedent(text))

    def untrained(self, graph, settings=None):
        return load_plan(self.folder / f"{graph}.yaml", settings=settings, to_train=True)

    def trained(self, graph, test_settings=None, recordings=None):
        model = train(self.untrained(graph), recordings or self.recordings)
        return load_plan(self.folder / f"{graph}.yaml", model, test_settings)


@pytest.fixture
def bench(tmp_path):
    load_plugin(PLUGIN)
    yield Bench(tmp_path)
    del REGISTERED["nearest_outline"], sys.modules[f"thinwire_plugin:{PLUGIN}"]


def wait_until(condition, limit_s=200):
    deadline = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
