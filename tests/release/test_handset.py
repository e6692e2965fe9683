"""A `digits` handset of each release is still understood, and understands the answers.

The fixture is what `thinwire send` and `thinwire serve` said to each other: a row for each
message, with its sender and then its ZeroMQ frames in hexadecimal.
"""

import json

import msgpack
import zmq

from tests.release.public import SAID, each_release, server

WELCOME, PING, ANSWERED, RESULT, END_OF_STREAM = 1, 3, 5, 6, 7
PATIENCE_MS = 120_000


def recorded(release, sender):
    rows = json.loads((release / "digits-wire.json").read_text())
    return [[bytes.fromhex(frame) for frame in frames] for who, *frames in rows if who == sender]


def unpacked(frames):
    empty, body = frames
    assert empty == b""
    return msgpack.unpackb(body)


def replay(release, url):
    """Send what the handset sent, and give the server's answers."""
    hello, *rest = recorded(release, "handset")
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, PATIENCE_MS
        socket.connect(url)
        socket.send_multipart(hello)
        answers = [unpacked(socket.recv_multipart())]
        assert answers[0][0] == WELCOME, answers
        for frames in rest:
            socket.send_multipart(frames)
        while answers[-1][0] != END_OF_STREAM:
            answers.append(unpacked(socket.recv_multipart()))
            assert answers[-1][0] in (PING, ANSWERED, RESULT, END_OF_STREAM), answers
    return [answer for answer in answers if answer[0] != PING]


@each_release
def test_a_recorded_handset_gets_its_words_from_a_real_server(release):
    with server() as url:
        answers = replay(release, url)
    messages = map(unpacked, recorded(release, "server"))
    released = [message for message in messages if message[0] != PING]
    assert [answer[0] for answer in answers] == [message[0] for message in released]
    assert not any(answers[0][1:3]), "the welcome asks the handset to simulate a link"

    results = [answer for answer in answers if answer[0] == RESULT]
    for result, said in zip(results, SAID.split(), strict=True):
        _, words, start, end, confidence, *more = result
        [[text, word_start, word_end, word_confidence, *_]] = words
        assert text == said
        assert 0 <= start < end and 0 <= word_start < word_end
        assert 0 <= confidence <= 1 and 0 <= word_confidence <= 1
        assert more[:1] in ([], [True]), "the result is not final"
