"""Real software to stand between two ends: a broker, serial lines, modems and networks."""

import os
import select
import socket
import subprocess
import threading
import tty
from contextlib import ExitStack, contextmanager, suppress

from tests.support.network import until, unused_url
from tests.support.speech import ROOT


@contextmanager
def started(*command, **options):
    """A process that does not outlive the block."""
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


def unused_port():
    return int(unused_url().rpartition(":")[2])


@contextmanager
def mosquitto(folder, port, *settings):
    """A broker on loopback. Without settings it lets anyone in."""
    lines = ["user root", f"listener {port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
    (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    with started("mosquitto", "-c", folder / "mosquitto.conf", stderr=subprocess.DEVNULL):
        until(lambda: is_listening(port))
        yield f"mqtt://127.0.0.1:{port}"


@contextmanager
def documented_balancer(folder, *urls):
    """HAProxy with the manual's file, listening on the first address and passing to the others."""
    text = (ROOT / "docs/distributed.md").read_text().split("```haproxy\n")[1].split("```")[0]
    for port, url in zip((5577, 5581, 5582), urls, strict=True):
        text = text.replace(f"127.0.0.1:{port} ", f"{url.removeprefix('tcp://')} ")
    (folder / "haproxy.cfg").write_text(text)
    with started("haproxy", "-db", "-q", "-f", folder / "haproxy.cfg"):
        yield


@contextmanager
def mqtt_client(port, subscription):
    """A plain paho client, with what it has heard as (topic, payload) in `heard`."""
    import paho.mqtt.client as mqtt

    client, ready = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), threading.Event()
    client.heard = []
    client.on_subscribe = lambda *_: ready.set()
    client.on_message = lambda _, __, message: client.heard.append((message.topic, message.payload))
    client.connect("127.0.0.1", port)
    client.subscribe(subscription, qos=1)
    client.loop_start()
    try:
        until(ready.is_set)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


@contextmanager
def plugged_in(path):
    """A pseudo-terminal that appears under this name, and the descriptor of its far side."""
    far, near = os.openpty()
    tty.setraw(near)
    path.symlink_to(os.ttyname(near))
    try:
        yield far
    finally:
        path.unlink()
        os.close(near)
        os.close(far)


@contextmanager
def null_modem(one, other):
    """Two serial devices that are wired to each other."""
    stop = threading.Event()

    def copy(ends):
        while not stop.is_set():
            for end in select.select(ends, [], [], 0.05)[0]:
                os.write(ends[1 - ends.index(end)], os.read(end, 4096))

    with plugged_in(one) as a, plugged_in(other) as b:
        thread = threading.Thread(target=copy, args=([a, b],), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


@contextmanager
def namespace(beside=None):
    """A network of its own with only loopback up, and the command prefix that enters it.

    It needs no root, as it lies in a user namespace: a new one, or that of `beside`.
    """
    outer = [*beside, "unshare", "--net"] if beside else ["unshare", "--net", "--map-root-user"]
    script = "ip link set lo up && echo up && exec cat"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with started(*outer, "sh", "-c", script, **pipes) as holder:
        assert holder.stdout.readline() == b"up\n", "cannot make a network namespace"
        yield ["nsenter", f"--target={holder.pid}", "--user", "--net", "--preserve-credentials"]


@contextmanager
def two_dire_wolves(folder, inside):
    """Two soundcard modems that hear each other's audio. Their KISS ports are 8001 and 8002.

    The first is also a digipeater.
    """
    with ExitStack() as stack:
        modems, speakers = [], []
        for number in (1, 2):
            (home := folder / f"modem{number}").mkdir()
            os.mkfifo(home / "out")
            sound = f'pcm.tx {{ type file; slave.pcm null; file "{home}/out"; format raw }}\n'
            (home / ".asoundrc").write_text(sound)
            settings = ["ADEVICE stdin tx", "ARATE 11025", "MODEM 1200", "AGWPORT 0"]
            settings += [f"KISSPORT 800{number}", "FULLDUP ON", f"MYCALL N0CALL-{number}"]
            settings += ["DIGIPEAT 0 0 ^WIDE[3-7]-[1-7]$ ^WIDE[12]-[12]$"] * (number == 1)
            (home / "direwolf.conf").write_text("\n".join(settings) + "\n")
            speakers.append(os.open(home / "out", os.O_RDWR))
            stack.callback(os.close, speakers[-1])
            log = stack.enter_context((home / "log").open("wb"))
            command = [*inside, "stdbuf", "-oL", "direwolf", "-t", "0", "-c", "direwolf.conf"]
            options = {"cwd": home, "env": {**os.environ, "HOME": str(home)}, "bufsize": 0}
            modems.append(
                stack.enter_context(started(*command, stdin=subprocess.PIPE, stdout=log, **options))
            )
        for speaker, listener in zip(speakers, reversed(modems), strict=True):
            air = threading.Thread(target=_carry_sound, args=(speaker, listener), daemon=True)
            air.start()
            stack.callback(air.join)
            stack.callback(listener.kill)
        for number in (1, 2):
            log = folder / f"modem{number}" / "log"
            until(lambda log=log: b"Ready to accept KISS" in log.read_bytes())
        yield


def _carry_sound(speaker, listener):
    """A modem finishes decoding only if sound keeps coming, so pauses are filled with silence."""
    with suppress(OSError, ValueError):
        while listener.poll() is None:
            sounding = select.select([speaker], [], [], 0.5)[0]
            listener.stdin.write(os.read(speaker, 1 << 16) if sounding else bytes(2000))
