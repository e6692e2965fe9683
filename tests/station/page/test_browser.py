"""The page in a real browser, over a real store. The test plays the station's part."""

import csv
import re
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

pytest.importorskip("flask")
pytest.importorskip("waitress")
expect = pytest.importorskip("playwright.sync_api").expect

from tests.support.browser import chromium  # noqa: E402
from tests.support.station import add, recording, result_of  # noqa: E402
from thinwire.cli.demonstration import SENTENCE_CLIP  # noqa: E402
from thinwire.station.audio import RATE_HZ, bits_of, samples_of  # noqa: E402
from thinwire.station.page import PASSWORD_VARIABLE, serve_page  # noqa: E402
from thinwire.station.records import Gap, ReplyState  # noqa: E402
from thinwire.station.store import Store  # noqa: E402

PATIENCE_MS = 60_000
MARKUP = "<img src=x onerror=alert(1)> & <b>so</b>"
# This notes each tone, and where each playback began, on the page's body.
LISTENER = """
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) {
  document.body.dataset.tone = this.context.state;
  start.call(this, when);
};
addEventListener("playing", ({ target }) => {
  const { played, currentTime } = target;
  document.body.dataset.playedFrom = played.length ? played.start(0) : currentTime;
}, true);
"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    microphone = tmp_path_factory.mktemp("microphone") / "speech.wav"
    soundfile.write(microphone, *soundfile.read(SENTENCE_CLIP))
    expect.set_options(timeout=PATIENCE_MS)
    flags = (
        f"--use-file-for-fake-audio-capture={microphone}",
        "--autoplay-policy=document-user-activation-required",
    )
    with chromium(*flags) as browser:
        yield browser


@pytest.fixture
def station(browser, tmp_path, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    with Store(tmp_path, create=True) as store, ExitStack() as server:
        url, faults = server.enter_context(serve_page(tmp_path, "0")), []
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.set_default_timeout(PATIENCE_MS)
        page.add_init_script(LISTENER)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda r: r.url.startswith((url, "blob:")) or faults.append(r.url))

        def open_page():
            page.goto(url)
            return page

        def start():
            server.enter_context(serve_page(tmp_path, url.rpartition(":")[2]))

        yield SimpleNamespace(store=store, open=open_page, stop=server.close, start=start)
        page.close()
    assert not faults


def button(within, name):
    return within.get_by_role("button", name=re.compile(f"^{name}"))


def test_a_message_appears_and_plays_from_the_word_that_is_pressed(station):
    page, store = station.open(), station.store
    expect(page.locator("#empty")).to_contain_text("No messages yet")
    bits = bits_of(*soundfile.read(SENTENCE_CLIP, dtype="float32"))
    entry = store.keep(replace(recording("a"), bits=bits, gaps=(Gap(0.5, 1.0),), lost=0.2))
    expect(page.locator(".entry")).to_contain_text("Being recognised")
    result = result_of("open north gate")
    first, second, third = result.words
    store.set_result(entry, replace(result, words=(first, replace(second, confidence=0.2), third)))
    expect(page.locator(".entry .text")).to_have_text("open 0.5 s lost north (doubtful) gate")
    expect(page.locator("#spoken")).to_have_text("7: open north gate")

    page.click(".word >> text=gate")
    expect(page.locator("body")).to_have_attribute("data-played-from", re.compile(r"^1\.[89]"))
    page.reload()
    button(page, "Play: 7").press("ArrowRight")
    expect(page.locator("body")).to_have_attribute("data-played-from", re.compile(r"^0"))
    with page.expect_download() as download:
        page.get_by_role("link", name="Save as WAV").click()
    saved, rate_hz = soundfile.read(download.value.path())
    assert (download.value.suggested_filename, rate_hz) == ("message-1.wav", RATE_HZ)
    np.testing.assert_allclose(saved, np.clip(samples_of(bits), -1, 1), atol=1e-3)


def test_the_operator_works_through_the_log_and_all_text_stays_text(station):
    store = station.store
    gate, _ = add(store, "open the gate", "7", time=1), add(store, MARKUP, "8", time=2)
    page = station.open()
    texts, older = page.locator(".entry .text"), page.locator(".entry").last
    expect(texts).to_have_text([MARKUP, "open the gate"])

    button(page, "Name 7").click()
    page.keyboard.type(MARKUP + "\n")
    expect(page.locator("#rename")).to_be_hidden()
    expect(older.locator("strong")).to_have_text(MARKUP)
    button(older, "Correct").click()
    page.get_by_label("Corrected text").fill("=shut " + MARKUP)
    page.keyboard.press("Enter")
    expect(older.locator(".was")).to_contain_text("open the gate")
    expect(button(older, "Correct")).to_be_focused()
    assert page.locator("#panes img, #panes b").count() == 0
    button(older, "Handled").press("Enter")
    expect(button(older, "Handled")).to_have_attribute("aria-pressed", "true")
    expect(button(older, "Handled")).to_be_focused()
    assert store.entry(gate).handled

    button(page, "To handle").click()
    expect(texts).to_have_text([MARKUP])
    button(page, "To handle").click()
    page.keyboard.type("/shu")
    expect(texts).to_have_text(["=shut " + MARKUP])
    add(store, "hidden by the search", "8", time=3)
    button(page, "A new message is not in this view").click()
    expect(texts).to_have_count(3)
    button(page.locator("#senders"), "8 heard just now").click()
    expect(texts).to_have_text(["hidden by the search", MARKUP])

    button(page, "Export").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    row, *_ = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (row["text"], row["original"]) == ("'=shut " + MARKUP, "open the gate")


def test_an_alert_from_before_sound_was_allowed_still_rings_until_it_is_answered(station):
    store = station.store
    store.set_alert_words(["mayday"])
    add(store, "Mayday, first", time=1)
    page = station.open()
    expect(page.locator(".alert")).to_contain_text("Mayday, first")
    expect(page).to_have_title(re.compile("ALERT"))
    button(page, "Alerts are silent").click()
    expect(page.locator("body")).to_have_attribute("data-tone", "running")
    expect(page.locator("#silent")).to_be_hidden()
    page.evaluate("delete document.body.dataset.tone")

    button(page, "Words").click()
    expect(page.get_by_label("Alert words")).to_have_value("mayday")
    page.get_by_label("Alert words").fill("mayday\nman down")
    page.get_by_label("Names and jargon").fill("Bravo, scree")
    button(page, "Save$").click()
    expect(page.locator("#words")).to_be_hidden()
    assert store.jargon() == ["Bravo", "scree"]
    add(store, "man down", time=2)
    expect(page.locator(".alert")).to_have_count(2)
    expect(page.locator("body")).to_have_attribute("data-tone", "running")

    button(page, "Answer").first.click()
    expect(page.locator(".alert")).to_have_count(1)
    assert [entry.text for entry in store.alerts()] == ["man down"]
    button(page, "Answer").click()
    expect(page.locator("#alerts")).to_be_hidden()
    expect(page).to_have_title("(2) Thinwire station")


def test_typed_and_spoken_replies_on_a_phone(station):
    store = station.store
    add(store, "where now", "7", time=2)
    add(store, "a " + "long" * 60, "8", time=1)
    page = station.open()
    page.set_viewport_size({"width": 340, "height": 700})
    expect(page.locator(".entry")).to_have_count(2)
    for pane in ("html", "#scroller"):
        assert page.locator(pane).evaluate("pane => pane.scrollWidth <= pane.clientWidth")
    button(page, "Reply: 7").click()
    page.keyboard.type(MARKUP + "\n")
    newest = page.locator(".reply").first
    expect(newest).to_contain_text(re.compile("To 7.*Waiting" + re.escape(MARKUP)))
    store.set_reply_state(1, "7", ReplyState.SENT)
    expect(newest).to_contain_text("Sent")
    store.set_reply_state(1, "7", ReplyState.DELIVERED)
    expect(newest).to_contain_text("Delivered")

    page.select_option("#to", label="Everyone")
    button(page, "Speak").click()
    expect(page.locator("#take-state")).to_have_text(re.compile(r"^([3-9]|\d\d) s of|recorded"))
    button(page, "Send$").click()
    expect(newest).to_contain_text("Spoken reply")
    assert set(store.replies()[0].states) == {"7", "8"}
    assert samples_of(store.reply_bits(2)).std() > 0.005
    store.set_reply_state(2, "7", ReplyState.DELIVERED)
    store.set_reply_state(2, "8", ReplyState.FAILED, "it is too long")
    expect(newest).to_contain_text(re.compile(r"Failed.*1 of 2.*8 \(failed\).*it is too long"))
    store.note_heard("9")
    everyone = store.add_reply(None, "come home")
    for sender in ("7", "8"):
        store.set_reply_state(everyone.id, sender, ReplyState.DELIVERED)
    expect(newest).to_contain_text(re.compile(r"Deliveredcome home.*2 of 2.*listening so far: 9"))


def test_a_lost_station_is_shown_and_the_page_recovers_still_signed_in(station, monkeypatch):
    station.stop()
    monkeypatch.setenv(PASSWORD_VARIABLE, "north ridge 42")
    station.start()
    add(station.store, "first", time=1)
    page = station.open()
    page.get_by_label("Password").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_have_text("That is not the password.")
    page.get_by_label("Password").fill("north ridge 42")
    page.keyboard.press("Enter")
    button(page, "Reply: 7").click()

    station.stop()
    expect(page.locator("#lost")).to_be_visible()
    expect(page).to_have_title(re.compile("^No contact"))
    expect(page.locator("body")).to_have_attribute("data-tone", "running")
    page.keyboard.type("hold there\n")
    expect(page.locator("#reply-problem")).to_have_text("The station does not answer.")
    add(station.store, "second", time=2)

    station.start()
    expect(page.locator("#lost")).to_be_hidden()
    expect(page.locator(".entry .text")).to_have_text(["second", "first"])
    page.keyboard.press("Enter")
    expect(page.locator(".reply")).to_contain_text("hold there")
