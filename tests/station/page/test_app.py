"""The page's requests, its guards and its server."""

import csv
import http.client
import json
import re
import socket
from dataclasses import replace
from io import BytesIO, StringIO
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile

pytest.importorskip("flask")
pytest.importorskip("waitress")

from tests.support.station import add, recording, result_of
from thinwire.stages.errors import ThinwireError
from thinwire.station.page import PASSWORD_VARIABLE, serve_page, sign_in
from thinwire.station.page.app import create_app
from thinwire.station.records import Gap
from thinwire.station.store import Store

PASSWORD = "north ridge 42"


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    with Store(tmp_path, create=True) as store:
        yield store


@pytest.fixture
def client(store):
    return create_app(store).test_client()


def state(client, **view):
    return client.get("/api/state", query_string=view).json


def wav(samples, rate_hz=16000):
    soundfile.write(content := BytesIO(), samples, rate_hz, format="WAV")
    return content.getvalue()


def test_every_view_pages_through_just_its_entries(store, client):
    random, log = np.random.default_rng(1), []
    with store.database.writing():
        for number in range(240):
            # Many entries share a time, and they do not arrive in the order spoken.
            word, sender = str(random.choice(["gate", "ridge"])), str(random.choice(["1", "2"]))
            time, handled = int(random.integers(40)), bool(random.random() < 0.3)
            store.mark_handled(entry := add(store, f"{word} {number}", sender, time), handled)
            log.append((time, entry, word, sender, handled))
    for view in ({}, {"search": "GAT"}, {"sender": "2"}, {"search": "ridge", "sender": "1"}):
        for unhandled in (False, True):
            found, page = [], {}
            while page is not None:
                shown = state(client, **view, **page, unhandled=unhandled)
                found += [entry["id"] for entry in shown["entries"]]
                page = shown["older"] and {"before": shown["older"]}
            assert found == [
                entry
                for _, entry, word, sender, handled in sorted(log, reverse=True)
                if word.startswith(view.get("search", "").lower())
                and sender == view.get("sender", sender)
                and not (handled and unhandled)
            ]
    assert shown["unhandled"] == sum(not handled for *_, handled in log)


def test_the_state_is_sent_again_only_after_a_change(store, client):
    seen = state(client)["version"]
    assert "entries" not in state(client, seen=seen)
    assert "entries" in state(client, seen=seen, search="gate")
    assert "entries" in state(create_app(store).test_client(), seen=seen)
    store.note_heard("7")
    assert "entries" in state(client, seen=seen)


def test_gaps_lie_between_the_words_and_only_the_alert_phrase_is_marked(store, client):
    store.set_alert_words(["man down"])
    gaps = Gap(1.5, 2.0), Gap(4.5, None)
    entry = store.keep(replace(recording("a"), gaps=gaps, lost=0.3))
    store.set_result(entry, result_of("Down here, man down!"))
    (shown,) = state(client)["entries"]
    parts = [part.get("text", part.get("seconds")) for part in shown["parts"]]
    assert parts == ["Down", "here,", 0.5, "man", "down!", None]
    assert [part["text"] for part in shown["parts"] if part.get("alert")] == ["man", "down!"]
    assert shown["warnings"] == ["Ending lost"]


def test_exports_keep_the_original_and_run_no_formula(store, client):
    assert client.get("/api/log.json").json == []
    store.correct(add(store, "+gate é", time=86400), '=1+1, "so"')
    add(store, "earlier", sender="-a", time=0)
    store.name_sender("7", "@home")
    first, second = csv.DictReader(StringIO(client.get("/api/log.csv").data.decode("utf-8-sig")))
    assert (first["text"], first["sender"]) == ("earlier", "'-a")
    cells = [second[name] for name in ("time", "sender_name", "text", "original")]
    assert cells == ["1970-01-02T00:00:00.000+00:00", "'@home", '\'=1+1, "so"', "'+gate é"]
    exact = client.get("/api/log.json").json[1]
    assert (exact["text"], exact["original"]) == ('=1+1, "so"', "+gate é")


