"""The Arduino sketches, built for this machine against the stand-in in tests/handset/board."""

import os
import re
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace

from benchmarks.c_library.builds import HANDSET, build, output_of
from tests.support.speech import ROOT

STAND_IN = ROOT / "tests" / "handset" / "board"
# These are the macros and the language that each board's core gives a sketch.
BOARDS = {
    "heltec": ("-DARDUINO_HELTEC_WIFI_LORA_32_V3", "-DARDUINO_ARCH_ESP32", "-std=gnu++2b"),
    "rak": ("-DARDUINO_WisCore_RAK4631_Board", "-DARDUINO_NRF52_ADAFRUIT", "-std=gnu++11"),
}
CHECKED = "-Wall", "-Wextra", "-Werror", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"


class Workshop:
    """Builds each sketch from a copy of the library's folder, edited as its user would."""

    def __init__(self, folder):
        self._folder, self._library = folder, build(folder, "libthinwire.a", CFLAGS="-O1")
        self.sketch, self._stand_in = cache(self._sketch), cache(self._compile_stand_in)

    def _sketch(self, name, board, **settings):
        copy = self._folder / f"{name}-{self.sketch.cache_info().misses}"
        shutil.copytree(HANDSET / "examples", copy / "examples")
        (copy / "src").mkdir()
        for setting, value in settings.items():
            pattern = re.compile(rf"^(const \w+ {setting}(?:\[\])? = )[^;]*", re.MULTILINE)
            (file,) = [f for f in copy.rglob("*_settings.h") if pattern.search(f.read_text())]
            file.write_text(pattern.sub(rf"\g<1>{value}", file.read_text()))
        # Arduino compiles a sketch away from its library, with Arduino.h included first.
        sketch = (copy / "examples" / name).rename(copy / name) / f"{name}.ino"
        source = "-include", "Arduino.h", "-x", "c++", sketch, "-x", "none"
        linked = self._stand_in(board), self._library, "-o", copy / "program"
        output_of("g++", "-I", copy / "src", *_flags(board), *CHECKED, *source, *linked)
        return copy / "program"

    def _compile_stand_in(self, board):
        whole = "".join(f'#include "{file}"\n' for file in sorted(STAND_IN.glob("*.cpp")))
        compiled = self._folder / f"{board}.o"
        output_of(
            "g++", *_flags(board), "-x", "c++", "-c", "-", "-o", compiled, data=whole.encode()
        )
        return compiled


def _flags(board):
    return *BOARDS[board], "-I", STAND_IN, "-isystem", HANDSET / "src"


@contextmanager
def air():
    """The two ends of a radio link."""
    one, other = socket.socketpair(type=socket.SOCK_DGRAM)
    with one, other:
        yield one, other


@contextmanager
def powered(program, folder, antenna, serial=None):
    """A running board. Without a `serial` descriptor, its lines go to `output`."""
    folder.mkdir(exist_ok=True)
    popen = subprocess.Popen(
        [program],
        cwd=folder,
        env={**os.environ, "AIR": str(antenna.fileno())},
        pass_fds=[antenna.fileno()],
        stdin=serial or subprocess.DEVNULL,
        stdout=serial or subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    board = SimpleNamespace(output=[], trace=[], put=lambda *file: _put(folder, *file))
    pipes = (popen.stdout, board.output), (popen.stderr, board.trace)
    readers = [threading.Thread(target=_collect, args=pair) for pair in pipes if pair[0]]
    for reader in readers:
        reader.start()
    try:
        yield board
    finally:
        stopped_by_itself = popen.poll() is not None
        popen.kill()
        popen.wait()
        for reader in readers:
            reader.join()
        assert not stopped_by_itself, board.trace
    assert "a transmission was cut short" not in board.trace


def _put(folder, name, content=b""):
    """The board must never see half of a file."""
    (folder / "new").write_bytes(content)
    return (folder / "new").rename(folder / name)


def _collect(pipe, lines):
    with pipe:
        for line in pipe:
            lines.append(line.decode().rstrip("\n"))
