"""Turning a stream of codes into datagrams that fit a link's size limit.

The writer numbers the utterances, and cuts one that is too long for a datagram to count its frames.
A packer decides which frames go into which datagram, as that depends on the kind of codec.
"""

from thinwire.stages.codec.identity import Codec
from thinwire.stages.errors import ParameterError
from thinwire.stages.messages import Block, End, Message
from thinwire.transports.datagram.format import MIN_MTU, UTTERANCE_NUMBERS, Datagram, frame_bits_at
from thinwire.transports.datagram.frame_packer import FramePacker
from thinwire.transports.datagram.run_packer import RunPacker

DEFAULT_MTU = 51
MAX_PARITY = 255


class DatagramWriter:
    """One sender's datagrams. It does no I/O and needs no clock."""

    def __init__(
        self,
        codec: Codec,
        bit_rate: float,
        mtu: int = DEFAULT_MTU,
        parity: int = 0,
        first_number: int | None = None,
        interleave: bool = True,
    ) -> None:
        """With `parity`, a parity datagram follows every so many datagrams of speech.

        Without `first_number`, the first utterance is numbered by a hash of its first codes. A
        sender that restarts then seldom repeats a number, yet a recording gives fixed bytes.
        """
        if mtu < MIN_MTU:
            raise ParameterError({"mtu": f"should be at least {MIN_MTU} bytes, not {mtu}"})
        if not 0 <= parity <= MAX_PARITY:
            raise ParameterError({"parity": f"should be from 0 to {MAX_PARITY}, not {parity}"})
        blank = Datagram(codec, frame_bits_at(codec, bit_rate), 0, 0, ())
        self._packer: RunPacker | FramePacker = (
            RunPacker(blank, mtu, parity)
            if codec.code
            else FramePacker(blank, mtu, parity, interleave)
        )
        self._number = first_number

    @property
    def number(self) -> int | None:
        """The number of the utterance under way, or of the next. None if it is yet to be hashed."""
        return None if self._number is None else self._number % UTTERANCE_NUMBERS

    def accept(self, message: Message) -> list[bytes]:
        """Take what an encoder emits, and give the datagrams that it completes."""
        if isinstance(message, End):
            return self._finish()
        if not isinstance(message, Block):
            return []
        output = []
        for row in range(len(message.data)):
            if self._packer.is_full:
                output += self._finish()
            output += self._numbered(self._packer.add(message.rows(row, row + 1)))
        return output

    def _finish(self) -> list[bytes]:
        if self._packer.is_empty:
            return []
        output = self._numbered(self._packer.finish())
        self._number = (self._number or 0) + 1
        return output

    def _numbered(self, datagrams: list[Datagram]) -> list[bytes]:
        if self._number is None:
            self._number = self._packer.first_checksum
        return [d._replace(utterance=self.number or 0).to_bytes() for d in datagrams]
