"""The loop of `thinwire talk`, which joins speech, the outbox and the replies to a carrier.

Speech is encoded on one thread and replies are shown on another, so the link never waits for
either. Only this loop touches the sender and the outbox. A message is on disk before any of it is
sent, and stays there until the station has it, so the process may be killed at any moment.
"""

import logging
import math
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable

from thinwire.field.replies import Replies
from thinwire.field.speaking import Spoken
from thinwire.stages.errors import LinkError
from thinwire.transports.carriers.base import Carrier
from thinwire.transports.confirmed.parts import Parts
from thinwire.transports.confirmed.payloads import State
from thinwire.transports.confirmed.sender import Outcome, Sender
from thinwire.transports.endpoints import TICK_S
from thinwire.transports.waiting import Waitable, Waker, wait_for

logger = logging.getLogger(__name__)

_BACKLOG_POLL_S = 0.01
_PATIENCE_ANSWERS = 30
"""So many times the wait for one answer may pass before the user is told."""
_EARLIER = "a message from an earlier run"


class Talk:
    """One run. `note` takes a line of progress, and `stop` ends the run early."""

    def __init__(
        self,
        sender: Sender,
        carrier: Carrier,
        replies: Replies,
        note: Callable[[str], None],
        stop: threading.Event,
        timeout_s: float = math.inf,
    ) -> None:
        self._sender, self._carrier, self._replies = sender, carrier, replies
        self._note, self._stop, self._timeout_s = note, stop, timeout_s
        self._earlier = Counter(message.parts for message in sender.messages)
        self._names: dict[Parts, list[str]] = {}
        self._warned: set[str] = set()
        self._stuck_since = math.inf
        self._waker = Waker()

    def close(self) -> None:
        """Use it no more."""
        self._waker.close()

    def send(self, messages: Iterable[Spoken], live: bool) -> None:
        """Put the messages in the outbox as they come, and keep the link going until they end.

        If they are `live`, they end only when `stop` is set, so a fault of the link sets it.
        """
        ready: queue.SimpleQueue[Spoken | Exception | None] = queue.SimpleQueue()
        threading.Thread(target=self._encode, args=(messages, ready), daemon=True).start()
        fault: LinkError | None = None
        while True:
            if not fault and ready.empty():
                try:
                    self._poll()
                except LinkError as error:  # What is being encoded must still reach the outbox.
                    fault = error
                    if live:
                        self._stop.set()
            elif isinstance(item := ready.get(), Spoken):
                self._submit(item)
            elif error_or_end := item or fault:
                raise error_or_end
            else:
                return

    def empty_outbox(self) -> None:
        """Go on until the station has every message that it can read."""
        self._poll_while(lambda: bool(self._sender.messages))

    def listen(self, duration_s: float) -> None:
        """Ask for replies for so long."""
        self._sender.listen(until_s := time.monotonic() + duration_s)
        self._poll_while(lambda: time.monotonic() < until_s)
        if not self._sender.was_answered and duration_s > self._sender.link.answer_s:
            self._warn_of_silence()

    def finish(self) -> None:
        """Finish what is under way while the station answers, and show the last replies."""
        sender, self._timeout_s = self._sender, math.inf
        sender.listen(-math.inf)
        self._replies.step(self._waker.wake)
        self._poll_while(lambda: self._replies.busy or sender.is_busy)
        while self._replies.busy:  # A second signal cuts this short.
            self._waker.clear()
            self._replies.step(self._waker.wake, begin=False)
            wait_for([self._waker], TICK_S * self._replies.busy)

    def _encode(
        self, messages: Iterable[Spoken], ready: queue.SimpleQueue[Spoken | Exception | None]
    ) -> None:
        try:
            for message in messages:
                ready.put(message)
                self._waker.wake()
            ready.put(None)
        except Exception as error:
            ready.put(error)
        self._waker.wake()

    def _submit(self, message: Spoken) -> None:
        self._names.setdefault(message.parts, []).append(message.name)
        if self._earlier[message.parts]:  # The user is repeating a command that was cut short.
            self._earlier[message.parts] -= 1
            self._note(f"{message.name}: was in the outbox already, so it goes only once")
        else:
            self._sender.submit(message.parts)
            self._note(f"{message.name}: in the outbox")

    def _poll_while(self, condition: Callable[[], bool]) -> None:
        while condition() and not self._stop.is_set():
            self._poll()

    def _poll(self) -> None:
        sender, carrier = self._sender, self._carrier
        if carrier.backlog_bytes:
            self._stuck_since, pause_s = min(self._stuck_since, time.monotonic()), _BACKLOG_POLL_S
        else:
            if data := sender.next_datagram(time.monotonic()):
                carrier.send(data)
            self._stuck_since, pause_s = math.inf, sender.due_at - time.monotonic()
        sources: list[Waitable] = [carrier, self._waker]
        wait_for(sources, min(pause_s, TICK_S))
        self._waker.clear()
        for _, data in carrier.receive():
            sender.receive(data, time.monotonic())
        self._replies.step(self._waker.wake, begin=not self._stop.is_set())
        while sender.outcomes:
            self._report(sender.outcomes.pop(0))
        self._check_silence()

    def _report(self, outcome: Outcome) -> None:
        url, (message, state) = self._carrier.url, outcome
        if state == State.SHUT_OUT:
            raise LinkError(f"the station at {url} has shut out the id {self._sender.id}")
        if state == State.FULL:
            self._warn(f"the station at {url} cannot store anything, as its disk is full or faulty")
        elif message:
            names = self._names.get(message.parts)
            name = names.pop(0) if names else _EARLIER
            if state in (State.WHOLE, State.OK):
                self._note(f"{name}: {'delivered' if state == State.WHOLE else 'sent one way'}")
                self._warned.clear()
            elif state == State.UNREADABLE:
                logger.warning("%s: refused, as the station does not read its codec", name)
            else:
                logger.warning("%s: refused, for a reason that needs a newer Thinwire", name)

    def _check_silence(self) -> None:
        sender = self._sender
        silence_s = time.monotonic() - min(sender.unanswered_since, self._stuck_since)
        if sender.messages and silence_s > self._timeout_s:
            if not (sender.was_answered or sender.link.one_way):
                self._warn_of_silence()
            raise LinkError(f"{self._carrier.url} has taken nothing for {self._timeout_s:g} s")
        if silence_s > _PATIENCE_ANSWERS * sender.link.answer_s and not self._warned:
            self._warn_of_silence()

    def _warn_of_silence(self) -> None:
        self._warn(
            f"no answer from {self._carrier.url}; it must be a 'thinwire station' that is in "
            "reach, with the same --key, and --encrypt on both ends or neither"
        )

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            logger.warning("%s", text)
