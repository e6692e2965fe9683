"""`thinwire keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.console import note


def command(
    name: Annotated[
        Path, typer.Argument(metavar="NAME", help="The two files' path, without their endings.")
    ],
) -> None:
    """Make a pair of CURVE keys, for links beyond this machine.

    NAME.key is to hand out, and NAME.key_secret to keep.
    """
    from thinwire.transports.keys import write_key_pair

    public, secret = write_key_pair(name)
    note(f"wrote {public}, for the other end, and {secret}, which only you can read")
