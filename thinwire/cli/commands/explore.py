"""`thinwire explore`."""

import sys
from typing import Annotated

import typer

from thinwire.cli.network import announce
from thinwire.cli.options import (
    GraphOption,
    ModelOption,
    PluginOption,
    SetOption,
    load_plugins,
    parse_settings,
)
from thinwire.stages.errors import ThinwireError


def command(
    file: Annotated[
        str | None, typer.Argument(metavar="FILE", help="A recording to begin with.")
    ] = None,
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    port: Annotated[
        int,
        typer.Option(
            "--port", metavar="N", min=0, max=65535, help="The port on 127.0.0.1; 0 picks one."
        ),
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
) -> None:
    """Serve a local page that shows what two graphs make of a clip."""
    import threading
    import webbrowser
    from dataclasses import replace
    from importlib.util import find_spec

    if not (find_spec("flask") and find_spec("plotly")):
        raise ThinwireError("the page needs Flask and Plotly; install Thinwire's 'explore' extra")

    from thinwire.cli.demonstration import CLIP
    from thinwire.cli.signals import stop_signal
    from thinwire.explorer.app import create_app
    from thinwire.explorer.catalogue import Choice, catalogue
    from thinwire.explorer.clips import Clips
    from thinwire.explorer.serving import bind
    from thinwire.stages.io.sources import open_audio
    from thinwire.web import LOOPBACK

    load_plugins(plugins)
    graphs, clips = catalogue(Choice(graph, model, parse_settings(settings))), Clips()
    source = open_audio(file) if file else replace(open_audio(CLIP), name="synthesised demo")
    server = bind(create_app(graphs, clips, clips.add(source)), port)
    url = f"http://{LOOPBACK}:{server.port}"
    with stop_signal() as stop:
        announce(url)
        if sys.stderr.isatty() and not no_browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        server.serve_until(stop)
