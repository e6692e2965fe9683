import socket
import sys
import threading

import numpy as np
import pytest
import yaml

pytest.importorskip("flask")
pytest.importorskip("plotly")

import thinwire
from tests.support.recordings import encoded
from tests.support.speech import RATE, say, write_wav
from thinwire.cli.commands.explore import command
from thinwire.explorer.app import create_app
from thinwire.explorer.catalogue import Choice, catalogue
from thinwire.explorer.clips import MAX_UPLOAD_BYTES, Clips
from thinwire.explorer.serving import bind
from thinwire.graphs.loading.shipped import shipped_graphs, shipped_models
from thinwire.stages.errors import LinkError, ThinwireError
from thinwire.stages.io.sources import open_audio


class Page:
    """The requests that the page makes."""

    def __init__(self, path, given):
        clips = Clips()
        self.path, self.app = path, create_app(catalogue(given), clips, clips.add(open_audio(path)))
        self.client = self.app.test_client()
        start = self.client.get("/api/start").json
        self.graph, self.clip = start["graphs"][0], f"/api/clips/{start['clip']['id']}"

    def run(self, changes=None, graph=None, status=200):
        query = {"graph": graph or self.graph, "changes": changes or {}}
        answer = self.client.post(f"{self.clip}/run", json=query)
        assert answer.status_code == status, answer.text
        return answer.json

    def upload(self, data, name="clip.wav"):
        return self.client.post("/api/clips", query_string={"name": name}, data=data)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = write_wav(tmp_path_factory.mktemp("clip") / "clip.wav", say("four two seven"))
    return Page(path, Choice("thesis"))


def assert_yaml_gives_the_same(report, page, folder):
    (folder / "saved.yaml").write_text(report["yaml"], encoding="utf-8")
    results = thinwire.load(folder / "saved.yaml").recognize(page.path)
    assert results
    assert [(r.text, r.start, r.confidence) for r in results] == [
        (" ".join(word["text"] for word in r["words"]), r["start"], r["confidence"])
        for r in report["results"]
    ]


def test_a_clean_link_erases_nothing(page):
    report = page.run()
    assert len(report["utterances"]) == len(report["results"]) == 3
    assert report["payload_bit_rate"] == 400 < report["wire_bit_rate"]
    assert report["link"]["erased"] == report["link"]["damaged"] == []
    assert report["link"]["frames"] == round(50 * report["speech_seconds"])


def test_erased_frames_lie_within_the_utterances(page):
    report = page.run({"channel.loss": 0.3, "channel.unit": "frame"})
    erased = report["link"]["erased"]
    assert len(erased) / report["link"]["frames"] == pytest.approx(0.3, abs=0.15)
    assert all(any(start <= t < end for start, end in report["utterances"]) for t in erased)


def test_utterances_that_never_arrive_count_as_erased(page):
    report = page.run({"channel.loss": 1})
    assert len(report["link"]["erased"]) == report["link"]["frames"] > 0
    assert report["results"] == []


def test_the_yaml_gives_the_same_words(page, tmp_path):
    changes = {
        "channel.loss": 0.2,
        "channel.ber": 1e-5,
        "channel.bandwidth": None,
        "dtw.words": ["four", "two", "oh"],
        "concealer.method": "repeat",
        "resampler.enabled": False,
    }
    assert_yaml_gives_the_same(page.run(changes), page, tmp_path)


def test_the_yaml_keeps_the_command_lines_graph_model_and_settings(page, tmp_path, monkeypatch):
    (tmp_path / "mine.yaml").write_text("version: 1\nextends: thesis\nmodel:\n")
    (tmp_path / "mine.model").write_bytes(shipped_models()["thesis"].read_bytes())
    monkeypatch.chdir(tmp_path)
    mine = Page(page.path, Choice("mine.yaml", "mine.model", {"channel.loss": "0.3"}))
    report = mine.run({"channel.seed": 5})
    assert report["link"]["erased"]
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert_yaml_gives_the_same(report, mine, tmp_path / "elsewhere")


def test_settings_that_leave_the_model_behind_still_show_features(page):
    report = page.run({"plp.order": 8})
    assert report["misfit"].startswith("vq_encoder: the model does not fit")
    assert report["results"] is None
    assert len(report["picture"]["pieces"][0]["z"]) == 8
    assert yaml.safe_load(report["yaml"])["model"] is None


def test_a_bad_value_is_named(page):
    assert page.run({"plp.order": "x"}, status=400)["error"].startswith("plp.order: should be")


