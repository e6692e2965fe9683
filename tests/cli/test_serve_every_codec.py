"""A server that was given no graph reads every shipped codec."""

import base64
import json
import os
import re
import shlex
import shutil
import threading

import pytest

from benchmarks.c_library.builds import build, messages_in, output_of
from tests.support.c_handset import RATE, SPEECH, hush, scene
from tests.support.commands import thinwire
from tests.support.network import ANY_PORT, ANY_UDP_PORT, Process, send, serving, until
from tests.support.radio import mosquitto, mqtt_client, unused_port
from tests.support.speech import ROOT
from thinwire.cli.demonstration import SENTENCE, SENTENCE_CLIP
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.errors import InputError, ModelError
from thinwire.stages.recognition.whisper import whisper

DIGITS_CLIP = SENTENCE_CLIP.with_name("demo.flac")
GUIDE = (ROOT / "docs/set-up-a-link.md").read_text().split("## LoRaWAN")[1].split("\n## ")[0]
SMALLEST_UPLINK_BYTES, MAC_ANSWER_BYTES = 51, 15


def is_the_sentence(text):
    said, heard = (set(re.findall(r"\w+", each.lower())) for each in (SENTENCE, text))
    return len(said & heard) >= len(said) / 2


def urls_of(server, count):
    def look():
        urls = [line.split("listening on ")[1] for line in server.log if "listening on " in line]
        return len(urls) == count and urls

    assert server.url
    return until(look)


@pytest.mark.skipif(not shutil.which("mosquitto"), reason="mosquitto is absent")
def test_the_lorawan_guide_hears_the_c_handset_and_sessions_are_read_too(tmp_path):
    encoder, port = build(tmp_path, CFLAGS="-O1"), unused_port()
    flags = re.search(r"thinwire-encode (.*) <", GUIDE)[1].split()
    command = shlex.split(re.search(r"thinwire (serve .*mqtt://127.*)", GUIDE)[1])
    command[-1] = command[-1].replace("127.0.0.1", f"127.0.0.1:{port}")
    with (
        mosquitto(tmp_path, port),
        mqtt_client(port, "nothing") as network,
        Process(*command, "--bind", ANY_PORT) as server,
    ):
        _, session_url = urls_of(server, 2)
        for device, more in ("01", []), ("02", ["--codec", "voice-1"]):
            raw = scene(hush(0.5), SPEECH, hush(1))
            for count, data in enumerate(messages_in(output_of(encoder, *flags, *more, data=raw))):
                assert len(data) <= SMALLEST_UPLINK_BYTES - MAC_ANSWER_BYTES
                uplink = {"deviceInfo": {"devEui": device}, "fCnt": count, "fPort": 7}
                uplink["data"] = base64.b64encode(data).decode()
                network.publish(f"application/a/device/{device}/event/up", json.dumps(uplink), 1)
        until(lambda: len(server.output) == 2)
        heard = {result["sender"]: result["text"] for result in map(json.loads, server.output)}
        assert sorted(heard) == ["01", "02"]
        assert all(map(is_the_sentence, heard.values()))
        sent = thinwire("send", SENTENCE_CLIP, "--graph", "voice", "--connect", session_url)
        assert is_the_sentence(sent.stdout)


def test_a_missing_extra_is_named_and_digits_go_on(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['ctranslate2'] = None\n")
    paths = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    binds = "--bind", ANY_PORT, "--bind", ANY_UDP_PORT
    with Process("serve", *binds, env={**os.environ, "PYTHONPATH": paths}) as server:
        for url in urls_of(server, 2):
            refused = thinwire(
                "send", SENTENCE_CLIP, "--graph", "dictation", "--connect", url, status=1
            )
            assert "install Thinwire's 'whisper' extra" in refused.stderr
            heard = thinwire("send", DIGITS_CLIP, "--connect", url).stdout
            assert heard.split() == ["four", "one", "six", "three"]
        until(lambda: sum("'whisper' extra" in line for line in server.log) == 2)


def test_whisper_is_not_loaded_on_the_thread_that_reads_the_link(monkeypatch):
    def load(model):
        raise ModelError(f"loaded on {threading.current_thread().name}")

    monkeypatch.setattr(whisper, "load_transcriber", load)
    plan = load_plan("dictation")
    with serving(plan) as server, pytest.raises(InputError, match="loaded on ThreadPoolExecutor"):
        send(plan, server.url, SPEECH, rate_hz=RATE)
