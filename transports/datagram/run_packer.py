"""Packing a variable-rate codec's frames into datagrams.

Each datagram is one run, of as many consecutive frames as fit. It leaves when a frame comes that
does not fit, which also shows that it is not the utterance's last. There is no interleaving: the
codec has already taken out what neighbouring frames share, so one cannot stand in for another.
"""

from binascii import crc32

import numpy as np

from thinwire.stages.errors import ParameterError
from thinwire.stages.messages import Array, Block
from thinwire.transports.datagram.format import (
    HEADER_BYTES,
    MAX_FRAMES,
    MAX_RUN_FRAMES,
    RUN_PARITY_BYTES,
    Datagram,
    Form,
    exclusive_or,
)


class RunPacker:
    """Packs one utterance after another. `blank` names the codec and the bit rate."""

    def __init__(self, blank: Datagram, mtu: int, parity: int) -> None:
        assert blank.codec.code is not None
        self._blank, self._code, self._parity = blank, blank.codec.code, parity
        self._limit_bytes = mtu - HEADER_BYTES - (RUN_PARITY_BYTES if parity else 0)
        if (short_bytes := self._code.shortest_run_bytes - self._limit_bytes) > 0:
            raise ParameterError(
                {
                    "mtu": f"is {short_bytes} too small for the codec {blank.codec.name}; for "
                    "such short datagrams use the codec voice-1, with --graph dictation"
                }
            )
        self._writer, self._first = self._code.writer(self._limit_bytes), 0
        self._frames: list[Array] = []
        self._uncovered: list[Datagram] = []
        self.first_checksum: int | None = None
        """A hash of the first frames that were sent."""

    @property
    def is_empty(self) -> bool:
        return not self._frames

    @property
    def is_full(self) -> bool:
        """Whether the utterance has as many frames as datagrams can number."""
        return self._first + len(self._frames) == MAX_FRAMES

    def add(self, row: Block) -> list[Datagram]:
        """The datagrams that one more frame completes."""
        (frame,), datagrams = self._code.frames_of(row), []
        if len(self._frames) == MAX_RUN_FRAMES or not self._writer.add(frame):
            datagrams = self._send(self._writer.to_bytes(), last=False)
            self._writer.add(frame)
        self._frames.append(frame)
        return datagrams

    def finish(self) -> list[Datagram]:
        """The rest of the utterance."""
        run, sizes = self._writer.to_bytes(), self._blank.codec.frame_sizes
        higher_rates = range(sizes.index(self._blank.frame_bits) + 1, len(sizes))
        for rate in higher_rates if self._code.fills_datagrams else ():
            frames = self._code.at_rate(np.array(self._frames), rate)
            run = self._code.pack(frames, self._limit_bytes) or run
        return self._send(run, last=True)

    def _send(self, run: bytes, last: bool) -> list[Datagram]:
        if self.first_checksum is None:
            self.first_checksum = crc32(run)
        datagrams = [self._blank._replace(first=self._first, last=last, run=run)]
        stop = self._first + len(self._frames)
        self._writer, self._frames = self._code.writer(self._limit_bytes), []
        self._first = 0 if last else stop
        self._uncovered += datagrams if self._parity else []
        if self._parity and (last or len(self._uncovered) == self._parity):
            group, self._uncovered = self._uncovered, []
            parity = datagrams[0]._replace(form=Form.PARITY, first=stop - 1, group=len(group))
            run = exclusive_or([member.run for member in group])
            datagrams.append(parity._replace(run=run, covered_from=group[0].first))
        return datagrams
