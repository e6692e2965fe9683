"""Starting the later parts of a run as processes of their own.

Each child listens on a port that it picks, so the chain is joined from its far end: the parent
tells a child over a pipe where the next one listens, and the child answers with its own address.
The pipe then stays open. A child stops when the parent writes to it or closes it, so none outlives
a parent that was killed, and a child that fails writes its error there.
"""

import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeAlias

from thinwire.stages.errors import LinkError, ThinwireError

Announce: TypeAlias = Callable[[str], None]
Child: TypeAlias = Callable[[Callable[[], str], Announce], None]
"""Loads what it needs, asks where the next process listens, and announces its own address."""

_EXIT_S = 10.0


@contextmanager
def child_processes(children: Sequence[Child]) -> Iterator[str]:
    """Start a chain of processes, and give the first one's address. None outlives the block."""
    context = multiprocessing.get_context("spawn")
    processes, pipes = [], []
    try:
        with _ignoring_interrupts():
            for child in children:
                ours, theirs = context.Pipe()
                processes.append(context.Process(target=_child_main, args=(child, theirs)))
                processes[-1].start()
                theirs.close()
                pipes.append(ours)
        url = ""
        for pipe in reversed(pipes):
            url = _exchange_addresses(pipe, url)
        yield url
        for pipe, process in zip(pipes, processes, strict=True):
            _finish(pipe, process.join)
    finally:
        # Those with a stream have been told how it ended; this ends those that still wait for one.
        for pipe in pipes:
            pipe.close()
        for process in processes:
            process.join(_EXIT_S)
            process.kill()
            process.join()


def _finish(pipe: Connection, join: Callable[[], None]) -> None:
    """A datagram link carries neither the stream's end nor an error, so both go through here."""
    with suppress(OSError):
        pipe.send("")
    join()
    with suppress(EOFError, OSError):
        raise LinkError(pipe.recv()[1])


def _exchange_addresses(pipe: Connection, next_url: str) -> str:
    with suppress(OSError):  # It has failed already, and may have said why.
        pipe.send(next_url)
    try:
        url, failure = pipe.recv()
    except (EOFError, OSError):
        raise LinkError("a part's process ended before it was ready") from None
    if failure:
        raise LinkError(failure)
    return str(url)


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """Ctrl-C reaches every process, but only the first should act: the rest drain behind it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _child_main(child: Child, pipe: Connection) -> None:
    def announce(url: str) -> None:
        pipe.send((url, ""))
        threading.Thread(target=_follow_parent, args=(pipe,), daemon=True).start()

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Windows this is not inherited.
    try:
        child(pipe.recv, announce)
    except (EOFError, ConnectionError):
        pass  # The parent has given up.
    except ThinwireError as error:  # Once the stream flows, the error travels along it as well.
        with suppress(OSError):
            pipe.send(("", str(error)))


def _follow_parent(pipe: Connection) -> None:
    with suppress(EOFError, OSError):
        pipe.recv()
    signal.raise_signal(signal.SIGTERM)  # On Windows, os.kill would skip the handler.
