import signal
import sys
import threading
import types

import numpy as np
import pytest
import typer

from tests.support.speech import RATE, say
from thinwire.cli.commands.recognize import command
from thinwire.cli.main import run

DEVICES = [
    {"index": index, "name": name, "max_input_channels": channels, "default_samplerate": RATE}
    for index, (name, channels) in enumerate(
        [("Speakers", 0), ("Built-in Mic", 1), ("USB Audio", 2), ("USB Headset", 1)]
    )
]
SAID = {1: ["four two"], 2: ["seven", "nine"], 3: ["three"]}


@pytest.fixture
def sounddevice(monkeypatch):
    """A stand-in whose devices each hear their own words, after which the user presses Ctrl-C."""

    class InputStream:
        active = True

        def __init__(self, device, channels, blocksize, callback, **settings):
            tracks = [say(text) for text in SAID[device][:channels]]
            self.samples = np.stack([track[: min(map(len, tracks))] for track in tracks], axis=1)
            self.thread = threading.Thread(target=self.hear, args=(blocksize, callback))

        def hear(self, size, callback):
            buffer = self.samples[:size].copy()  # PortAudio reuses its buffer, too.
            for first in range(0, len(self.samples) - size, size):
                buffer[:] = self.samples[first : first + size]
                callback(buffer, size, None, types.SimpleNamespace(input_overflow=False))
            signal.raise_signal(signal.SIGINT)

        def __enter__(self):
            self.thread.start()
            return self

        def __exit__(self, *error):
            self.thread.join()

    module = types.SimpleNamespace(
        InputStream=InputStream,
        PortAudioError=type("PortAudioError", (Exception,), {}),
        query_devices=lambda kind=None: DEVICES[1] if kind else DEVICES,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", module)


@pytest.mark.parametrize(
    ("flags", "lines"),
    [
        ("--mic", ["four", "two"]),
        ("--device 3", ["three"]),
        ("--device headset", ["three"]),
        ("--device audio --channel right", ["nine"]),
        ("--device 2 --channel each", ["1\tseven", "2\tnine"]),
    ],
)
def test_the_chosen_microphone_is_heard_until_ctrl_c(flags, lines, sounddevice, capsys):
    assert run(["recognize", *flags.split()]) == 0
    assert sorted(capsys.readouterr().out.splitlines()) == lines


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--device usb", "several microphones match 'usb'; choose from 2 (USB Audio), 3 (USB H"),
        ("--device 0", "no microphone matches '0'"),
        ("--mic --channel 2", "'Built-in Mic': there is no channel 2"),
    ],
)
def test_a_wrong_choice_is_explained(flags, message, sounddevice, capsys):
    assert run(["recognize", *flags.split()]) == 1
    assert message in capsys.readouterr().err


def test_only_devices_that_record_are_listed(sounddevice, capsys):
    assert run(["send", "--list-devices"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "  1  Built-in Mic  (channels: 1, 8000 Hz, the default)",
        "  2  USB Audio  (channels: 2, 8000 Hz)",
        "  3  USB Headset  (channels: 1, 8000 Hz)",
    ]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("raise ImportError", "Thinwire's 'mic' extra"),
        ("raise OSError('PortAudio library not found')", "needs the PortAudio library"),
        (
            "class PortAudioError(Exception): ...\ndef query_devices(kind): raise PortAudioError",
            "no microphone was found",
        ),
    ],
)
def test_no_microphone_gets_a_plain_message(source, message, tmp_path, monkeypatch, capsys):
    (tmp_path / "sounddevice.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(typer.Exit):
        command(mic=True)
    sys.modules.pop("sounddevice", None)
    assert message in capsys.readouterr().err
