"""Ctrl-C and SIGTERM: the first lets the work drain, and a second cuts it short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
"""The exit status by which shells know of Ctrl-C."""


@contextmanager
def stop_signal(
    stop: threading.Event | None = None, *, interrupts: bool = True
) -> Iterator[threading.Event]:
    """The event that a signal sets. Without `interrupts`, Ctrl-C is left to the parent process."""
    event, signalled = stop or threading.Event(), False

    def handle(number: int, frame: object) -> None:
        nonlocal signalled
        if signalled:
            raise SystemExit(128 + number)
        signalled = True
        threading.Thread(target=event.set).start()  # The interrupted code may hold its lock.

    if threading.current_thread() is not threading.main_thread():
        yield event
        return
    numbers = [signal.SIGTERM, signal.SIGINT] if interrupts else [signal.SIGTERM]
    if interrupts and hasattr(signal, "SIGBREAK"):  # This is how Windows asks a process to stop.
        numbers.append(signal.SIGBREAK)
    before = [signal.signal(number, handle) for number in numbers]
    try:
        yield event
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
