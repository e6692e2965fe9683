"""From an entry's bits to samples that can be played, and from a spoken reply's samples to bits."""

import threading
from functools import cache
from io import BytesIO

import numpy as np
import soundfile

from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.playback import spoken, with_pauses
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.channel.tw_file import split_tw, write_tw
from thinwire.stages.codec.neural import mel
from thinwire.stages.errors import InputError
from thinwire.stages.messages import Array, Block, End, EndOfStream, Format, Start, join_blocks
from thinwire.transports.confirmed.parts import Speech

RATE_HZ = mel.RATE_HZ
DICTATION_GRAPH = "voice"

_plan = cache(load_plan)
_READERS = Readers(lambda name: _plan(name or DICTATION_GRAPH))
_ONE_AT_A_TIME = threading.Lock()
"""Plans load their stages when they are first used, which two threads must not do at once."""


def open_bits(readers: Readers, bits: bytes, name: str = "the message") -> tuple[Plan, Input]:
    """The codes of one `.tw` file, and the plan that reads them."""
    file = split_tw(bits, name)[0]
    plan = readers.for_tw(file, name)
    return plan, Input(name, file.messages(plan.format_of(plan.encoder)), after=plan.encoder)


def samples_of(bits: bytes) -> Array:
    """Float samples at `RATE_HZ`, in which an entry's words and gaps lie at their own times.

    Raises `InputError` for a codec that cannot be played.
    """
    with _ONE_AT_A_TIME:
        pieces = list(with_pauses(spoken(*open_bits(_READERS, bits)), np.inf))
    return np.concatenate([np.zeros(0, np.float32), *pieces])


def wav_of(bits: bytes) -> bytes:
    """The same as a WAV file of 16-bit samples."""
    content = BytesIO()
    soundfile.write(content, np.clip(samples_of(bits), -1, 1), RATE_HZ, "PCM_16", format="WAV")
    return content.getvalue()


def bits_of(samples: Array, rate_hz: float) -> bytes:
    """The `.tw` file of the speech in one channel of float samples, for `Store.add_reply`."""
    if not np.isfinite(samples).all():
        raise InputError("the recording has samples that are not numbers")
    stream = Start(), Block(samples.astype(np.float32)), End(len(samples) / rate_hz), EndOfStream()
    with _ONE_AT_A_TIME:
        plan = _plan(DICTATION_GRAPH)
        codes = plan.pipeline(Format("audio", rate_hz), until=plan.encoder).push(*stream)
        if not any(isinstance(message, Block) for message in codes):
            raise InputError("no speech was found in the recording")
        return write_tw(codes, plan.format_of(plan.encoder), plan.codec.tag)


def speech_of(readers: Readers, bits: bytes) -> Speech:
    """A `.tw` file as one utterance to send. The pauses between its sentences are left out."""
    plan, codes = open_bits(readers, bits, "the speech")
    if not (blocks := [message for message in codes.messages if isinstance(message, Block)]):
        raise InputError("the speech is empty")
    return Speech(plan.codec, plan.bit_rate, join_blocks(blocks))
