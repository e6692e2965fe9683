"""`thinwire talk`."""

import math
import os
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from thinwire.cli.console import note, one_line, report
from thinwire.cli.input_options import with_input_options
from thinwire.cli.listening import COMPILING
from thinwire.cli.network import (
    DutyCycleOption,
    EncryptOption,
    OneWayOption,
    PaceOption,
    PasswordFileOption,
    positive,
    security_from_options,
)
from thinwire.cli.options import (
    BitRateOption,
    FilesArgument,
    ModelOption,
    MtuOption,
    ParityOption,
    PluginOption,
    SetOption,
    plan_from_options,
)
from thinwire.cli.signals import INTERRUPTED, stop_signal
from thinwire.stages.io.read_options import ReadOptions

if TYPE_CHECKING:
    from thinwire.field.outbox import Outbox
    from thinwire.transports.confirmed.envelope import Envelope
    from thinwire.transports.security import Security

_DEFAULT_GRAPH = "voice"
_STANDARD_INPUT = 0
_HOW_TO_TALK = "hold the space bar and speak, or tap it before and after; q ends"


def _not_negative(value: float | None) -> float | None:
    if value is not None and not value >= 0:
        raise typer.BadParameter("should be 0 or more")
    return value


@with_input_options()
def command(
    connect: Annotated[str, typer.Option("--connect", metavar="URL", help="The station's link.")],
    files: FilesArgument = None,
    sender_id: Annotated[
        int | None,
        typer.Option(
            "--id",
            metavar="N",
            min=1,
            max=65_535,
            help="Who is speaking.  [default: the key's id, the outbox's, or a random one]",
        ),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option(
            "--outbox",
            metavar="FOLDER",
            help="Where unsent messages wait.  [default: under ~/.local/state/thinwire]",
        ),
    ] = None,
    key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your NAME.key_sender, or the team's NAME.key_shared."),
    ] = None,
    listen_s: Annotated[
        float | None,
        typer.Option(
            "--listen",
            metavar="SECONDS",
            callback=_not_negative,
            help="Wait so long for replies, and use no microphone.",
        ),
    ] = None,
    timeout_s: Annotated[
        float | None,
        typer.Option(
            "--timeout",
            metavar="SECONDS",
            callback=positive,
            help="Give up after so long unanswered.  [default: never]",
        ),
    ] = None,
    graph: Annotated[
        str | None,
        typer.Option(
            "--graph", metavar="GRAPH", help="A shipped graph or a file.  [default: voice]"
        ),
    ] = None,
    model: ModelOption = None,
    settings: SetOption = None,
    bit_rate: BitRateOption = None,
    plugins: PluginOption = None,
    mtu: MtuOption = None,
    parity: ParityOption = 0,
    one_way: OneWayOption = False,
    pace: PaceOption = None,
    duty_cycle: DutyCycleOption = 1.0,
    encrypt: EncryptOption = False,
    password_file: PasswordFileOption = None,
    *,
    options: ReadOptions,
) -> None:
    """Speak to a station, and get its replies.

    With files, it ends when the station has stored them all. With no files it is push-to-talk on
    the space bar. What could not be sent waits in the outbox for the next run.
    """
    if options.device is not None and (files or listen_s is not None):
        raise typer.BadParameter("is for push-to-talk, with no files", param_hint="--device")

    from random import SystemRandom

    from thinwire.field.outbox import Outbox, default_folder
    from thinwire.field.push_to_talk import PushToTalk, keys_at_once
    from thinwire.field.replies import Replies
    from thinwire.field.speaking import Speaker
    from thinwire.field.talk import Talk
    from thinwire.graphs.loading.codec_files import shipped_codecs
    from thinwire.stages.compiled import before_first_compilation
    from thinwire.stages.errors import LinkError
    from thinwire.transports.carriers import carrier_for
    from thinwire.transports.confirmed.link import Link
    from thinwire.transports.confirmed.sender import Sender
    from thinwire.transports.datagram.settings import LinkSettings

    security, envelope = _keys(key, sender_id, encrypt, password_file)
    if (carrier := carrier_for(connect, security)).reliable:
        raise LinkError(f"a station takes links such as udp:// and kiss+tcp://, not {connect}")
    link = Link.of(carrier, LinkSettings(mtu, parity, one_way, pace, duty_cycle))
    if link.one_way and listen_s is not None:
        raise typer.BadParameter("no reply can come on a one-way link", param_hint="--listen")
    speaker, button = None, PushToTalk(_STANDARD_INPUT, options.stop)
    if files or listen_s is None:
        graph = graph or (None if model else _DEFAULT_GRAPH)
        plan = plan_from_options(graph, model, settings, plugins, bit_rate)
        speaker = Speaker(plan, link.part_bytes, options, report)

    with ExitStack() as stack:
        sender_id = envelope.key_is_for or sender_id
        outbox = Outbox(folder or default_folder(connect, sender_id), sender_id)
        stack.enter_context(closing(outbox))
        stack.callback(_note_what_waits, outbox)
        carrier.connect()
        stack.enter_context(closing(carrier))
        stack.enter_context(stop_signal(options.stop))
        stack.enter_context(before_first_compilation(lambda: note(COMPILING)))
        highest = max(codec.number for codec in shipped_codecs().values())
        ends = outbox.sender, outbox, link, envelope
        sender = Sender(*ends, SystemRandom(), time.monotonic(), highest_codec=highest)
        replies = Replies(outbox, _print_line, lambda: button.is_pressed)
        talk = Talk(sender, carrier, replies, note, options.stop, timeout_s or math.inf)
        stack.enter_context(closing(talk))
        note(f"talking to {connect} as id {sender.id}")

        if speaker and files:
            talk.send(speaker.files(files), live="-" in files)
        elif speaker:
            with keys_at_once(_STANDARD_INPUT):
                if os.isatty(_STANDARD_INPUT):
                    speaker.prepare_microphone()
                    note(_HOW_TO_TALK)
                sender.listen(math.inf)
                talk.send(speaker.presses(button.presses(), note), live=True)
        if speaker:
            talk.empty_outbox()
        if listen_s is not None:
            talk.listen(listen_s)
        talk.finish()
        unsent = bool(outbox.messages())
    if options.stop.is_set() and (unsent or (files and "-" not in files)):
        raise typer.Exit(INTERRUPTED)
    if unsent or (speaker and speaker.failed):
        raise typer.Exit(1)


