"""KISS over a pseudo-terminal and over TCP, with lines that break and return."""

import os
import socket

import pytest

from tests.support.network import (
    listening,
    send_codes,
    serving_datagrams,
    toy_plan,
    until,
    words_of_codes,
)
from tests.support.radio import null_modem, plugged_in, unused_port
from tests.support.speech import say
from thinwire.stages.errors import LinkError
from thinwire.transports.carriers.kiss_frames import kiss_frame, ui_frame
from thinwire.transports.endpoints import Remote
from thinwire.transports.security import Security

OPEN, SPEECH = Security(insecure=True), say("four two")


@pytest.mark.parametrize("calls", [("", ""), ("?call=N0CALL", "?call=k1a-7&baud=115200")])
def test_speech_crosses_a_serial_line_and_its_words_come_back(tmp_path, calls):
    plan, keyed = toy_plan(), Security(shared=bytes(16))
    with (
        null_modem(tmp_path / "a", tmp_path / "b"),
        serving_datagrams(plan, url=f"serial://{tmp_path}/a{calls[0]}", security=keyed) as server,
    ):
        heard = send_codes(plan, f"serial://{tmp_path}/b{calls[1]}", SPEECH, keyed, pace=1e5)
    assert [result.text for result in heard] == words_of_codes(plan, SPEECH)
    (sender,) = {result.sender for result in server.shown}
    assert sender == "K1A-7" if calls[1] else int(sender, 16)


def test_a_device_that_is_unplugged_and_returns_costs_one_line_and_no_message(tmp_path, caplog):
    device, unplugged = tmp_path / "tnc", plugged_in(tmp_path / "tnc")
    far = unplugged.__enter__()
    with listening(f"serial://{device}", OPEN) as carrier:
        os.write(far, kiss_frame(b"before") + kiss_frame(b"cut short")[:5])
        until(lambda: carrier._inbox)
        unplugged.__exit__(None, None, None)
        until(lambda: "No such file" in carrier.failure)
        carrier.send(b"meanwhile")
        with plugged_in(device) as far:
            until(lambda: not carrier.backlog_bytes)
            assert os.read(far, 100) == kiss_frame(b"meanwhile")
            os.write(far, kiss_frame(b"after"))
            until(lambda: len(carrier._inbox) == 2)
            assert carrier.receive() == [(None, b"before"), (None, b"after")]
            assert len(caplog.messages) == 1


def test_a_tnc_that_drops_is_reconnected_and_only_frames_for_us_are_taken():
    with socket.create_server(("127.0.0.1", 0)) as tnc:
        url = f"kiss+tcp://127.0.0.1:{tnc.getsockname()[1]}?call=N0CALL"
        with listening(url, OPEN) as carrier:
            tnc.accept()[0].close()
            with tnc.accept()[0] as line:
                frames = [ui_frame("K1A", to, to.encode()) for to in ("APRS", "N0CALL-1", "N0CALL")]
                line.sendall(b"".join(map(kiss_frame, [b"not AX.25", *frames])))
                assert until(carrier.receive) == [("K1A", b"N0CALL")]
                assert carrier.dropped == {"foreign": 3}


def test_a_tnc_that_is_absent_or_stays_away_is_an_error(tmp_path):
    for url in (f"kiss+tcp://127.0.0.1:{unused_port()}", f"serial://{tmp_path}/absent"):
        with pytest.raises(LinkError, match=r"cannot open .*(refused|No such file)"):
            Remote(url).connect()

    def speech_once_unplugged():
        unplugged.__exit__(None, None, None)
        yield SPEECH

    (unplugged := plugged_in(tmp_path / "tnc")).__enter__()
    with pytest.raises(LinkError, match=r"could not send to .* for 0.3 s"):
        send_codes(toy_plan(), f"serial://{tmp_path}/tnc", speech_once_unplugged(), timeout_s=0.3)
