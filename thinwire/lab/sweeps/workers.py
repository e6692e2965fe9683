"""Where a sweep's jobs run: in this process, in local ones, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from thinwire.stages.errors import LinkError

_CONNECT_S = 10
_CLUSTER_SLOTS = 512


@dataclass(frozen=True)
class Workers:
    """Runs jobs, and is given at most `slots` of them at a time."""

    submit: Callable[[Callable[[], Any]], Future[Any]]
    slots: int


def _run_now(job: Callable[[], Any]) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(job())
    return future


THIS_PROCESS = Workers(_run_now, slots=1)


@contextmanager
def local_workers(count: int | None) -> Iterator[Workers]:
    """This many processes; by default, one for each core that may be used."""
    if count is None:
        count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if count is None or count == 1:
        yield THIS_PROCESS
        return
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            yield Workers(pool.submit, count)
        except BaseException:  # Nobody will collect the running jobs, so we do not wait for them.
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def cluster_workers(url: str) -> Iterator[Workers]:
    """The workers of a Dask scheduler, which gives a dead worker's jobs to another."""
    try:
        from distributed import Client
    except ImportError:
        raise LinkError("--scheduler needs Dask; install Thinwire's 'cluster' extra") from None
    # It logs a lost scheduler with a page of traceback; the sweep says so in a line.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        if not url.strip():  # Without an address, Dask would start a cluster of its own.
            raise ValueError("no address")
        client = Client(url, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise LinkError(f"no Dask scheduler at '{url}': {error}") from None
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning(f"{url} has no workers yet; waiting for one")
        executor: Executor = client.get_executor(pure=False)

        def submit(job: Callable[[], Any]) -> Future[Any]:
            if client.status != "running":
                raise LinkError(f"lost the scheduler at {url}; run the sweep again to resume")
            return executor.submit(job)

        yield Workers(submit, _CLUSTER_SLOTS)
