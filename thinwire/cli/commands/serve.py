"""`thinwire serve`."""

from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.console import note
from thinwire.cli.network import (
    DEFAULT_URL,
    AllowOption,
    BindOption,
    EncryptOption,
    IdleOption,
    InsecureOption,
    KeyOption,
    MaxHandsetsOption,
    OneWayOption,
    PasswordFileOption,
    WaitOption,
    announce,
    positive,
    prepare_for_many_handsets,
    refuse_link_settings,
    security_from_options,
)
from thinwire.cli.options import (
    GrammarOption,
    GraphOption,
    ModelOption,
    MtuOption,
    PluginOption,
    SetOption,
    plan_from_options,
)
from thinwire.cli.signals import stop_signal


def command(
    bind: BindOption = DEFAULT_URL,
    graph: GraphOption = None,
    grammar: GrammarOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    key: KeyOption = None,
    allow: AllowOption = None,
    insecure: InsecureOption = False,
    max_handsets: MaxHandsetsOption = 1000,
    max_utterance: Annotated[
        float, typer.Option(metavar="SECONDS", callback=positive, help="The longest utterance.")
    ] = 60,
    idle: IdleOption = 60,
    metrics: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help="Serve counters for Prometheus over HTTP."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each result as JSON, with its sender.")
    ] = False,
    keep: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep each utterance as a .tw file here.")
    ] = None,
    wait: WaitOption = None,
    mtu: MtuOption = None,
    one_way: OneWayOption = False,
    encrypt: EncryptOption = False,
    password_file: PasswordFileOption = None,
) -> None:
    """Run the recogniser part for many handsets, at any bit rate."""
    import threading

    from thinwire.cli.serving import ServerOutput, folder_to_keep_in
    from thinwire.graphs.live.counters import serve_counters
    from thinwire.graphs.live.datagram_recognizer import DatagramRecognizer
    from thinwire.graphs.live.journal import Journal
    from thinwire.graphs.live.recognizer import Recognizer
    from thinwire.graphs.live.simulation import session_type
    from thinwire.transports.carriers import carrier_for
    from thinwire.transports.datagram.settings import LinkSettings
    from thinwire.transports.limits import Limits

    security = security_from_options(key, allow, None, insecure, encrypt, password_file)
    plan = plan_from_options(graph, model, settings, plugins, grammar=grammar)
    carrier, link = carrier_for(bind, security), LinkSettings(mtu, one_way=one_way)
    recognizer = Recognizer(plan, max_utterance, session_type(plan))
    service = recognizer if carrier.reliable else DatagramRecognizer(recognizer, link)
    if carrier.reliable:
        refuse_link_settings(link, bind)
    output = ServerOutput(carrier, as_json, threading.Event())
    # A handset with a session gets its own results, so then they are printed only on request.
    if as_json or keep or not carrier.reliable:
        recognizer.journal = Journal(output.show, keep and folder_to_keep_in(keep, recognizer))
    recognizer.warm_up()
    prepare_for_many_handsets()
    limits = Limits(max_handsets, idle, wait or carrier.wait_s)
    with stop_signal(output.stop) as stop, service.listening(carrier, limits) as listener:
        if metrics is not None:
            note(f"counters at {serve_counters(metrics, listener, recognizer.counters, insecure)}")
        announce(carrier.url)
        listener.run(stop)
    if carrier.dropped and not carrier.reliable:
        note(f"dropped datagrams: {', '.join(f'{n} {why}' for why, n in carrier.dropped.items())}")
    if output.error:
        raise output.error
