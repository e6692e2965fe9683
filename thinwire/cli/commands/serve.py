"""`thinwire serve`."""

from contextlib import ExitStack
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

    from thinwire.cli.server_streams import log_in_background
    from thinwire.cli.serving import PrintingSink, PublishingSink, folder_to_keep_in
    from thinwire.graphs.live.counters import serve_counters
    from thinwire.graphs.live.journal import Journal
    from thinwire.graphs.live.protocols import protocol_for
    from thinwire.graphs.live.service import Service
    from thinwire.graphs.live.stores import FolderStore
    from thinwire.graphs.runtime.readers import Readers
    from thinwire.transports.datagram.settings import LinkSettings
    from thinwire.transports.limits import Limits

    security = security_from_options(key, allow, None, insecure, encrypt, password_file)
    plan = plan_from_options(graph, model, settings, plugins, grammar=grammar)
    protocol = protocol_for(bind, security, LinkSettings(mtu, one_way=one_way), wait)
    if not protocol.takes_settings:
        refuse_link_settings(protocol.settings, bind)
    # Where each handset is sure to get its own results, they are printed only on request.
    prints = as_json or keep or not protocol.returns_all_results
    sinks = (PublishingSink(protocol.carrier), PrintingSink(as_json)) if prints else ()
    stop = threading.Event()
    store = FolderStore(folder_to_keep_in(keep, plan)) if keep else None
    journal = Journal(sinks, store, stop)
    service = Service(Readers(plan), Limits(max_handsets, idle, utterance_s=max_utterance), journal)
    service.warm_up()
    prepare_for_many_handsets()
    with ExitStack() as stack:
        with stop_signal(stop), service.listening(protocol) as loop:
            if metrics is not None:
                page = serve_counters(metrics, service.counters, protocol.readings, insecure)
                note(f"counters at {page}")
            announce(protocol.carrier.url)
            stack.enter_context(log_in_background())  # It must outlast the last results.
            for received in store.unfinished() if store else ():
                service.take(received)
            loop.run(stop)
        if summary := protocol.summary():
            note(summary)
        service.raise_any()
