"""A fuzzing target for all that reads bytes from a thin link.

With `pip install atheris`, run `python -m tests.fuzz.parsers -max_total_time=60`.
"""

import sys
from contextlib import nullcontext, suppress

if __name__ == "__main__":
    import atheris

with atheris.instrument_imports(["thinwire"]) if __name__ == "__main__" else nullcontext():
    from thinwire.graphs.runtime.load import shipped_codec_for
    from thinwire.stages.channel.tw_file import split_tw
    from thinwire.stages.errors import LinkError
    from thinwire.transports.carriers import lorawan
    from thinwire.transports.carriers.kiss_frames import KissReader, kiss_frame, read_ui_frame
    from thinwire.transports.datagram.format import parse
    from thinwire.transports.datagram.reassembler import Reassembler
    from thinwire.transports.datagram.replies import ReplyReader, number_of
    from thinwire.transports.session import wire


def check(data):
    """Read the bytes as a KISS stream, and each frame in it as every kind of datagram."""
    frames, bytewise = KissReader().feed(data), KissReader()
    assert [frame for byte in data for frame in bytewise.feed(bytes([byte]))] == frames
    reassembler, replies, utterances = Reassembler(shipped_codec_for, 3), ReplyReader(), []
    for now_s, frame in enumerate(filter(None, [*frames, data[:1000]])):
        assert len(frame) > 1000 or KissReader().feed(kiss_frame(frame)) == [frame]
        sender, _, datagram = read_ui_frame(frame) or ("", "", frame)
        assert sender.isprintable()
        if fields := parse(datagram, shipped_codec_for):
            assert fields.to_bytes() == datagram
        utterances += reassembler.feed(sender, datagram, now_s)
        if number_of(datagram) is not None and (reply := replies.feed(datagram)):
            assert reply.text.isprintable() and 0 <= reply.lost <= 1
        if lorawan.is_json_object(frame):
            lorawan.read_uplink("topic", frame)
        with suppress(LinkError):
            wire.decode(frame)
    for utterance in utterances + reassembler.flush():
        assert 0 <= utterance.lost <= 1
        assert len(split_tw(utterance.as_tw(), "kept")) == 1


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
