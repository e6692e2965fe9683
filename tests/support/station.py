"""Entries for a station's store, made without a link or a recogniser."""

from thinwire.stages.messages import Result, Word
from thinwire.station.records import Recording


def recording(identity, sender="7", time=1.0):
    return Recording(identity, sender, "udp://127.0.0.1:1", time, "voice-1", b"bits", 2.0)


def result_of(text):
    words = tuple(Word(word, at, at + 0.5, 0.9) for at, word in enumerate(text.split()))
    return Result(words, 0.0, len(words), 0.9)


def add(store, text, sender="7", time=1.0):
    entry_id = store.keep(recording(f"{text} {sender} {time}", sender, time))
    store.set_result(entry_id, result_of(text))
    return entry_id
