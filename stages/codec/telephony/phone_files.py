"""Opening .amr and .gsm files as frames, for a graph that reads the bits."""

from collections.abc import Collection, Iterator

from thinwire.stages.codec.telephony.amr_file import is_amr, read_amr
from thinwire.stages.codec.telephony.gsm_file import is_gsm, read_gsm
from thinwire.stages.codec.telephony.phone_frames import AMR, GSM, LOST
from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.io.segments import Segment
from thinwire.stages.io.sources import Source, check_channel
from thinwire.stages.io.stalls import mark_stalls
from thinwire.stages.messages import Array, Block, Format, Message


class _Frames(Source):
    """A source whose lost frames come out marked as erased."""

    def messages(self) -> Iterator[Message]:
        for message in super().messages():
            if isinstance(message, Block) and (lost := message.data[:, 0] == LOST).any():
                yield Block(message.data.clip(0), lost)
            else:
                yield message


def open_frames(stream: ByteStream, formats: Collection[Format]) -> Source | None:
    """The stream's frames, if they have one of these formats. Otherwise it is left unread."""
    if stream.segment != Segment():  # Only audio is cut into segments.
        return None
    if AMR.frames in formats and is_amr(stream):
        return _source(stream, AMR.frames, read_amr(stream))
    if GSM.frames in formats and is_gsm(stream):
        return _source(stream, GSM.frames, read_gsm(stream))
    return None


def _source(stream: ByteStream, frames: Format, blocks: Iterator[Array]) -> Source:
    check_channel(stream.name, stream.options.channel, 1)
    return _Frames(stream.name, frames, mark_stalls(stream, _some(stream, blocks), frames.rate_hz))


def _some(stream: ByteStream, blocks: Iterator[Array]) -> Iterator[Array]:
    empty = True
    for rows in filter(len, blocks):
        empty = False
        yield rows
    stream.close()
    if empty and not stream.stopped:
        raise InputError(f"{stream.name}: it is empty: there is a header but no frames")
