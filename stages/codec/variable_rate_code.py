"""What files, packets and datagrams need from a codec whose frames differ in size.

Inside a graph, such a codec's frames are rows of integers like any other codes. They shrink only
when they are written out. Consecutive frames are then coded together as a *run* of bytes, which
can be decoded without any other run.
"""

from thinwire.stages.messages import Array, Block, Detail, Format


class RunWriter:
    """Codes one run, a frame at a time."""

    frames: int
    """How many it has taken."""

    def add(self, frame: Array) -> bool:
        """Take a frame, unless the run would then be too long."""
        raise NotImplementedError

    def to_bytes(self) -> bytes:
        """The run, which must have a frame."""
        raise NotImplementedError


class VariableRateCode(Detail):
    """The detail of a variable-rate codec's codes."""

    shortest_run_bytes: int
    """Any frame fits a run of this size."""
    fills_datagrams: bool
    """Whether an utterance's last datagram takes the highest bit rate that fits it."""

    def writer(self, limit_bytes: int | None = None) -> RunWriter:
        """An empty run."""
        raise NotImplementedError

    def read(self, run: bytes, most_frames: int) -> tuple[Array, int | None]:
        """The frames of the run that begins these bytes, and its size if it has an end there."""
        raise NotImplementedError

    def frames_of(self, block: Block) -> Array:
        """A block's rows, with each erased one as a frame that says so."""
        raise NotImplementedError

    def block_of(self, frames: Array) -> Block:
        """The reverse of `frames_of`."""
        raise NotImplementedError

    def at_rate(self, frames: Array, rate: int) -> Array:
        """The frames, to be written at another of the codec's bit rates. The lowest is 0."""
        raise NotImplementedError

    def pack(self, frames: Array, limit_bytes: int | None = None) -> bytes | None:
        """One or more frames as a run, or None if they do not fit."""
        writer = self.writer(limit_bytes)
        return writer.to_bytes() if all(map(writer.add, frames)) else None

    def unpack(self, run: bytes, most_frames: int) -> Array | None:
        """The frames of a whole run, or None if the bytes are anything else."""
        frames, size_bytes = self.read(run, most_frames)
        return frames if size_bytes == len(run) else None


def code_of(codes: Format) -> VariableRateCode | None:
    """How these codes are written, if their rate is variable."""
    return codes.detail if isinstance(codes.detail, VariableRateCode) else None
