"""Phone calls as other programs write them, and a view of what our readers make of them."""

import shutil
import subprocess

import numpy as np
import pytest

from tests.support.speech import RATE, write_wav
from thinwire.stages.codec.telephony.amr_library import load_library
from thinwire.stages.codec.telephony.phone_files import open_frames
from thinwire.stages.codec.telephony.phone_frames import AMR, GSM
from thinwire.stages.errors import StageError
from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.io.byte_stream import open_stream
from thinwire.stages.messages import Block, Format, join_blocks

AUDIO = Format("audio", RATE)


def _has_library():
    try:
        load_library()
    except StageError:
        return False
    return True


def _sox_writes(*formats):
    if not shutil.which("sox"):
        return False
    listed = subprocess.run(["sox", "-h"], capture_output=True, text=True).stdout.split()
    return set(formats) <= set(listed)


needs_amr = pytest.mark.skipif(not _has_library(), reason="libopencore-amrnb is absent")
needs_sox = pytest.mark.skipif(not _sox_writes("amr-nb", "gsm"), reason="no sox with AMR and GSM")


def sox_call(path, samples, mode=4):
    """Have sox write a .gsm file, or an .amr one in this mode with no speech frames in pauses."""
    wav = write_wav(path.with_suffix(".wav"), samples)
    options = ["-t", "amr-nb", "-C", str(mode)] if path.suffix == ".amr" else []
    subprocess.run(["sox", "-D", wav, *options, path], check=True)
    return path


def sox_audio(path):
    """What sox decodes a call to."""
    kind = "amr-nb" if path.suffix == ".amr" else "gsm"
    done = subprocess.run(["sox", "-t", kind, path, "-t", "f32", "-"], capture_output=True)
    return np.frombuffer(done.stdout, np.float32)


def frames_of(path):
    return open_frames(open_stream(path), [AMR.frames, GSM.frames])


def rows_in(messages):
    return join_blocks([message for message in messages if isinstance(message, Block)])


def through(stage, source, rows):
    """The one block that a stage makes of an utterance."""
    return rows_in(run_stage(stage, source, utterance(rows, source)))
