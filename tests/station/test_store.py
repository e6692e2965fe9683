"""The store, as the page and the shell use it."""

import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest

from tests.support.station import add, recording, result_of
from thinwire.stages.errors import InputError
from thinwire.station.database import Database, DiskFullError, StoreError
from thinwire.station.records import Gap, Kind, ReplyState
from thinwire.station.schema import MIGRATIONS
from thinwire.station.store import FILE_NAME, Store


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path, create=True) as opened:
        yield opened


def test_bits_are_kept_before_their_text_and_late_parts_revise_the_entry(store):
    half = replace(recording("a"), lost=0.5, gaps=(Gap(1.0, None),))
    entry_id = store.keep(half)
    assert store.entry(entry_id).kind is Kind.PENDING
    assert store.entry(entry_id).gaps == (Gap(1.0, None),)
    assert store.unrecognized() == [store.holding("a", b"bits")]
    store.set_result(entry_id, result_of("open the"))
    store.mark_handled(entry_id)
    assert store.unrecognized() == []

    assert store.keep(replace(recording("a", time=9.0), bits=b"all the bits")) == entry_id
    assert store.entry(entry_id).text == "open the"
    assert store.unrecognized() == [store.entry(entry_id)]
    assert store.holding("a", b"bits") is None
    whole = replace(result_of("open the gate"), slots={"what": "gate"})
    store.set_result(entry_id, whole, Kind.COMMAND)
    (entry,) = store.entries()
    assert (entry.result, entry.kind, entry.revision) == (whole, Kind.COMMAND, 2)
    assert (entry.time, entry.lost, entry.gaps, entry.handled) == (1.0, 0.0, (), False)
    assert store.bits(entry_id) == b"all the bits"
    assert store.keep(recording("b")) == entry_id + 1


def test_a_failure_is_recorded_and_keeps_earlier_text(store):
    failed, heard = store.keep(recording("a")), add(store, "hello")
    store.set_failure(failed, "no model")
    store.set_failure(heard, "no model")
    assert [(e.kind, e.text, e.failure) for e in store.entries()] == [
        (Kind.FAILED, "", "no model"),
        (Kind.DICTATION, "hello", "no model"),
    ]
    assert store.unrecognized() == [store.entry(failed)]


def test_entries_come_in_the_order_spoken_and_screens_miss_none(store):
    with store.database.writing():
        spoken = [(n * 7 % 13, add(store, f"word {n}", str(n % 2), n * 7 % 13)) for n in range(520)]
    in_order = [entry_id for _, entry_id in sorted(spoken)]
    assert [entry.id for entry in store.entries()] == in_order
    shown = store.latest(30, sender="1", search="word")
    while more := store.latest(30, sender="1", search="word", before=shown[-1].id):
        shown += more
    assert [entry.id for entry in shown] == [n for n in reversed(in_order) if n % 2 == 0]


@pytest.mark.parametrize(
    ("typed", "found"),
    [
        ("WAT", [1]),
        ("need water", [1]),
        ("cafe", [2]),
        ("NOT", [2]),
        ('"need* (', [1]),
        ("ridge", [3]),
        ("bridge", [3]),
        ("water ridge", []),
        ("- \0 \ud800", [3, 2, 1]),
    ],
)
def test_search_takes_any_typing_and_reads_both_texts(store, typed, found):
    for text in ("We need water.", "Not at the café", "on the bridge"):
        entry_id = add(store, text)
    store.correct(entry_id, "first try")
    store.correct(entry_id, "on the ridge")
    assert [entry.id for entry in store.latest(search=typed)] == found
    assert store.latest(search="first") == []


def test_a_correction_keeps_the_original(store):
    entry_id = add(store, "on the bridge")
    store.correct(entry_id, " on the\nridge ")
    entry = store.entry(entry_id)
    assert (entry.text, entry.original) == ("on the ridge", "on the bridge")
    store.correct(entry_id, None)
    assert store.entry(entry_id).text == "on the bridge"


def test_another_process_is_seen_through_the_change_counter(store):
    first, _ = add(store, "one"), add(store, "two")
    seen = store.change()
    assert store.changes_since(seen) == (seen, [], [])
    program = (
        "import sys, pathlib; from thinwire.station.store import Store;"
        f"s = Store(pathlib.Path(sys.argv[1])); s.mark_handled({first}); s.add_reply('7', 'hi')"
    )
    subprocess.run([sys.executable, "-c", program, store.folder], check=True)
    change, (entry,), (reply,) = store.changes_since(seen)
    assert (entry.id, entry.handled, reply.text) == (first, True, "hi")
    assert store.changes_since(change) == (change, [], [])


def test_an_alert_lasts_until_answered_and_only_a_new_word_raises_it_again(store):
    store.set_alert_words(["help", "Man down", " ", "help"])
    assert store.alert_words() == ["help", "Man down"]
    add(store, "a helpful woman down here")
    entry_id = add(store, "Help!")
    assert [(entry.id, entry.alert_words) for entry in store.alerts()] == [(entry_id, ("help",))]
    store.answer_alert(entry_id)
    store.set_result(entry_id, result_of("Help me"))
    assert store.alerts() == []
    store.set_result(entry_id, result_of("Help me, man down."))
    assert store.alerts()[0].alert_words == ("help", "Man down")
    store.mark_handled(entry_id)
    assert store.alerts() == []


