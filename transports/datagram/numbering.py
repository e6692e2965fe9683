"""Going on with a sender's utterance numbers from one run to the next.

A recording always gives the same bits. If it is sent again under the same name and number, a server
must take it for a copy. So where a sender's name outlasts its process, as a call sign does, its
next number is noted in the user's cache folder. If the note is lost, a random number will do.
"""

import hashlib
import os
import secrets
from contextlib import suppress
from pathlib import Path

from thinwire.stages.files import expand_home
from thinwire.transports.datagram.format import UTTERANCE_NUMBERS


class Numbering:
    """The next number on the link with this URL. Without one, nothing is noted."""

    def __init__(self, url: str | None) -> None:
        self.first, self._note = secrets.randbelow(UTTERANCE_NUMBERS), None
        if url:
            cache = expand_home(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
            name = hashlib.sha256(url.encode(errors="replace")).hexdigest()[:16]
            self._note = Path(cache, "thinwire", "utterance-numbers", name)
            with suppress(OSError, ValueError):
                self.first = int(self._note.read_text()) % UTTERANCE_NUMBERS

    def note_used(self, number: int) -> None:
        """Make the next run begin after this number."""
        with suppress(OSError):
            if self._note:
                self._note.parent.mkdir(parents=True, exist_ok=True)
                self._note.write_text(str(number + 1))
