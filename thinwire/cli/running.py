"""What `thinwire run` does: it gives each process its parts, its source or socket, and its sink."""

import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial

from thinwire.cli.console import show_warnings
from thinwire.cli.network import announce, stop_signal
from thinwire.cli.sink import Sink
from thinwire.graphs.children import Announce, child_processes
from thinwire.graphs.inputs import Input, open_input
from thinwire.graphs.plan import Plan
from thinwire.graphs.runner import Runner, processes_of
from thinwire.stages.errors import GraphError
from thinwire.transports.keys import Security
from thinwire.transports.sockets import flush_connections


@dataclass(frozen=True)
class Run:
    """The command's options. Child processes get a copy, and load the graph for themselves."""

    load_plan: Callable[[], Plan]
    security: Security
    timeout_s: float
    as_json: bool

    def whole(self) -> None:
        """Run the first parts here, and each later group in a child process."""
        plan = self.load_plan()
        first, *later = processes_of(plan)
        opened = _open_source(plan)
        children = [partial(self._child, parts) for parts in later]
        with stop_signal() as stop, child_processes(children) as next_url:
            self._run(plan, first, next_url, stop, opened)

    def part(self, name: str) -> None:
        """Run this part, with those that no socket separates from it."""
        plan = self.load_plan()
        plan.span(name)
        groups = processes_of(plan)
        if len(groups) == 1 and len(plan.parts) > 1:
            raise GraphError(
                f"{plan.spec.name} names no socket between its parts; to run one alone, add "
                f"'transports: {{{plan.parts[-1]}: tcp://127.0.0.1:5577}}', or use serve and send"
            )
        place = next(n for n, parts in enumerate(groups) if name in parts)
        next_url = plan.spec.transports[groups[place + 1][0]] if groups[place + 1 :] else ""
        opened = None if place else _open_source(plan)
        with stop_signal() as stop:
            self._run(plan, groups[place], next_url, stop, opened)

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
        runner = Runner(plan, parts, None, next_url, self.security, self.timeout_s, stop)
        with closing(Sink(None if next_url else plan.spec.sink, self.as_json)) as sink:
            runner.sink = None if next_url else sink.write
            try:
                if opened:
                    runner.run_input(opened)
                else:
                    runner.run_listening(plan.spec.transports[parts[0]], ready)
            finally:
                flush_connections()


def _open_source(plan: Plan) -> Input:
    source = plan.spec.source
    return open_input(plan, "-" if source in (None, "stdin") else source)