def test_senders_have_names_and_can_be_shut_out(store):
    entry_id = add(store, "hello")
    store.name_sender("7", "North team")
    store.shut_out("8")
    heard, expected = store.senders()
    assert (heard.name, expected.name, expected.last_heard) == ("North team", "8", None)
    assert heard.last_heard == pytest.approx(store.entry(entry_id).received, abs=60)
    assert store.entry(entry_id).sender_name == "North team"
    assert (store.is_shut_out("7"), store.is_shut_out("8")) == (False, True)


def test_a_reply_to_all_has_a_state_for_each_sender_that_can_take_it(store):
    for sender in ("1", "2", "3", "N0CALL"):
        add(store, "hello", sender)
    store.shut_out("3")
    reply = store.add_reply(None, b"speech")
    assert reply.states == {"1": "waiting", "2": "waiting"}
    store.set_reply_state(reply.id, "1", ReplyState.DELIVERED)
    store.set_reply_state(reply.id, "1", ReplyState.SENT)
    store.set_reply_state(reply.id, "2", ReplyState.SENT)
    (now,) = store.replies()
    assert (now.states, now.state) == ({"1": "delivered", "2": "sent"}, "sent")
    assert store.reply_bits(reply.id) == b"speech"
    store.set_reply_state(reply.id, "2", ReplyState.FAILED, "too long")
    assert (store.replies()[0].state, store.replies()[0].failures) == ("failed", {"2": "too long"})


@pytest.mark.parametrize(
    ("act", "why"),
    [
        (lambda store: store.entry(1), "no entry 1"),
        (lambda store: store.bits(1 << 70), "too large"),
        (lambda store: store.correct(1, "x"), "no entry 1"),
        (lambda store: store.name_sender("1", "\ud800"), "not valid Unicode"),
        (lambda store: store.add_reply("1", "\ud800"), "not valid Unicode"),
        (lambda store: store.add_reply("1", " "), "empty"),
        (lambda store: store.add_reply("1", "é" * 3000), "6,000 bytes"),
        (lambda store: store.add_reply("N0CALL", "hi"), "takes no replies"),
        (lambda store: store.add_reply(None, "hi"), "no sender"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(store, act, why):
    with pytest.raises(InputError, match=why):
        act(store)
    assert (store.change(), store.senders()) == (0, [])


def test_a_full_disk_keeps_nothing_by_halves(store):
    with store.database.reading() as connection:
        connection.execute("PRAGMA max_page_count = 1")  # It stops at the present size.
    with pytest.raises(DiskFullError, match="the disk is full"):
        store.keep(replace(recording("a"), bits=bytes(50_000)))
    assert (list(store.entries()), store.senders()) == ([], [])


def test_a_migration_keeps_the_data_and_an_older_release_then_refuses_the_file(store):
    add(store, "hello")
    path, step = store.folder / FILE_NAME, "ALTER TABLE entries ADD place TEXT DEFAULT 'a;b';"
    for _ in range(2):
        with closing(Database(path, [*MIGRATIONS, step])) as newer, newer.reading() as connection:
            assert [*connection.execute("SELECT text, place FROM entries").fetchone()] == [
                "hello",
                "a;b",
            ]
    refusal = f"version {len(MIGRATIONS) + 1}, which needs a newer Thinwire"
    with pytest.raises(StoreError, match=refusal):
        Store(store.folder)
    with pytest.raises(StoreError, match=refusal):
        store.name_sender("7", "opened before the upgrade")


def test_a_migration_that_fails_leaves_the_file_as_it_was(store):
    add(store, "hello")
    with pytest.raises(StoreError, match="nothing"):
        Database(store.folder / FILE_NAME, [*MIGRATIONS, "DELETE FROM entries; SELECT nothing;"])
    with Store(store.folder) as again:
        assert [entry.text for entry in again.entries()] == ["hello"]


def test_many_may_make_one_store_at_once(tmp_path):
    def use(sender):
        with Store(tmp_path, create=True) as store:
            store.note_heard(str(sender))

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(use, range(6)))
    with Store(tmp_path) as store:
        assert len(store.senders()) == 6


def test_other_files_are_refused_and_left_alone(tmp_path):
    with pytest.raises(StoreError, match="no station has run"):
        Store(tmp_path)
    path = tmp_path / FILE_NAME
    with closing(sqlite3.connect(path)) as other:
        other.execute("CREATE TABLE recipes (name)")
    for content, why in [(path.read_bytes(), "another program"), (b"x" * 999, "not a database")]:
        path.write_bytes(content)
        with pytest.raises(StoreError, match=why):
            Store(tmp_path, create=True)
        assert path.read_bytes() == content
