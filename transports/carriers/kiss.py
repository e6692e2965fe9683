"""kiss+tcp://HOST:PORT and serial://DEVICE: a TNC, or any radio modem that speaks KISS.

A TNC (terminal node controller) is the modem of packet radio, and KISS is the simple framing in
which a computer talks to it. A thread reads and writes the connection, and opens it again whenever
it breaks, so a modem that is unplugged for a while costs one warning.
"""

import socket
import threading
import time
from collections import deque
from contextlib import closing, suppress
from typing import Protocol

from thinwire.stages.errors import LinkError
from thinwire.transports import addresses
from thinwire.transports.carriers import kiss_frames
from thinwire.transports.carriers.base import Peer
from thinwire.transports.carriers.threaded import ThreadedCarrier, import_extra
from thinwire.transports.security import Security

_ANY_SERVER = "THNWIR"
"""The destination of frames that name no station, which every server takes."""
_READ_S, _WRITE_S, _RETRY_S, _LINGER_S = 0.05, 10.0, 0.5, 1.0
_MAX_UNSENT_FRAMES = 256
_RADIO_BYTES = 4  # A TNC adds two flag bytes and a checksum of two to each frame.


class _Line(Protocol):
    """A connection to a TNC. Any fault is an `OSError`."""

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class Kiss(ThreadedCarrier, schemes=["kiss+tcp", "serial"]):
    """With a call sign, datagrams go in AX.25 UI frames; without one, they are the whole frame."""

    wait_s = 30.0
    mtu = 128
    bit_rate = 1200.0

    def __init__(self, url: str, security: Security) -> None:
        super().__init__(url, security)
        serial = url.startswith("serial:")
        known = ["call", "to", "via", "port", *["baud"] * serial]
        self._device, options = addresses.split_options(url, known)
        self._host_and_port = None if serial else addresses.host_and_port(self._device)
        if not (self._device if serial else self._host_and_port):
            forms = "kiss+tcp://HOST:PORT or serial:///dev/NAME"
            raise LinkError(f"'{url}' is not an address; write {forms}")
        self._baud = addresses.number_option(options, "baud", range(50, 4_000_001), 9600)
        self._port = addresses.number_option(options, "port", range(16), 0)
        self._call = kiss_frames.call_sign(options["call"]) if "call" in options else ""
        self._to = kiss_frames.call_sign(options.get("to", _ANY_SERVER))
        self._via = kiss_frames.digipeater_path(options["via"]) if "via" in options else []
        for name in () if self._call else sorted(options.keys() & {"to", "via"}):
            raise LinkError(f"an address with '{name}' needs your own call sign too: add &call=...")
        if self._call and security.encrypt:
            raise LinkError("amateur radio forbids encryption; with a call sign, omit --encrypt")
        # A radio checks its frames, but bare ones need our checksum to tell them from others'.
        self.has_addresses = self.has_checksum = bool(self._call)
        ui_header = (
            kiss_frames.ui_frame(self._call, self._to, b"", self._via) if self._call else b""
        )
        self.header_bytes = _RADIO_BYTES + len(ui_header)
        self.shortest_bytes = 0 if self._call else 15  # Dire Wolf drops shorter frames.
        self._unsent: deque[bytes] = deque()
        self._closing = threading.Event()

    def listen(self) -> None:
        self.security.require_shared_key(f"anyone with a radio could reach {self.url}")
        self._start({self._call, _ANY_SERVER})

    def connect(self) -> None:
        self._start({self._call})

    def send(self, data: bytes, peer: Peer = None) -> None:
        if self._call:
            data = kiss_frames.ui_frame(self._call, str(peer or self._to), data, self._via)
        if len(data) > kiss_frames.MAX_FRAME_BYTES:
            raise LinkError(f"a KISS frame holds {kiss_frames.MAX_FRAME_BYTES} bytes; lower --mtu")
        if len(self._unsent) < _MAX_UNSENT_FRAMES:
            self._unsent.append(kiss_frames.kiss_frame(data, self._port))
        else:
            self.dropped["overflow"] += 1

    @property
    def backlog_bytes(self) -> int:  # type: ignore[override]
        return sum(map(len, self._unsent.copy()))

    def close(self) -> None:
        deadline = time.monotonic() + _LINGER_S
        while self._unsent and time.monotonic() < deadline:
            time.sleep(_READ_S)
        self._closing.set()
        self._thread.join(_LINGER_S)
        super().close()

    def _start(self, destinations: set[str]) -> None:
        try:
            line = self._open()
        except OSError as error:
            raise LinkError(f"cannot open {self.url}: {_reason(error)}") from None
        self._destinations = destinations
        self.open_inbox()
        self._thread = threading.Thread(target=self._stay_connected, args=(line,), daemon=True)
        self._thread.start()

    def _open(self) -> _Line:
        return (
            _TcpLine(self._host_and_port)
            if self._host_and_port
            else _SerialLine(self._device, self._baud)
        )

    def _stay_connected(self, line: _Line | None) -> None:
        while not self._closing.is_set():
            try:
                # A device that returns gets its old name only if the old handle was closed first.
                with closing(line or self._open()) as opened:
                    self.failure = ""
                    self._pump(opened)
            except OSError as error:
                self.note_failure(f"{_reason(error)}; trying again until it is back")
                self._closing.wait(_RETRY_S)
            line = None

    def _pump(self, line: _Line) -> None:
        reader = kiss_frames.KissReader(self._port)
        while not self._closing.is_set():
            for frame in reader.feed(line.read()):
                self._take(frame)
            while self._unsent:
                line.write(self._unsent[0])
                self._unsent.popleft()

    def _take(self, frame: bytes | None) -> None:
        addressed = kiss_frames.read_ui_frame(frame) if frame and self._call else None
        if frame and not self._call:
            self.deliver(None, frame)
        elif addressed and addressed[1] in self._destinations:
            self.deliver(addressed[0], addressed[2])
        else:
            self.dropped["foreign"] += 1


class _TcpLine:
    def __init__(self, host_and_port: tuple[str, int]) -> None:
        self._socket = socket.create_connection(host_and_port, _WRITE_S)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        # These find a TNC that lost power within minutes. Not every system has them.
        for name, seconds in (("TCP_KEEPIDLE", 60), ("TCP_KEEPINTVL", 10)):
            with suppress(AttributeError, OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), seconds)

    def read(self) -> bytes:
        self._socket.settimeout(_READ_S)
        try:
            data = self._socket.recv(4096)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("the TNC closed the connection")
        return data

    def write(self, data: bytes) -> None:
        self._socket.settimeout(_WRITE_S)
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


class _SerialLine:
    def __init__(self, device: str, baud: int) -> None:
        try:
            self._port = import_extra("serial").Serial(
                device, baud, timeout=_READ_S, write_timeout=_WRITE_S, exclusive=True
            )
        except ValueError as error:  # The device cannot do this baud rate.
            raise OSError(str(error)) from None

    def read(self) -> bytes:
        return bytes(self._port.read(self._port.in_waiting or 1))

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()


def _reason(error: OSError) -> str:
    return error.strerror or str(error)
