"""`thinwire talk` and `thinwire station` as processes, on bad links."""

import os
import select
import socket
import threading
import time
from contextlib import ExitStack, contextmanager
from heapq import heappop, heappush
from random import Random
from types import SimpleNamespace

from tests.support.commands import thinwire
from tests.support.network import ANY_UDP_PORT, Process, until
from tests.support.radio import namespace, two_dire_wolves
from tests.support.speech import say, write_wav
from tests.support.station import recognized
from thinwire.cli.demonstration import SENTENCE_CLIP
from thinwire.cli.main import run
from thinwire.station.records import ReplyState
from thinwire.station.store import Store

WORDS = ["one", "two", "three", "four"]


@contextmanager
def rough_link(station_url, seed=0):
    """A relay on loopback that loses 30 % each way, copies a fifth and holds a fifth back.

    Once `allowed` more datagrams have come from the sender, it passes nothing in either direction.
    """
    station, random = ("127.0.0.1", int(station_url.rpartition(":")[2])), Random(seed)
    link = SimpleNamespace(allowed=0, open=True)

    def relay():
        sender, held = None, []
        while link.open:
            while held and held[0][0] <= time.monotonic():
                both.sendto(*heappop(held)[1:])
            if not select.select([both], [], [], 0.01)[0]:
                continue
            data, source = both.recvfrom(2048)
            if link.allowed <= 0:
                continue
            if source != station:
                sender, link.allowed = source, link.allowed - 1
            if random.random() >= 0.3:
                for _ in range(1 + (random.random() < 0.2)):
                    due_at = time.monotonic() + random.random() * (random.random() < 0.2)
                    heappush(held, (due_at, data, sender if source == station else station))

    with socket.socket(type=socket.SOCK_DGRAM) as both:
        both.bind(("127.0.0.1", 0))
        link.url = f"udp://127.0.0.1:{both.getsockname()[1]}"
        (thread := threading.Thread(target=relay, daemon=True)).start()
        try:
            yield link
        finally:
            link.open = False
            thread.join()


def delivered(store):
    return all(reply.state is ReplyState.DELIVERED for reply in store.replies())


def test_each_message_and_reply_arrives_once_though_both_ends_are_killed(tmp_path):
    team, own, folder = tmp_path / "team.key_shared", tmp_path / "ann.key_sender", tmp_path / "base"
    assert run(["keygen", str(tmp_path / "team"), "--shared"]) == 0
    assert run(["keygen", str(tmp_path / "ann"), "--from", str(team), "--id", "7"]) == 0
    files = [write_wav(tmp_path / f"{w}.wav", say(f"{w} nine", pause_s=0.15)) for w in WORDS]
    texts = ["wait at the bridge, " * 5 + "over", "go", "stop"]
    with ExitStack() as stack:

        def start_station(url):
            return stack.enter_context(
                Process("station", folder, "--bind", url, "--key", team, "--encrypt")
            )

        def start_talk(*arguments):
            options = "--key", own, "--encrypt", "--outbox", tmp_path / "out", "--graph", "digits"
            talks.append(Process("talk", *arguments, "--connect", link.url, *options))
            return stack.enter_context(talks[-1])

        def kill_after(datagrams, process):
            link.allowed = datagrams
            until(lambda: link.allowed <= 0)
            process.popen.kill()
            process.wait()

        station, talks = start_station(ANY_UDP_PORT), []
        link = stack.enter_context(rough_link(station.url))
        store = stack.enter_context(Store(folder))
        talk = start_talk(*files)
        until(lambda: sum("in the outbox" in line for line in talk.log) == len(files))
        kill_after(5, talk)
        talk = start_talk("--mtu", 30)  # The messages were cut for 51 bytes.
        kill_after(6, station)
        assert start_station(station.url).url == station.url
        link.allowed = 1000
        until(lambda: len(list(store.entries())) > 1)
        talk.popen.kill()
        talk.wait()
        for text in texts:
            store.add_reply("7", text)
        talk = start_talk()
        until(lambda: talk.output)
        talk.popen.kill()
        talk.wait()
        talk = start_talk()
        until(lambda: delivered(store))
        talk.popen.stdin.close()
        assert talk.wait() == 0, talk.log
        until(lambda: not any(entry.lost for entry in recognized(store, len(WORDS))))
        entries = [(entry.sender, entry.text) for entry in store.entries()]
    assert entries == [("7", f"{word} nine") for word in WORDS]
    # A reply that was being printed at the moment of a kill is shown in a warning.
    printed = [line for talk in talks for line in talk.output]
    in_doubt = [line.partition("seen this reply already: ")[2] for line in talk.log]
    assert printed == [text for text in texts if text in printed or text not in in_doubt]


def test_a_sentence_and_its_reply_cross_two_dire_wolves(tmp_path):
    bind, connect = "kiss+tcp://127.0.0.1:8001?call=N0CALL-1", "kiss+tcp://127.0.0.1:8002?call=K1A"
    thinwire("keygen", tmp_path / "team", "--shared")
    key, folder = ["--key", tmp_path / "team.key_shared"], tmp_path / "base"
    with (
        namespace() as inside,
        two_dire_wolves(tmp_path, inside),
        Process("station", folder, "--bind", bind, *key, inside=inside) as station,
    ):
        assert station.url == bind
        home = {**os.environ, "XDG_STATE_HOME": str(tmp_path / "state")}
        with Store(folder) as store:
            store.name_sender("7", "Ann")
            store.add_reply("7", "understood")
            arguments = SENTENCE_CLIP, "--connect", connect, "--id", 7, *key
            with Process("talk", *arguments, inside=inside, env=home) as talk:
                assert talk.wait() == 0, talk.log
            (entry,) = store.entries()
            assert (entry.sender, entry.codec, entry.lost) == ("7", "voice-2", 0)
            assert entry.duration_s > 2 and talk.output == ["understood"] and delivered(store)
    # These are the modems' own readings of the frames that they demodulated.
    assert b"K1A>THNWIR:" in (tmp_path / "modem1" / "log").read_bytes()
    assert b"N0CALL-1>K1A:" in (tmp_path / "modem2" / "log").read_bytes()
