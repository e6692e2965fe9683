"""The C node joined to a real station: on an emulated Cortex-M4F, and as `thinwire-node`."""

import select
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from itertools import cycle

from benchmarks.c_library.builds import qemu_command
from tests.support.c_handset import RATE, SPEECH, hush, scene
from tests.support.confirmed import KEY
from tests.support.network import PATIENCE_S, until
from tests.support.radio import null_modem, started
from tests.support.station import recognized, station
from thinwire.transports.carriers.kiss_frames import KissReader, kiss_frame
from thinwire.transports.confirmed.envelope import sender_key
from thinwire.transports.keys import write_sender_key
from thinwire.transports.security import Security

RAW = scene(hush(0.5), SPEECH, hush(1))
REPLY = "Bleib an der Brücke. We are on our way, and will be there in ten minutes."


class Air:
    """Two KISS modems on loopback, which hear each other's frames unless `loses` says otherwise."""

    def __init__(self, servers):
        self._servers, self.stop, self.loses = servers, threading.Event(), lambda frame: False
        self.ports = [server.getsockname()[1] for server in servers]
        self.heard, self.lost = [], []

    def carry(self):
        lines = {}  # Each connection's modem and reader.
        while not self.stop.is_set():
            for ready in select.select([*self._servers, *lines], [], [], 0.05)[0]:
                if ready in self._servers:
                    lines[ready.accept()[0]] = ready, KissReader()
                    continue
                data, (modem, reader) = b"", lines[ready]
                with suppress(ConnectionError):
                    data = ready.recv(4096)
                for frame in reader.feed(data):
                    self._pass_on(frame, [line for line in lines if lines[line][0] is not modem])
                if not data:
                    del lines[ready]
                    ready.close()
        for line in lines:
            line.close()

    def _pass_on(self, frame, listeners):
        if self.loses(frame):
            self.lost.append(frame)
            return
        self.heard.append(frame)
        for line in listeners:
            with suppress(ConnectionError):
                line.sendall(kiss_frame(frame))


@contextmanager
def on_the_air():
    address = "127.0.0.1", 0
    with socket.create_server(address) as one, socket.create_server(address) as other:
        air = Air([one, other])
        (thread := threading.Thread(target=air.carry, daemon=True)).start()
        try:
            yield air
        finally:
            air.stop.set()
            thread.join()


def assert_is_the_sentence(entry):
    assert (entry.sender, entry.codec, entry.lost, entry.doubts) == ("7", "voice-2", 0, ())
    assert entry.duration_s > len(SPEECH) / RATE
    assert entry.text


def test_the_cortex_m4_delivers_over_a_lossy_link_after_a_reset(arm_build, tmp_path):
    (tmp_path / "audio.raw").write_bytes(RAW)
    keys, options = Security(shared=KEY, encrypt=True), {"cwd": tmp_path, "stdout": subprocess.PIPE}
    with (
        on_the_air() as air,
        station(tmp_path / "base", f"kiss+tcp://127.0.0.1:{air.ports[0]}", security=keys) as base,
    ):
        arguments = f"tcp:127.0.0.1:{air.ports[1]}", "audio.raw", sender_key(KEY, 7).hex()
        command = qemu_command(arm_build / "node.elf", *arguments)
        air.loses = lambda frame: bool(air.heard)
        with started(*command, **options) as qemu:  # The power fails in the middle of a message.
            until(lambda: air.lost and base.store.senders())
            qemu.kill()
            assert b"delivered" not in qemu.communicate()[0]

        base.store.add_reply("7", REPLY)
        patterns = {0x80: cycle([False, True, False]), 0xFF: cycle([True, False, False])}
        air.loses = lambda frame: next(patterns[frame[0]])
        with started(*command, **options) as qemu:
            lines = qemu.communicate(timeout=PATIENCE_S)[0].decode().splitlines()
        assert (qemu.returncode, lines[:3]) == (0, ["sent", "delivered", f"reply: {REPLY}"])
        assert [reply.state for reply in base.store.replies()] == ["delivered"]
        (entry,) = [entry for entry in recognized(base.store, 1) if not entry.lost]
        assert_is_the_sentence(entry)

    parts = (frame for frame in air.heard if frame[0] == 0x80 and frame[6] & 0x7F)
    before, after = dict.fromkeys(int.from_bytes(frame[3:6]) for frame in parts)
    assert (after - before) % (1 << 24) in (256, 512)
    assert {frame[0] for frame in air.lost} == {0x80, 0xFF}
    assert not any(b"ten minutes" in frame or b"Bleib" in frame for frame in air.heard)


def test_the_command_is_heard_on_a_serial_line_with_call_signs(node_command, tmp_path):
    near, far, key = tmp_path / "near", tmp_path / "far", write_sender_key(tmp_path / "a", KEY, 7)
    url = f"serial://{far}?call=W1AW-1"
    flags = "--kiss", near, "--key", key, "--state", tmp_path / "state", "--call", "N0CALL-7"
    with (
        null_modem(near, far),
        station(tmp_path / "base", url, security=Security(shared=KEY)) as base,
    ):
        base.store.note_heard("7")
        base.store.add_reply("7", REPLY)
        command = node_command, *flags, "--to", "W1AW-1", "--pace", "100000"
        done = subprocess.run(command, input=RAW, capture_output=True, timeout=PATIENCE_S)
        assert (done.returncode, done.stdout.decode()) == (0, f"{REPLY}\n")
        (entry,) = recognized(base.store, 1)
        assert_is_the_sentence(entry)
        assert [reply.state for reply in base.store.replies()] == ["delivered"]
