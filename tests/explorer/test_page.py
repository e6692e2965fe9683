"""The real command, driven in a real browser."""

import re
import signal
import subprocess

import pytest

pytest.importorskip("flask")
pytest.importorskip("plotly")
expect = pytest.importorskip("playwright.sync_api").expect

import thinwire  # noqa: E402
from tests.support.browser import chromium  # noqa: E402
from tests.support.commands import THINWIRE  # noqa: E402
from tests.support.recordings import encoded  # noqa: E402
from tests.support.speech import say, write_wav  # noqa: E402

PATIENCE_MS = 120_000


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return write_wav(tmp_path_factory.mktemp("clip") / "clip.wav", say("four two seven"))


@pytest.fixture(scope="module")
def tab(clip):
    """One tab for all tests, as loading Plotly is most of their cost."""
    command = [*THINWIRE, "explore", clip, "--graph", "thesis"]
    with chromium() as browser, subprocess.Popen(command, stderr=subprocess.PIPE) as server:
        try:
            url = server.stderr.readline().decode().removeprefix("listening on ").strip()
            assert url.startswith("http://127.0.0.1:")
            tab, faults = browser.new_page(viewport={"width": 1280, "height": 900}), []
            tab.set_default_timeout(PATIENCE_MS)
            expect.set_options(timeout=PATIENCE_MS)
            tab.on("pageerror", faults.append)
            tab.on("console", lambda line: "Security Policy" in line.text and faults.append(line))
            tab.on("request", lambda r: r.url.startswith((url, "blob:")) or faults.append(r.url))
            tab.goto(url)
            yield tab
        finally:
            server.send_signal(signal.SIGINT)
        assert not faults
        log = server.stderr.read().decode()
        assert "Traceback" not in log, log
        assert server.wait() == 0


@pytest.fixture
def page(tab, clip):
    settle(tab)
    if tab.inner_text("#clip-name") != clip.name:
        tab.set_input_files("#file", clip)
        expect(tab.locator("#clip-name")).to_have_text(clip.name)
    for side in "ab":
        tab.select_option(f".{side} .graph", "thesis")
    settle(tab)
    return tab


def settle(page):
    expect(page.locator(".side[aria-busy=false]")).to_have_count(2)


def test_the_sliders_erase_frames_and_the_yaml_gives_the_words_shown(page, clip, tmp_path):
    expect(page.locator(".lane.a .sent")).to_have_count(3)
    expect(page.locator(".lane .erased")).to_have_count(0)
    expect(page.locator(".a .payload")).to_have_text("400")
    page.fill(".a .loss", "40")
    page.fill(".a .ber", "21")
    settle(page)
    erased = page.locator(".lane.a .erased").count()
    assert erased > 10
    expect(page.locator(".erased-count")).to_contain_text([f"{erased} of"] * 2)
    with page.expect_download() as download:
        page.click(".a .download")
    download.value.save_as(saved := tmp_path / download.value.suggested_filename)
    assert "channel.ber: 0.01" in saved.read_text()
    words = [result.text or "rejected" for result in thinwire.load(saved).recognize(clip)]
    assert page.locator(".a .words span").all_inner_texts() == words


def test_controls_follow_the_parameters_types_and_change_one_side(page):
    page.click(".b .stages >> text=endpointer")
    expect(page.locator(".b [name=mode] option")).to_have_text(["live", "rabiner_sambur"])
    expect(page.locator(".b [name=zero_crossings]")).to_have_attribute("type", "checkbox")
    expect(page.locator(".b [name=pause_ms]")).to_have_attribute("max", "10000")
    page.fill(".b [name=pause_ms]", "2000")
    page.keyboard.press("Enter")
    expect(page.locator(".lane.b .sent")).to_have_count(1)
    expect(page.locator(".lane.a .sent")).to_have_count(3)
    page.click(".b .stages >> text=channel")
    expect(page.locator(".b [name=pattern]")).to_be_disabled()
    page.click(".b .stages >> text=plp")
    page.fill(".b [name=order]", "8")
    page.keyboard.press("Enter")
    expect(page.locator(".b .notice")).to_contain_text("the model does not fit")


