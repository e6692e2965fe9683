"""Running front ends on arrays, and the outside code that they are checked against."""

import importlib
import importlib.util
import sys
import types

import numpy as np

from tests.support.speech import RATE, clip
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.frontend.framer import Framer
from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.messages import Block, Format, merge_blocks

AUDIO = Format("audio", float(RATE))


def speech():
    """A word over faint noise, so that no frame is digital silence."""
    samples = clip("seven")
    return samples + np.random.default_rng(0).normal(0, 1e-3, len(samples)).astype(np.float32)


def features(width, energy=False):
    return Format("features", 100.0, width, float(RATE), energy)


def through(rows, *stages, source=AUDIO):
    """The rows that a chain of stages makes of one utterance."""
    messages = utterance(rows, source)
    for stage in stages:
        messages, source = run_stage(stage, source, messages), stage.negotiate(source)
    return _rows(messages)


def frames(window="hamming"):
    return through(speech(), Framer(window=window))


def through_graph(graph, samples, settings=None, rate=RATE, until=None):
    source = Format("audio", float(rate))
    pipeline = load_plan(graph, settings=settings).pipeline(source, until=until)
    return _rows(merge_blocks(pipeline.push(*utterance(samples, source))))


def import_pysptk():
    """pysptk imports pkg_resources, which setuptools has dropped, only to find a sample file."""
    if "pysptk" in sys.modules or importlib.util.find_spec("pkg_resources"):
        return importlib.import_module("pysptk")
    sys.modules["pkg_resources"] = types.ModuleType("pkg_resources")
    try:
        return importlib.import_module("pysptk")
    finally:
        del sys.modules["pkg_resources"]


def _rows(messages):
    (block,) = (message for message in messages if isinstance(message, Block))
    return block.data
