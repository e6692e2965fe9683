"""The default microphone, through sounddevice."""

import logging
import queue
import threading
from collections.abc import Iterator
from typing import Any

from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import POLL_S
from thinwire.stages.io.sources import Source
from thinwire.stages.messages import Array, Format

MICROPHONE = "microphone"
_BLOCK_S = 0.02
_BACKLOG_S = 60

_log = logging.getLogger(__name__)


def open_microphone(stop: threading.Event) -> Source:
    """A source that records from when it is first read until `stop` is set."""
    try:
        import sounddevice
    except ImportError:
        raise InputError("the microphone needs sounddevice: pip install 'thinwire[mic]'") from None
    except OSError:
        raise InputError(
            "the microphone needs the PortAudio library; on Debian: apt install libportaudio2"
        ) from None
    try:
        rate_hz = float(sounddevice.query_devices(kind="input")["default_samplerate"])
    except (sounddevice.PortAudioError, ValueError):
        raise InputError("no microphone was found; connect one, or make it the default") from None
    return Source(MICROPHONE, Format("audio", rate_hz), _record(sounddevice, rate_hz, stop))


def _record(sounddevice: Any, rate_hz: float, stop: threading.Event) -> Iterator[Array]:
    arrived: queue.Queue[Array] = queue.Queue(round(_BACKLOG_S / _BLOCK_S))
    overflowed = threading.Event()

    def keep(samples: Array, count: int, times: object, status: Any) -> None:
        if status.input_overflow or arrived.full():
            overflowed.set()
        if not arrived.full():
            arrived.put(samples[:, 0].copy())

    size = round(_BLOCK_S * rate_hz)
    try:
        with sounddevice.InputStream(
            samplerate=rate_hz, blocksize=size, channels=1, dtype="float32", callback=keep
        ) as stream:
            while not stop.is_set():
                try:
                    yield arrived.get(timeout=POLL_S)
                except queue.Empty:
                    if not stream.active:
                        raise InputError("the microphone stopped; was it unplugged?") from None
                if overflowed.is_set():
                    overflowed.clear()
                    _log.warning("microphone: some audio was lost, as it was not read in time")
    except sounddevice.PortAudioError as error:
        raise InputError(f"the microphone cannot be used: {error}") from error
    while not arrived.empty():
        yield arrived.get()
