"""`Graph.recognize` takes a recording in whatever form a program holds it."""

import io
import zipfile

import numpy as np
import pytest
import soxr

import thinwire
from tests.support.recordings import encoded
from tests.support.speech import RATE, say

SPEECH = say("four two")
STEREO = np.stack([SPEECH, np.resize(say("nine seven"), len(SPEECH))], axis=1)


@pytest.fixture(scope="module")
def graph():
    return thinwire.load()


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("call.ulaw", data)
    return zipfile.ZipFile(buffer).open("call.ulaw")


FORMS = {
    "bytes": (encoded(SPEECH), {}),
    "FLAC in a bytearray": (bytearray(encoded(SPEECH, 16000, "FLAC")), {}),
    "raw bytes": (encoded(SPEECH)[44:], {"rate_hz": RATE}),
    "file object": (io.BytesIO(encoded(SPEECH)), {}),
    "member of an archive": (zipped(encoded(SPEECH, format="RAW", subtype="ULAW")), {}),
    "floats": (soxr.resample(SPEECH, RATE, 44100), {"rate_hz": 44100}),
    "int16": ((SPEECH * 32767).astype(np.int16), {"rate_hz": RATE}),
    "list": (SPEECH.tolist(), {"rate_hz": RATE}),
    "a column for each channel": (STEREO, {"rate_hz": RATE, "channel": 1}),
    "a row for each channel": (STEREO.T[::-1], {"rate_hz": RATE, "channel": 2}),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_words(name, graph):
    recording, options = FORMS[name]
    assert [result.text for result in graph.recognize(recording, **options)] == ["four", "two"]


@pytest.mark.parametrize(
    ("recording", "options", "cause"),
    [
        (SPEECH, {}, "give rate_hz"),
        (SPEECH, {"rate_hz": 8}, "outside 1,000"),
        (SPEECH, {"rate_hz": RATE, "channel": 2}, "no channel 2"),
        (SPEECH, {"rate_hz": RATE, "channel": "left"}, "a number from 1"),
        (SPEECH * np.nan, {"rate_hz": RATE}, "NaN"),
        (np.zeros(0), {"rate_hz": RATE}, "empty"),
        (np.zeros((2, 2, 2)), {"rate_hz": RATE}, r"not shape \(2, 2, 2\)"),
        ((SPEECH, RATE), {}, "not tuple"),
        (None, {}, "not NoneType"),
        (b"", {}, "empty"),
        (io.StringIO("four"), {}, "mode 'rb'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_anything_else_is_refused_with_its_cause(recording, options, cause, graph):
    with pytest.raises(thinwire.ThinwireError, match=cause):
        graph.recognize(recording, **options)
