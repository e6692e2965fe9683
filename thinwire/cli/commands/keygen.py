"""`thinwire keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.console import note


def command(
    name: Annotated[
        Path, typer.Argument(metavar="NAME", help="The files' path, without an ending.")
    ],
    shared: Annotated[
        bool, typer.Option("--shared", help="Make one key for both ends of a datagram link.")
    ] = False,
    team_key: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="TEAM.key_shared", help="Derive a sender's key from the team's."
        ),
    ] = None,
    sender: Annotated[
        int | None,
        typer.Option("--id", metavar="N", min=1, max=65_535, help="The one id that it speaks as."),
    ] = None,
) -> None:
    """Make keys, for links beyond this machine.

    tcp:// takes a pair: NAME.key is to hand out, and NAME.key_secret to keep. Links such as udp://,
    kiss+tcp:// and mqtt:// take --shared, which makes NAME.key_shared. With --from and --id it
    makes NAME.key_sender, with which 'talk' can speak to a station only as that id.
    """
    if (team_key is None) != (sender is None):
        raise typer.BadParameter("give both --from and --id, or neither")
    if team_key and shared:
        raise typer.BadParameter("give --shared or --from, not both")

    from thinwire.stages.errors import InputError
    from thinwire.transports.keys import (
        read_shared_key,
        write_key_pair,
        write_sender_key,
        write_shared_key,
    )

    if team_key and sender:
        if (key := read_shared_key(team_key)) is None:
            raise InputError(f"{team_key}: no shared key in it; see 'thinwire keygen --shared'")
        path = write_sender_key(name, key, sender)
        note(f"wrote {path}, which only you can read; copy it to sender {sender} alone")
        return
    if shared:
        note(f"wrote {write_shared_key(name)}, which only you can read; copy it to the other end")
        return
    public, secret = write_key_pair(name)
    note(f"wrote {public}, for the other end, and {secret}, which only you can read")
