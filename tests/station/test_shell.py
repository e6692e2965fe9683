"""`thinwire inbox` and `thinwire reply`."""

import json
from dataclasses import replace

import pytest

from tests.support.commands import thinwire
from tests.support.network import Process, until
from tests.support.station import add, recording, result_of
from thinwire.station.records import Gap
from thinwire.station.store import Store


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path, create=True) as opened:
        yield opened


def test_the_inbox_lists_entries_in_the_order_spoken(store):
    late = add(store, "on the bridge", time=86_400.5)
    store.correct(late, "on the ridge\x1b[2J")
    cut = store.keep(replace(recording("cut", "8"), lost=0.5, gaps=(Gap(2.0, None),)))
    store.set_result(cut, result_of("open the"))
    store.keep(recording("waits"))
    store.name_sender("7", "North team")

    done = thinwire("inbox", store.folder)
    assert [line.split("\t")[1:] for line in done.stdout.splitlines()] == [
        ["8", "open the", "(its ending was lost)"],
        ["North team", "on the ridge\\u001b[2J", "(corrected)"],
    ]
    assert "not shown: 1 " in done.stderr

    first, second = map(json.loads, thinwire("inbox", store.folder, "--json").stdout.splitlines())
    assert (first["id"], first["lost"], first["gaps"]) == (cut, 0.5, [{"start": 2.0, "end": None}])
    assert first["words"][1] == {"text": "the", "start": 1, "end": 1.5, "confidence": 0.9}
    assert (second["sender"], second["time"]) == ("7", "1970-01-02T00:00:00.500+00:00")
    assert (second["text"], second["original"]) == ("on the ridge\x1b[2J", "on the bridge")


def test_following_prints_an_entry_again_only_when_its_text_changes(store):
    first = add(store, "open the")
    with Process("inbox", store.folder, "--follow") as inbox:
        until(lambda: inbox.output)
        store.mark_handled(first)
        store.keep(recording("waits"))
        add(store, "hello", time=2.0)
        until(lambda: len(inbox.output) > 1)
        store.set_result(first, result_of("open the gate"))
        until(lambda: len(inbox.output) > 2)
        inbox.popen.terminate()
        assert inbox.wait() == 0
    texts = [line.split("\t", 2)[2] for line in inbox.output]
    assert texts == ["open the", "hello", "open the gate\t(revised)"]


def test_a_reply_goes_to_an_id_a_name_or_all(store):
    add(store, "hello")
    store.name_sender("7", "North team")
    assert thinwire("reply", store.folder, "north TEAM", "one").stderr == "queued for North team\n"
    assert "never heard" in thinwire("reply", store.folder, "9", "two").stderr
    thinwire("reply", store.folder, "all", "three")
    queued = [(reply.text, sorted(reply.states)) for reply in store.replies()]
    assert queued == [("three", ["7", "9"]), ("two", ["9"]), ("one", ["7"])]


def test_a_doubtful_recipient_or_folder_is_refused(store):
    add(store, "hello", "N0CALL")
    store.name_sender("7", "team")
    store.name_sender("8", "Team")
    for sender, why in [("taem", "did you mean"), ("team", "7 or 8"), ("N0CALL", "no replies")]:
        assert why in thinwire("reply", store.folder, sender, "hi", status=1).stderr
    assert store.replies() == []
    assert "no station" in thinwire("inbox", store.folder / "typo", status=1).stderr