def _keys(
    key: Path | None, sender_id: int | None, encrypt: bool, password_file: Path | None
) -> tuple["Security", "Envelope"]:
    from thinwire.transports.confirmed.envelope import Envelope
    from thinwire.transports.keys import read_sender_key, read_shared_key

    own = read_sender_key(key) if key else None
    if own and sender_id not in (None, own.sender):
        raise typer.BadParameter(f"{key} speaks only as id {own.sender}", param_hint="--id")
    secret = own.key if own else read_shared_key(key) if key else None
    if key and not secret:
        why = "should be a NAME.key_sender or a NAME.key_shared of 'thinwire keygen'"
        raise typer.BadParameter(why, param_hint="--key")
    if encrypt and not secret:
        raise typer.BadParameter("needs --key", param_hint="--encrypt")
    security = security_from_options(None, password_file=password_file)
    envelope = Envelope(secret, encrypt, own.sender if own else None)
    return replace(security, shared=secret, encrypt=encrypt), envelope


def _print_line(text: str) -> None:
    print(f"{one_line(text)}\n", end="", flush=True)


def _note_what_waits(outbox: "Outbox") -> None:
    if count := len(outbox.messages()):
        messages = "1 message waits" if count == 1 else f"{count:,} messages wait"
        note(f"not delivered: {messages} in {outbox.folder} for the next 'thinwire talk'")