def test_a_reply_that_is_posted_twice_is_queued_once(store, client):
    for token in "aab":
        client.post("/api/replies", json={"sender": "7", "text": "hold", "token": token})
    assert len(store.replies()) == 2


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("entries/9", {"handled": True}, "no entry 9"),
        ("entries/" + "9" * 30, {"handled": True}, "too large"),
        ("entries/1", [], "the request"),
        ("entries/1", {"correction": "\ud800"}, "(?i)unicode"),
        ("senders", {"sender": "7", "name": "x" * 101, "shut_out": True}, "100 is the most"),
        ("words", {"alert_words": ["help"], "jargon": ["x" * 101]}, "100 is the most"),
        ("replies", {"text": "hold", "token": "a"}, "one sender or to everyone"),
        ("replies", {"text": " ", "sender": "7", "token": "a"}, "empty"),
        ("spoken-replies?sender=7&token=a", b"noise", "not a WAV file"),
        ("spoken-replies?sender=7&token=a", wav(np.zeros(8), 1), "16000 Hz"),
        ("spoken-replies?sender=7&token=a", wav(np.zeros(21 * 16000)), "at most 20 s"),
        ("spoken-replies?sender=7&token=a", wav(np.zeros(0)), "no speech"),
        ("spoken-replies?sender=7&token=a", bytes(2_000_001), "limit of 2 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_told_why_and_changes_nothing(store, client, path, body, cause):
    add(store, "gate")
    before = store.change()
    response = client.post(f"/api/{path}", **{"data" if isinstance(body, bytes) else "json": body})
    assert 400 <= response.status_code < 500
    assert re.search(cause, response.json["error"])
    assert store.change() == before


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "localhost.rebound.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://localhost:81"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_other_sites_can_neither_read_nor_reply(store, client, headers):
    reply = {"sender": "7", "text": "go", "token": "a"}
    assert client.get("/api/log.csv", headers=headers).status_code == 403
    assert client.post("/api/replies", json=reply, headers=headers).status_code == 403
    assert not store.replies()


def test_nothing_is_given_without_the_password(store):
    add(store, "gate")
    app = create_app(store, PASSWORD)
    stranger = app.test_client()
    assert b"Sign in" in stranger.get("/").data
    assert stranger.post("/api/sign-in", json={"password": "wrong"}).status_code == 401
    guarded = [
        r for r in app.url_map.iter_rules() if r.endpoint not in ("static", "page", "sign_in")
    ]
    statuses = {
        stranger.open(re.sub("<.*>", "1", r.rule), method=max(r.methods - {"OPTIONS"})).status_code
        for r in guarded
    }
    assert statuses == {401}


def test_a_cookie_outlasts_a_restart_but_not_the_password(store):
    proxy = {"Host": "base.example", "Origin": "https://base.example"}
    proxy["Sec-Fetch-Site"] = "same-origin"

    def client_of(password):
        return create_app(store, password).test_client(use_cookies=False)

    answer = client_of(PASSWORD).post("/api/sign-in", json={"password": PASSWORD}, headers=proxy)
    cookie, *attributes = answer.headers["Set-Cookie"].split("; ")
    assert {"Secure", "HttpOnly", "SameSite=Lax"} <= set(attributes)
    headers = proxy | {"Cookie": cookie}
    assert client_of(PASSWORD).get("/api/state", headers=headers).status_code == 200
    assert client_of("another one").get("/api/state", headers=headers).status_code == 401
    headers["Origin"] = "https://other.example"
    assert client_of(PASSWORD).get("/api/state", headers=headers).status_code == 403
    assert (store.folder / sign_in.SECRET_FILE_NAME).stat().st_mode & 0o077 == 0


def test_guessing_is_slowed_and_the_operator_works_on(store, monkeypatch):
    monkeypatch.setattr(sign_in, "time", clock := SimpleNamespace(monotonic=lambda: 0))
    app = create_app(store, PASSWORD)
    operator, stranger = app.test_client(), app.test_client()

    def guess(client, password):
        return client.post("/api/sign-in", json={"password": password}).status_code

    assert guess(operator, PASSWORD) == 200
    assert [guess(stranger, "wrong") for _ in range(11)] == [401] * 10 + [429]
    assert guess(stranger, PASSWORD) == 429
    assert operator.get("/api/state").status_code == 200
    clock.monotonic = lambda: 61
    assert guess(stranger, PASSWORD) == 200


def test_the_server_listens_on_loopback_and_frees_its_port(store):
    add(store, "gate")
    with serve_page(store.folder, "0") as url:
        address = urlsplit(url)
        assert address.hostname == "127.0.0.1"
        with pytest.raises(ThinwireError, match="in use; choose another --page"):
            serve_page(store.folder, str(address.port)).__enter__()
        connection = http.client.HTTPConnection(address.netloc)
        connection.request("GET", "/api/log.json")
        response = connection.getresponse()
        assert response.headers["Server"] == "waitress"
        assert json.load(response)[0]["text"] == "gate"
    connection.close()
    socket.create_server(("127.0.0.1", address.port)).close()


@pytest.mark.parametrize(
    ("address", "password", "cause"),
    [
        ("0.0.0.0:0", "", f"needs a password.*{PASSWORD_VARIABLE}"),
        ("[::]:0", "", "needs a password"),
        ("0", "short", "at least 8 characters"),
        ("70000", "", "takes PORT or HOST:PORT"),
        (":80", "", "takes PORT or HOST:PORT"),
        ("http://localhost:80", "", "takes PORT or HOST:PORT"),
    ],
)
def test_an_unsafe_or_wrong_address_is_refused(tmp_path, monkeypatch, address, password, cause):
    # The folder has no store, so nothing could listen even if the check failed.
    monkeypatch.setenv(PASSWORD_VARIABLE, password)
    with pytest.raises(ThinwireError, match=cause):
        serve_page(tmp_path, address).__enter__()