def test_settings_that_would_fill_the_memory_are_refused(page):
    changes = {"resampler.rate": 192_000, "framer.length_ms": 250, "framer.step_ms": 1}
    assert "too much data" in page.run(changes | {"resampler.enabled": True}, "plp", 400)["error"]


@pytest.mark.parametrize("graph", shipped_graphs())
def test_every_shipped_graph_has_controls_and_a_picture(page, graph):
    stages = page.client.get("/api/stages", query_string={"graph": graph}).json
    unchanged = {
        f"{stage['id']}.{parameter['name']}": parameter["value"]
        for stage in stages
        for parameter in stage["parameters"]
        if not parameter["fixed"]
    }
    report = page.run(unchanged, graph)
    assert not report["misfit"]
    assert report["picture"]["pieces"]


def test_the_page_cannot_name_a_file(page, tmp_path):
    (tmp_path / "mine.yaml").write_text("version: 1\nextends: thesis\n")
    assert "no graph called" in page.run({}, str(tmp_path / "mine.yaml"), status=400)["error"]
    assert "names a file" in page.run({"channel.pattern": str(page.path)}, status=400)["error"]
    assert "no parameter" in page.run({"model": str(page.path)}, status=400)["error"]
    assert page.client.get("/static/../app.py").status_code == 404


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.test"},
        {"Host": "localhost.other.test"},
        {"Origin": "http://other.test"},
        {"Origin": "http://localhost:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
    ids=str,
)
def test_requests_of_other_sites_are_refused(page, headers):
    assert page.client.get("/api/start", headers=headers).status_code == 403
    assert page.client.post("/api/clips", data=b"x", headers=headers).status_code == 403


def test_uploads_have_limits_and_say_what_is_wrong(page):
    assert page.upload(bytes(MAX_UPLOAD_BYTES + 1)).json == {
        "error": "larger than the limit of 32 MB"
    }
    assert page.upload(b"").json == {"error": "clip.wav: it is empty"}
    assert page.upload(b"text", "../a.txt").json["error"].startswith("../a.txt: not audio")
    assert "shorter than 50 ms" in page.upload(encoded(np.zeros(9))).json["error"]
    long = page.upload(encoded(np.zeros(70 * RATE), format="FLAC")).json
    assert (long["seconds"], long["notes"]) == (60, ["clip.wav: only the first 60 s are used"])


@pytest.mark.parametrize("amplitude", [0.5, 0])
def test_the_spectra_of_a_tone_peak_at_its_frequency(page, amplitude):
    tone = amplitude * np.sin(2 * np.pi * 1000 * np.arange(RATE) / RATE)
    clip = f"/api/clips/{page.upload(encoded(tone, 44100)).json['id']}"
    spectra = page.client.get(f"{clip}/spectra?time=0.5&length_ms=30&lp_order=10&plp_order=8").json
    picture = page.client.get(f"{clip}/spectrogram?start=0.2&end=0.8").json
    assert np.isfinite([spectra[name] for name in ("fft", "lp", "plp")]).all()
    if amplitude:
        for name in ("fft", "lp", "plp"):
            assert np.argmax(spectra[name]) * spectra["step_hz"] == pytest.approx(1000, abs=60)
        assert (np.argmax(picture["db"], axis=0) * picture["step_hz"] == 1000).all()
    else:
        assert np.max(picture["db"]) <= -60


def test_it_listens_on_loopback_and_names_a_port_that_is_taken(page):
    server = bind(page.app, 0)
    assert (server.socket.family, server.socket.getsockname()[0]) == (socket.AF_INET, "127.0.0.1")
    with pytest.raises(LinkError, match=f"port {server.port}: Address already in use"):
        bind(page.app, server.port)
    server.server_close()


def test_stopping_waits_for_a_request_but_not_for_an_idle_connection():
    stop, answered = threading.Event(), []

    def slow_app(environ, start_response):
        stop.set()
        environ["werkzeug.socket"].recv(1)  # until the server hangs up, which it does to stop
        start_response("200 OK", [])
        answered.append(environ["PATH_INFO"])
        return [b""]

    server = bind(slow_app, 0)
    address = ("127.0.0.1", server.port)
    with socket.create_connection(address) as idle, socket.create_connection(address) as busy:
        busy.sendall(b"GET /slow HTTP/1.0\r\n\r\n")
        server.serve_until(stop)
        assert answered == ["/slow"]
        assert idle.recv(1) == b""


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(ThinwireError, match="Thinwire's 'explore' extra"):
        command()