def test_picking_a_frame_and_playing_a_selection(page):
    page.locator("#timeline").scroll_into_view_if_needed()
    box = page.locator(".overlay").bounding_box()
    seconds = float(page.inner_text("#clip-facts").split()[0])

    def point(time_s):
        return box["x"] + box["width"] * time_s / seconds, box["y"] + 40

    page.mouse.click(*point(2.2))
    expect(page.locator("#frame-time")).to_have_text(re.compile(r"at 2\.(19|20|21) s"))
    expect(page.locator("#spectra-plot .legendtext")).to_contain_text(["FFT", "LP", "PLP"])
    page.mouse.move(*point(1))
    page.mouse.down()
    page.mouse.move(*point(1.5))
    page.mouse.up()
    page.evaluate(
        """() => {
          const start = AudioBufferSourceNode.prototype.start;
          AudioBufferSourceNode.prototype.start = function (...when) {
            window.played = when;
            start.apply(this, when);
          };
        }"""
    )
    page.click("#play-selection")
    assert page.evaluate("played") == pytest.approx([0, 1, 0.5], abs=0.02)
    page.click("#zoom")
    expect(page.locator("#timeline-plot .xtick")).to_contain_text(["1.2 s"])
    page.locator("#timeline").click(position={"x": 52 + box["width"] / 2, "y": 40})
    expect(page.locator("#frame-time")).to_have_text(re.compile(r"at 1\.2[456] s"))
    page.click("text=Show all")


def test_names_are_shown_as_text_and_a_bad_file_is_explained(page):
    name = "<img src=x><b>录音.wav"
    page.set_input_files("#file", {"name": name, "mimeType": "audio/wav", "buffer": b"words"})
    expect(page.locator("#notice")).to_contain_text(f"{name}: not audio")
    data = encoded(say("two"), 44100, "FLAC")
    page.set_input_files("#file", {"name": name, "mimeType": "audio/wav", "buffer": data})
    expect(page.locator("#clip-name")).to_have_text(name)
    expect(page.locator(".lane.a .sent")).to_have_count(1)
    expect(page.locator("#notice")).to_be_hidden()
    assert page.locator("img").count() == 0


def test_recording_a_clip(page):
    # Listen in on the fake microphone, so as to stop only once it has given half a second.
    page.evaluate(
        """() => {
          const start = MediaRecorder.prototype.start;
          MediaRecorder.prototype.start = function () {
            start.call(this);
            const twin = new MediaRecorder(this.stream);
            let pieces = 0;
            window.heard = new Promise((done) => {
              twin.ondataavailable = () => ++pieces > 5 && done();
            });
            start.call(twin, 100);
          };
        }"""
    )
    page.click("#record")
    expect(page.locator("#record")).to_have_text("Stop recording")
    page.evaluate("heard")
    page.click("#record")
    expect(page.locator("#clip-name")).to_have_text("recording")
    expect(page.locator("#clip-facts")).to_contain_text("48 kHz")


def test_dictation_is_shown_and_played(page):
    expect(page.locator(".a .listen")).to_be_hidden()
    page.select_option(".a .graph", "dictation")
    settle(page)
    expect(page.locator(".a .payload")).to_have_text("400")
    with page.expect_response(re.compile(r"/playback\b")) as playback:
        page.click(".a .listen")
    assert playback.value.headers["content-type"] == "audio/wav"


def test_words_do_not_overprint_at_a_phones_width(page):
    data = encoded(say("seven zero seven " * 8, pause_s=0.5), 8000, "FLAC")
    page.set_input_files("#file", {"name": "long.flac", "mimeType": "audio/flac", "buffer": data})
    expect(page.locator(".lane.a .sent")).to_have_count(24)
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function(
        """() => {
          const boxes = [...document.querySelectorAll(".lane.a .track span")]
            .filter((label) => label.style.visibility !== "hidden")
            .map((label) => {
              const text = document.createRange();
              text.selectNodeContents(label);
              return text.getBoundingClientRect();
            });
          return boxes.length > 1 && boxes.slice(1).every((box, n) => box.left >= boxes[n].right);
        }"""
    )
    page.set_viewport_size({"width": 1280, "height": 900})
