"""Running the C node on an emulated Cortex-M4F, against a station that keeps all in memory."""

import socket
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from benchmarks.c_library.accuracy import GRAPHS
from benchmarks.c_library.builds import notes_in, qemu_command, sizes_of
from thinwire import ThinwireError
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.codec.identity import Codec
from thinwire.transports.carriers.kiss_frames import KissReader, kiss_frame
from thinwire.transports.confirmed.envelope import Envelope, sender_key
from thinwire.transports.confirmed.link import Link
from thinwire.transports.confirmed.memory import StationMemory
from thinwire.transports.confirmed.station import Station
from thinwire.transports.datagram.format import codec_byte

NODE_ID = 7
"""The id in handset/cortex-m4/node.c."""
REPLY = "Stay where you are. We are on our way to the bridge."

_PATIENCE_S, _TURN_S = 120.0, 0.01


@dataclass(frozen=True)
class NodeEmulation:
    """What the node printed of its events and replies, and the memory that it took."""

    lines: list[str]
    state_bytes: int
    stack_bytes: int
    flash_bytes: int
    global_bytes: int


@cache
def find_voice_2(first_byte: int) -> Codec | None:
    """The one codec that a node sends here, if a part's first byte names it."""
    codec = load_plan(GRAPHS["voice-2"]).codec
    return codec if codec and codec_byte(codec) == first_byte else None


def emulate_node(built: Path, raw: bytes) -> NodeEmulation:
    """Let a `cortex-m4` build deliver raw audio with encryption, and take a reply."""
    (built / "audio.raw").write_bytes(raw)
    team_key, store = bytes(range(16)), StationMemory()
    store.queue_reply(NODE_ID, REPLY)
    arguments = "audio.raw", sender_key(team_key, NODE_ID).hex()
    near, far = socket.socketpair()
    uart = "-chardev", f"socket,id=uart,fd={far.fileno()}"
    command = *qemu_command(built / "node.elf", "chardev:uart", *arguments), *uart
    with (
        near,
        far,
        subprocess.Popen(
            command, stdout=subprocess.PIPE, cwd=built, pass_fds=[far.fileno()]
        ) as qemu,
    ):
        try:
            serve(near, store, Envelope(team_key, encrypt=True), qemu)
            output = qemu.communicate()[0]
        finally:
            qemu.kill()
    if qemu.returncode:
        raise ThinwireError(f"the emulated node failed with status {qemu.returncode}")
    lines = [line for line in output.decode().splitlines() if line[0] != "#"]
    return NodeEmulation(lines, **sizes_of(built / "voice-2-node.elf"), **notes_in(output))


def serve(
    line: socket.socket, store: StationMemory, envelope: Envelope, node: subprocess.Popen[bytes]
) -> None:
    """Be a KISS modem and the station behind it, until the node's process ends."""
    link, started_s = Link(255, lambda _: 0.0, delay_s=_PATIENCE_S), time.monotonic()
    station = Station(store, link, envelope, find_voice_2, _PATIENCE_S, started_s)
    reader = KissReader()
    line.settimeout(_TURN_S)
    while node.poll() is None:
        if time.monotonic() > started_s + _PATIENCE_S:
            raise ThinwireError("the node never finished")
        with suppress(TimeoutError, ConnectionError):
            for _, data in station.step(time.monotonic()):
                line.sendall(kiss_frame(data))
            for frame in filter(None, reader.feed(line.recv(4096))):
                station.receive(None, frame, time.monotonic())
