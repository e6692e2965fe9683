"""`thinwire serve`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.console import note
from thinwire.cli.network import (
    DEFAULT_URL,
    AllowOption,
    BindsOption,
    EncryptOption,
    IdleOption,
    InsecureOption,
    KeysOption,
    MaxHandsetsOption,
    OneWayOption,
    PasswordFileOption,
    WaitOption,
    announce,
    positive,
    prepare_for_many_handsets,
    refuse_link_settings,
    security_of_each_link,
)
from thinwire.cli.options import (
    GrammarOption,
    GraphOption,
    ModelOption,
    MtuOption,
    PluginOption,
    SetOption,
    load_plugins,
    plan_from_options,
)
from thinwire.cli.signals import stop_signal


def command(
    binds: BindsOption = None,
    graph: GraphOption = None,
    grammar: GrammarOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    keys: KeysOption = None,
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
    """Run the recogniser part for many handsets, at any bit rate.

    Without --graph, --model, --grammar or --set, it reads every shipped codec.
    """
    import threading

    from thinwire.cli.server_streams import log_in_background
    from thinwire.cli.serving import PrintingSink, PublishingSink, folder_to_keep_in
    from thinwire.graphs.live.counters import serve_counters, summed
    from thinwire.graphs.live.journal import Journal
    from thinwire.graphs.live.protocols import protocol_for
    from thinwire.graphs.live.service import Service
    from thinwire.graphs.live.sinks import ResultSink
    from thinwire.graphs.live.stores import FolderStore
    from thinwire.graphs.runtime.load import load_plan
    from thinwire.graphs.runtime.readers import Readers
    from thinwire.transports.datagram.settings import LinkSettings
    from thinwire.transports.limits import Limits

    urls, link_settings = binds or [DEFAULT_URL], LinkSettings(mtu, one_way=one_way)
    load_plugins(plugins)  # They may add carriers.
    securities = security_of_each_link(urls, keys or [], allow, insecure, encrypt, password_file)
    plan = plan_from_options(graph, model, settings, plugins, grammar=grammar)
    links = [
        protocol_for(*each, link_settings, wait) for each in zip(urls, securities, strict=True)
    ]
    if not any(link.takes_settings for link in links):
        refuse_link_settings(link_settings, urls[0])
    # Where each handset is sure to get its own results, they are printed only on request.
    prints = as_json or keep or not all(link.returns_all_results for link in links)
    publishers = [PublishingSink(link.carrier) for link in links]
    sinks: list[ResultSink] = [*publishers, PrintingSink(as_json)] if prints else []
    stop = threading.Event()
    store = FolderStore(folder_to_keep_in(keep, plan)) if keep else None
    journal = Journal(sinks, store, stop)
    readers = Readers(plan)
    if not (graph or model or grammar or settings):
        # Another codec's graph is loaded only when that codec is first heard.
        readers = Readers(lambda name: plan if name in (None, plan.spec.name) else load_plan(name))
    service = Service(readers, Limits(max_handsets, idle, utterance_s=max_utterance), journal)
    service.warm_up()
    prepare_for_many_handsets()
    with ExitStack() as stack:
        with stop_signal(stop), service.listening(*links) as loop:
            if metrics is not None:
                readings = summed([link.readings for link in links])
                page = serve_counters(metrics, service.counters, readings, insecure)
                note(f"counters at {page}")
            for link in links:
                announce(link.carrier.url)
            stack.enter_context(log_in_background())  # It must outlast the last results.
            if store:
                stack.callback(store.close)
                for received in store.recent():
                    service.remember(received)
                for received in store.unfinished():
                    service.take(received)
            loop.run(stop)
        for link in links:
            if summary := link.summary():
                note(f"{link.carrier.url}: {summary}" if links[1:] else summary)
        service.raise_any()
