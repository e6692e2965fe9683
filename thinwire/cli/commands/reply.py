"""`thinwire reply`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from thinwire.cli.console import note
from thinwire.stages.errors import InputError, suggest

if TYPE_CHECKING:
    from thinwire.station.store import Store

_ALL = "all"


def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The station's folder.")],
    sender: Annotated[
        str, typer.Argument(metavar="SENDER", help=f"A sender's id or name, or {_ALL}.")
    ],
    text: Annotated[str, typer.Argument(metavar="TEXT", help="What to tell it.")],
) -> None:
    """Queue a reply that a station sends when it can."""
    from thinwire.station.store import Store

    with Store(folder) as store:
        reply = store.add_reply(_id_of(sender, store), text)
        for each in store.senders():
            if each.id in reply.states:
                unheard = "" if each.last_heard else ", which the station has never heard"
                one_way = ", which has only sent one way so far" if each.one_way else ""
                note(f"queued for {each.name}{unheard}{one_way}")


def _id_of(typed: str, store: "Store") -> str | None:
    """None stands for all. A word that could mean two recipients is refused."""
    from thinwire.station.store import takes_replies

    senders, folded = store.senders(), typed.casefold()
    meant: set[str | None] = {s.id for s in senders if typed == s.id or folded == s.name.casefold()}
    meant |= {None} if folded == _ALL else set()
    if typed in meant or (not meant and takes_replies(typed)):
        return typed
    if not meant:
        names = [_ALL, *(each.name for each in senders if each.takes_replies)]
        raise InputError(f"no sender is called '{typed}'; {suggest(typed, names)}")
    if len(meant) > 1:
        ids = " or ".join(sorted(each or "all senders" for each in meant))
        raise InputError(f"'{typed}' could mean {ids}; give an id, or change the name")
    return meant.pop()
