"""`thinwire station` as a process."""

import json
import re
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from tests.support.commands import thinwire
from tests.support.network import ANY_UDP_PORT, Process, until
from tests.support.station import Field, parts_of, recognized, socket_to
from thinwire.station.store import Store

WORDS = ["one", "two", "three", "four", "five", "six", "seven", "eight"]


def test_what_was_acknowledged_survives_a_kill_and_is_shown_once(tmp_path):
    folder, messages = tmp_path / "base", [parts_of(f"{word} nine") for word in WORDS]
    with (
        Process("station", folder, "--bind", ANY_UDP_PORT, "--bind", ANY_UDP_PORT) as first,
        socket_to(first.url) as carrier,
    ):
        field = Field(carrier, loss=0.3)
        for parts in messages:
            field.sender.submit(parts)
        field.run_until(lambda: len(field.sender.messages) <= len(WORDS) // 2)
        until(lambda: sum("listening on udp://" in line for line in first.log) == 2)
        first.popen.kill()
        first.popen.wait()
        with Process("station", folder, "--bind", first.url) as second, Store(folder) as store:
            field.send()
            assert "another station is running" in thinwire("station", folder, status=1).stderr
            until(lambda: not any(entry.lost for entry in recognized(store, len(WORDS))))
            second.popen.terminate()
            assert second.wait() == 0
    entries = map(json.loads, thinwire("inbox", folder, "--json").stdout.splitlines())
    shown = [(entry["sender"], entry["text"], entry["lost"]) for entry in entries]
    assert shown == [("7", f"{word} nine", 0) for word in WORDS]


def test_bad_options_get_one_line(tmp_path):
    (file := tmp_path / "file").touch()
    for arguments, why in [
        ([file], "cannot make the folder"),
        ([tmp_path, "--bind", "nowhere"], "not an address"),
        ([tmp_path, "--mtu", "20"], "--mtu must be at least"),
    ]:
        (line,) = thinwire("station", *arguments, status=1).stderr.splitlines()
        assert why in line


def test_the_demo_fills_its_page_and_its_senders_take_replies():
    with Process("demo", "--station") as demo:
        page_url, folder = demo.logged("page at "), demo.logged("The log is in ").split(" until")[0]
        thinwire("reply", folder, "north team", "Stay there.")
        for event in (r"reply +North team +Stay there\.", r"(heard|revised) +North team +\w"):
            until(lambda: any(re.match(event, line) for line in demo.output))  # noqa: B023
        with Store(Path(folder)) as store:
            until(lambda: all(sender.last_heard for sender in store.senders()))
            thinwire("reply", folder, "all", "Come home.")
            until(lambda: store.replies()[0].state == "delivered")
            assert store.replies()[0].one_way == {"3"}
        with build_opener(ProxyHandler({})).open(f"{page_url}/api/entries/1.wav") as sound:
            assert sound.read(4) == b"RIFF"
        demo.popen.terminate()
        assert demo.wait() == 0
    assert not Path(folder).exists()
