"""The microphone, through sounddevice."""

import logging
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import POLL_S
from thinwire.stages.io.read_options import EACH, ReadOptions
from thinwire.stages.io.sources import Source, audio_source, check_channel
from thinwire.stages.messages import Array

MICROPHONE = "microphone"
_BLOCK_S = 0.02
_BACKLOG_S = 60
_VIRTUAL_CHANNELS = 32  # A sound server on Linux claims at least this many, whatever is plugged in.

_log = logging.getLogger(__name__)


def open_microphone(options: ReadOptions) -> Source:
    """A source that records from when it is first read until the options' `stop` is set."""
    sounddevice = _sounddevice()
    device = _find_device(sounddevice, options.device)
    rate_hz, most = float(device["default_samplerate"]), device["max_input_channels"]
    check_channel(f"{MICROPHONE} '{device['name']}'", options.channel, most)
    if options.channel == EACH:
        channels = most if most < _VIRTUAL_CHANNELS else 2
    else:
        channels = options.channel or 1
    settings = {"device": device["index"], "channels": channels, "samplerate": rate_hz}
    return audio_source(MICROPHONE, _record(sounddevice, settings, options.stop), rate_hz, options)


def describe_devices() -> list[str]:
    """A line for each device that can record."""
    sounddevice, default = _sounddevice(), None
    with suppress(InputError):
        default = _find_device(sounddevice, None)["index"]
    return [
        f"{device['index']:3}  {device['name']}  (channels: {device['max_input_channels']}, "
        f"{device['default_samplerate']:.0f} Hz{', the default' * (device['index'] == default)})"
        for device in _input_devices(sounddevice)
    ]


def _sounddevice() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise InputError(
            "the microphone needs sounddevice; install Thinwire's 'mic' extra"
        ) from None
    except OSError:
        raise InputError(
            "the microphone needs the PortAudio library; on Debian: apt install libportaudio2"
        ) from None
    return sounddevice


def _input_devices(sounddevice: Any) -> list[Any]:
    if devices := [item for item in sounddevice.query_devices() if item["max_input_channels"]]:
        return devices
    raise InputError("no microphone was found; connect one")


def _find_device(sounddevice: Any, wanted: str | None) -> Any:
    if wanted is None:
        try:
            return sounddevice.query_devices(kind="input")
        except (sounddevice.PortAudioError, ValueError):
            raise InputError("no microphone was found; connect one, or give --device") from None
    devices, text = _input_devices(sounddevice), wanted.casefold()
    if text.isdecimal():
        found = [item for item in devices if item["index"] == int(text)]
    else:
        # Windows lists a device once for each of its audio interfaces, and any of those will do.
        exact = [item for item in devices if item["name"].casefold() == text]
        found = exact or [item for item in devices if text in item["name"].casefold()]
    if len({item["name"] for item in found}) == 1:
        return found[0]
    names = ", ".join(f"{item['index']} ({item['name']})" for item in found or devices)
    problem = "several microphones match" if found else "no microphone matches"
    raise InputError(f"{problem} '{wanted}'; choose from {names}")


def _record(sounddevice: Any, settings: dict[str, Any], stop: threading.Event) -> Iterator[Array]:
    arrived: queue.Queue[Array] = queue.Queue(round(_BACKLOG_S / _BLOCK_S))
    overflowed = threading.Event()

    def keep(samples: Array, count: int, times: object, status: Any) -> None:
        if status.input_overflow or arrived.full():
            overflowed.set()
        if not arrived.full():
            arrived.put(samples.copy())

    size = round(_BLOCK_S * settings["samplerate"])
    try:
        with sounddevice.InputStream(
            **settings, blocksize=size, dtype="float32", callback=keep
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
