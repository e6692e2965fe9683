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
) -> None:
    """Make keys, for links beyond this machine.

    tcp:// takes a pair: NAME.key is to hand out, and NAME.key_secret to keep. Links such as udp://,
    kiss+tcp:// and mqtt:// take --shared, which makes NAME.key_shared.
    """
    from thinwire.transports.keys import write_key_pair, write_shared_key

    if shared:
        note(f"wrote {write_shared_key(name)}, which only you can read; copy it to the other end")
        return
    public, secret = write_key_pair(name)
    note(f"wrote {public}, for the other end, and {secret}, which only you can read")
