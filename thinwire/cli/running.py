"""What `thinwire run` does: it gives each process its parts, its source or socket, and its sink."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import typer

from thinwire.cli.console import show_warnings
from thinwire.cli.listening import open_source
from thinwire.cli.network import announce
from thinwire.cli.signals import INTERRUPTED, stop_signal
from thinwire.cli.sink import Sink
from thinwire.graphs.live.children import Announce, child_processes
from thinwire.graphs.live.runner import Runner, processes_of
from thinwire.graphs.runtime.grammars import require_grammar
from thinwire.graphs.runtime.inputs import Input, files_of
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError, InputError
from thinwire.stages.files import check_writable
from thinwire.stages.io.microphone import MICROPHONE
from thinwire.stages.io.read_options import ReadOptions
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.security import Security


@dataclass(frozen=True)
class Run:
    """The command's options. Child processes get a copy, and load the graph for themselves."""

    load_plan: Callable[[], Plan]
    security: Security
    timeout_s: float
    as_json: bool
    settings: LinkSettings
    wait_s: float | None

    def whole(self, raw: ReadOptions) -> None:
        """Run the first parts here, and each later group in a child process."""
        plan = self.load_plan()
        require_grammar(plan)
        first, *later = processes_of(plan)
        children = [partial(self._child, parts) for parts in later]
        with (
            stop_signal() as stop,
            _source(plan, raw, stop) as opened,
            child_processes(children) as next_url,
        ):
            self._run(plan, first, next_url, stop, opened)

    def part(self, name: str, raw: ReadOptions) -> None:
        """Run this part, with those that no socket separates from it."""
        plan = self.load_plan()
        plan.span(name)
        groups = processes_of(plan)
        if len(groups) == 1 and len(plan.parts) > 1:
            raise GraphError(
                f"{plan.spec.name} names no socket between its parts; to run one alone, add "
                f"'transports: {{{plan.parts[-1]}: tcp://127.0.0.1:5577}}', or use serve and send"
            )
        index = next(n for n, parts in enumerate(groups) if name in parts)
        next_url = plan.spec.transports[groups[index + 1][0]] if groups[index + 1 :] else ""
        if not next_url:
            require_grammar(plan)
        with stop_signal() as stop, nullcontext() if index else _source(plan, raw, stop) as opened:
            self._run(plan, groups[index], next_url, stop, opened)

    def _child(self, parts: tuple[str, ...], next_url: Callable[[], str], ready: Announce) -> None:
        show_warnings()
        plan, url = self.load_plan(), next_url()
        with stop_signal(interrupts=False) as stop:
            self._run(plan, parts, url, stop, None, ready)

    def _run(
        self,
        plan: Plan,
        parts: tuple[str, ...],
        next_url: str,
        stop: threading.Event,
        opened: Input | None,
        ready: Announce = announce,
    ) -> None:
        runner = Runner(
            plan,
            parts,
            None,
            next_url,
            self.security,
            self.timeout_s,
            stop,
            self.settings,
            self.wait_s,
        )
        with closing(Sink(None if next_url else plan.spec.sink, self.as_json)) as sink:
            runner.sink = None if next_url else sink.write
            if opened:
                runner.run_input(opened)
            else:
                runner.run_listening(plan.spec.transports[parts[0]], ready)


@contextmanager
def _source(plan: Plan, raw: ReadOptions, stop: threading.Event) -> Iterator[Input]:
    source = plan.spec.source
    if isinstance(plan.spec.sink, Path):
        check_writable(
            plan.spec.sink, [source if isinstance(source, Path) else "-", *files_of(plan)]
        )
    try:
        path = source if isinstance(source, Path) else None if source == MICROPHONE else "-"
        opened = open_source(plan, path, replace(raw, stop=stop))
    except InputError:
        if stop.is_set():
            raise typer.Exit(INTERRUPTED) from None
        raise
    yield opened
    if stop.is_set() and isinstance(source, Path):  # A live source is meant to end this way.
        raise typer.Exit(INTERRUPTED)
