"""Passing speech through Codec 2 and Opus, with their own programs."""

import shutil
import subprocess

import numpy as np

from benchmarks.speech import WIDEBAND_HZ, as_pcm, resampled
from thinwire import ThinwireError
from thinwire.stages.messages import Array

_TOOLS = {"c2enc": "codec2", "c2dec": "codec2", "opusenc": "opus-tools", "opusdec": "opus-tools"}
_CODEC2_RATE_HZ = 8000
_CODEC2_FRAME_SAMPLES = 320


def require_codecs() -> None:
    """Raise `ThinwireError` unless the programs are installed."""
    for tool, package in _TOOLS.items():
        if shutil.which(tool) is None:
            raise ThinwireError(f"needs the program {tool}; install the {package} package")


def after_codec2(samples: Array, rate_hz: int, mode: str) -> Array:
    """What comes out of Codec 2 in a mode such as 700C, at `WIDEBAND_HZ`."""
    narrow = resampled(samples, rate_hz, _CODEC2_RATE_HZ)
    whole_frames = np.pad(narrow, (0, -len(narrow) % _CODEC2_FRAME_SAMPLES))
    decoded = _through(whole_frames, f"c2enc {mode} - -", f"c2dec {mode} - -")
    return resampled(decoded, _CODEC2_RATE_HZ, WIDEBAND_HZ)


def after_opus(samples: Array) -> Array:
    """What comes out of Opus at its lowest rate, 6 kbit/s. Both sides are at `WIDEBAND_HZ`."""
    return _through(
        samples,
        f"opusenc --bitrate 6 --speech --raw --raw-chan 1 --raw-rate {WIDEBAND_HZ} - -",
        f"opusdec --rate {WIDEBAND_HZ} - -",
    )


def _through(samples: Array, *commands: str) -> Array:
    data = as_pcm(samples)
    for command in commands:
        done = subprocess.run(command.split(), input=data, capture_output=True)
        if done.returncode:
            why = done.stderr.decode(errors="replace").strip()
            raise ThinwireError(f"'{command}' failed: {why}")
        data = done.stdout
    return np.frombuffer(data, "<i2").astype(np.float32) / 32768
