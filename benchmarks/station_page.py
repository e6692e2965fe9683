"""How long the station's page waits for its server, by the wall clock, when the log is long.

The log is as bad as it can be for search: nothing is marked as handled, and the messages share a
few dozen words. Each request is timed over loopback, through the real server.
"""

import json
import os
import random
import time
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch
from urllib.parse import urlencode, urlsplit

from benchmarks.report import Figure
from thinwire.stages.errors import ThinwireError
from thinwire.stages.messages import Result, Word
from thinwire.station.page import PASSWORD_VARIABLE, serve_page
from thinwire.station.records import Recording
from thinwire.station.store import Store

ENTRIES = 100_000
_SENDERS = 20
_WORDS_AN_ENTRY = 12
_RUNS = 9
_SPEECH = (
    "base this is alpha bravo charlie we are at the north south ridge river bridge moving up to "
    "sector one two three four is clear no sign of tracks wind snow standing by copy over"
)
_VIEWS: dict[str, dict[str, object]] = {
    "the first screen": {},
    "a search for a common word": {"search": "ridge"},
    "a search for a word that only the oldest message has": {"search": "stretcher"},
    "a search for one letter": {"search": "s"},
    "a search for three words, from one sender, still to handle": {
        "search": "north ridge clear",
        "sender": "7",
        "unhandled": True,
    },
    "the messages still to handle": {"unhandled": True},
}


def measure(_corpus: Path) -> Iterator[Figure]:
    with TemporaryDirectory() as scratch, patch.dict(os.environ, {PASSWORD_VARIABLE: ""}):
        fill(Path(scratch))
        with serve_page(Path(scratch), "0") as url:
            for what, view in _VIEWS.items():
                wait_s = median(_wait_s(url, view) for _ in range(_RUNS))
                yield Figure(f"{what}, with {ENTRIES:,} messages", 1000 * wait_s, "ms")


def fill(folder: Path) -> None:
    """Make a store of `ENTRIES` messages, each with the bits of five seconds of speech."""
    draw, vocabulary = random.Random(0), _SPEECH.split()
    with Store(folder, create=True) as store, store.database.writing():
        for number in range(ENTRIES):
            texts = draw.choices(vocabulary, k=_WORDS_AN_ENTRY) if number else ["stretcher"]
            words = tuple(
                Word(w, 0.4 * n, 0.4 * n + 0.3, draw.random()) for n, w in enumerate(texts)
            )
            sender, spoken = str(draw.randrange(_SENDERS)), 1.7e9 + 30 * number
            recording = Recording(str(number), sender, "udp://", spoken, "voice-2", bytes(250), 5.0)
            store.set_result(store.keep(recording), Result(words, 0.0, 5.0, 0.9))


def _wait_s(url: str, view: dict[str, object]) -> float:
    began_s = time.perf_counter()
    with closing(HTTPConnection(urlsplit(url).netloc)) as connection:
        connection.request("GET", f"/api/state?{urlencode(view)}")
        answer = json.load(connection.getresponse())
    if not answer.get("entries"):
        raise ThinwireError(f"the page showed nothing for {view}")
    return time.perf_counter() - began_s
