"""`thinwire station`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.console import note
from thinwire.cli.network import (
    AllowOption,
    DutyCycleOption,
    EncryptOption,
    InsecureOption,
    KeysOption,
    OneWayOption,
    PaceOption,
    PasswordFileOption,
    WaitOption,
    announce,
    prepare_for_many_handsets,
    refuse_link_settings,
    security_of_each_link,
)
from thinwire.cli.options import MtuOption, PluginOption, load_plugins
from thinwire.cli.signals import stop_signal

_DEFAULT_URL = "udp://127.0.0.1:5577"


def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to keep everything.")],
    bind: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL", help=f"Where to listen. Repeatable.  [default: {_DEFAULT_URL}]"
        ),
    ] = None,
    keys: KeysOption = None,
    page: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Serve the operator's page here.")
    ] = None,
    grammar: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Commands to listen for first: a phrase a line, or JSGF."
        ),
    ] = None,
    encrypt: EncryptOption = False,
    allow: AllowOption = None,
    insecure: InsecureOption = False,
    password_file: PasswordFileOption = None,
    wait: WaitOption = None,
    mtu: MtuOption = None,
    pace: PaceOption = None,
    duty_cycle: DutyCycleOption = 1.0,
    one_way: OneWayOption = False,
    plugins: PluginOption = None,
) -> None:
    """Keep every message in a log, and deliver replies."""
    from thinwire.cli.server_streams import log_in_background
    from thinwire.station.links import station_protocol_for
    from thinwire.station.lock import only_station
    from thinwire.station.page import serve_page
    from thinwire.station.recognition import Recognizer
    from thinwire.station.service import StationService
    from thinwire.station.store import Store
    from thinwire.transports.datagram.settings import LinkSettings

    load_plugins(plugins)
    settings = LinkSettings(mtu, one_way=one_way, pace=pace, duty_cycle=duty_cycle)
    urls = bind or [_DEFAULT_URL]
    securities = security_of_each_link(urls, keys or [], allow, insecure, encrypt, password_file)
    links = zip(urls, securities, strict=True)
    protocols = [station_protocol_for(url, security, settings, wait) for url, security in links]
    if not any(protocol.takes_settings for protocol in protocols):
        refuse_link_settings(settings, urls[0])
    recognizer = Recognizer(grammar)
    prepare_for_many_handsets()
    with ExitStack() as stack:
        stack.enter_context(only_station(folder))
        service = StationService(stack.enter_context(Store(folder, create=True)), recognizer)
        page_url = None if page is None else stack.enter_context(serve_page(folder, page))
        with stop_signal() as stop, service.listening(*protocols) as loop:
            for protocol in protocols:
                announce(protocol.carrier.url)
            if page_url:
                note(f"page at {page_url}")
            stack.enter_context(log_in_background())
            service.warm_up()
            service.run(loop, stop)
        for protocol in protocols:
            if summary := protocol.summary():
                note(f"{protocol.carrier.url}: {summary}")
        service.raise_any()
