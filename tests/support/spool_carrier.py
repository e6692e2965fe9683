"""A whole carrier in one file: spool://FOLDER moves each datagram as a file."""

import time
from pathlib import Path

from thinwire import Carrier, LinkError


class Spool(Carrier, schemes=["spool"]):
    """It neither knows who wrote a file nor checks it, so Thinwire adds both."""

    has_addresses = has_checksum = False
    mtu = 140

    def listen(self):
        self._open(reads="up", writes="down")

    def connect(self):
        self._open(reads="down", writes="up")

    def send(self, data, peer=None):
        draft = self._folder / f"{time.time_ns()}.draft"
        draft.write_bytes(data)
        draft.rename(draft.with_suffix(f".{self._writes}"))

    def receive(self):
        for path in sorted(self._folder.glob(f"*.{self._reads}")):
            data = path.read_bytes()
            path.unlink()
            yield None, data

    def _open(self, reads, writes):
        self._folder = Path(self.url.removeprefix("spool://"))
        if not self._folder.is_dir():
            raise LinkError(f"{self._folder} is not a folder")
        self._reads, self._writes = reads, writes
