import json
import subprocess
import time
from types import SimpleNamespace

import pytest
import soundfile

import thinwire
from tests.release.public import CLIPS, SAID, THINWIRE, run, write_speech
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.scoring.datagram_link import DatagramLink
from thinwire.lab.scoring.evaluation import evaluate


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    return write_speech(tmp_path_factory.mktemp("messaging") / "speech.wav", SAID)


def encode(speech, graph=None, step=160, **options):
    samples, rate_hz = soundfile.read(speech, dtype="int16")
    encoder = thinwire.Encoder(graph, rate_hz=rate_hz, **options)
    pieces = [encoder.push(samples[at : at + step]) for at in range(0, len(samples), step)]
    return [datagram for piece in pieces for datagram in piece] + encoder.finish()


def decode(datagrams, **options):
    decoder = thinwire.Decoder(**options)
    return [
        result for datagram in datagrams for result in decoder.push(datagram)
    ] + decoder.finish()


def words(results):
    return " ".join(result.text for result in results)


@pytest.mark.parametrize(("mtu", "bit_rate"), [(11, 400), (11, 1600), (51, 800), (200, 400)])
def test_samples_to_datagrams_to_words(speech, mtu, bit_rate):
    datagrams = encode(speech, mtu=mtu, bit_rate=bit_rate)
    assert max(map(len, datagrams)) <= mtu
    assert datagrams == encode(speech, step=100_000, mtu=mtu, bit_rate=bit_rate)
    assert words(decode(datagrams)) == SAID


def test_a_relay_thins_all_of_the_datagrams_or_some(speech):
    datagrams = encode(speech, bit_rate=1600, mtu=30)
    thinner = [thinwire.thin(datagram, 800) for datagram in datagrams]
    assert sum(map(len, thinner)) < 0.6 * sum(map(len, datagrams))
    assert words(decode(thinner)) == SAID
    assert (
        words(decode([pair[n % 2] for n, pair in enumerate(zip(datagrams, thinner, strict=True))]))
        == SAID
    )
    assert thinwire.thin(b"hello", 200) == b"hello"


def test_a_codec_without_a_name_finds_its_shipped_graph(speech):
    expected = words(thinwire.load("thesis").recognize(speech))
    assert words(decode(encode(speech, "thesis"))) == expected


def test_a_custom_codec_is_read_only_by_its_own_graph(speech):
    settings = {"plp.warp": 1.05}
    datagrams, decoder = encode(speech, settings=settings), thinwire.Decoder("digits")
    assert words(decode(datagrams, settings=settings)) == SAID
    assert not any(map(decoder.push, datagrams)) and decoder.dropped == len(datagrams)


def test_poll_gives_up_on_a_lost_datagram_and_names_the_sender(speech):
    decoder = thinwire.Decoder(wait_s=0.01)
    assert not decoder.push(encode(speech, mtu=11)[0], sender="N0CALL")
    time.sleep(0.02)
    (result,) = decoder.poll()
    assert result.sender == "N0CALL" and result.lost > 0


def test_an_encoder_goes_on_after_the_button_is_let_go():
    samples, rate_hz = soundfile.read(CLIPS / "seven" / "rms.flac")
    encoder = thinwire.Encoder(rate_hz=rate_hz)
    datagrams = [m for _ in range(2) for m in encoder.push(samples) + encoder.finish()]
    assert words(decode(datagrams)) == "seven seven"


def test_hex_lines_through_the_command_line_with_a_lost_last_line_on_an_open_pipe(speech):
    lines = run("encode", speech, "--mtu", 11, "--hex", "-o", "-").split()
    assert lines == [datagram.hex() for datagram in encode(speech, mtu=11)]
    command = [*THINWIRE, "recognize", "-", "--json", "--wait", "0.5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write("\r".join([*lines[:-1], ""]).upper().encode())
        process.stdin.flush()
        results = [json.loads(process.stdout.readline()) for _ in range(3)]
    assert [result["text"] for result in results] == SAID.split()
    assert [result["lost"] > 0 for result in results] == [False, False, True]


def test_hex_of_another_codec_is_refused_by_name(speech, tmp_path):
    (tmp_path / "a.hex").write_text("\n".join(datagram.hex() for datagram in encode(speech)))
    with pytest.raises(thinwire.ThinwireError, match="the codec digits-1, but thesis reads"):
        thinwire.load("thesis").recognize(tmp_path / "a.hex")


def test_evaluation_loses_whole_datagrams():
    recordings = [item for item in read_manifest(CLIPS) if item.words == ("seven",)]
    clean = evaluate(load_plan(), recordings, link=DatagramLink(51))
    assert clean["transcripts"] == evaluate(load_plan(), recordings)["transcripts"]
    assert 430 < clean["wire_bit_rate"] < 500
    dead = evaluate(load_plan(settings={"channel.loss": 1}), recordings, link=DatagramLink(51))
    assert dead["deletions"] == len(recordings)


def test_a_late_part_or_copy_is_never_a_second_result(speech, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: clock.now_s, now_s=0)
    monkeypatch.setattr("thinwire.graphs.runtime.messaging.time", clock)
    (first, late, *rest), decoder = encode(speech, mtu=20), thinwire.Decoder()
    results = []
    for clock.now_s, datagrams in ((0, [first, *rest]), (62, [late]), (7200, [first, late, *rest])):
        results += [result for datagram in datagrams for result in decoder.push(datagram)]
    assert len({result.id for result in results}) == len(results) == len(SAID.split())
    assert (decoder.finish(), decoder.late, results[0].lost > 0) == ([], 1, True)
