"""What `thinwire demo --station` does: a station, its page and a team, all in this process."""

import sys
import tempfile
import threading
import webbrowser
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from thinwire.cli.console import note, one_line
from thinwire.cli.network import announce
from thinwire.cli.signals import stop_signal
from thinwire.station.demo_team import LOSS, Team
from thinwire.station.links import station_protocol_for
from thinwire.station.page import serve_page
from thinwire.station.recognition import Recognizer
from thinwire.station.service import StationService
from thinwire.station.store import Store
from thinwire.transports.security import Security


def demonstrate_station() -> None:
    """Run until Ctrl-C. The station's folder is removed at the end."""
    note("Starting a station. The first run fetches Whisper and compiles code, and takes longer.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="thinwire-demo-")))
        store = stack.enter_context(Store(folder, create=True))
        page_url = stack.enter_context(serve_page(folder, "0"))
        (recognizer := Recognizer()).load()
        service, team = StationService(store, recognizer), Team(store, recognizer.readers, _tell)
        protocol = station_protocol_for("udp://127.0.0.1:0", Security())
        stop = stack.enter_context(stop_signal())
        loop = stack.enter_context(service.listening(protocol))
        announce(protocol.carrier.url)
        note(f"page at {page_url}")
        note(f"The log is in {folder} until you press Ctrl-C.")
        print(f"Three synthesised voices, on a link that loses {LOSS:.0%} of its datagrams.")
        print(
            "The lookout only sends. The other two take the replies that you write on the page.\n"
        )
        if sys.stderr.isatty():
            threading.Thread(target=webbrowser.open, args=(page_url,), daemon=True).start()
        with ThreadPoolExecutor(1) as pool:
            talking = pool.submit(team.run, protocol.carrier.url, stop)
            talking.add_done_callback(lambda _: stop.set())
            try:
                service.run(loop, stop)
            finally:
                stop.set()
            talking.result()


def _tell(event: str, name: str, text: str) -> None:
    print(f"{event:8} {name:14} {one_line(text)}", flush=True)
