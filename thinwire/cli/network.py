"""What the commands that open sockets share: options, keys and the ready line."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from thinwire.cli.console import Throttle, note

if TYPE_CHECKING:
    from thinwire.transports.security import Security

DEFAULT_URL = "tcp://127.0.0.1:5577"


def positive(value: float) -> float:
    """Checks an option. Typer's own range would let NaN through."""
    if not value > 0:
        raise typer.BadParameter("should be more than 0")
    return value


BindOption = Annotated[
    str, typer.Option("--bind", metavar="URL", help="Where to listen; port 0 picks a free one.")
]
ConnectOption = Annotated[
    str, typer.Option("--connect", metavar="URL", help="Where the next process listens.")
]
KeyOption = Annotated[
    Path | None,
    typer.Option("--key", metavar="NAME.key_secret", help="This process's secret key."),
]
AllowOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--allow", metavar="PATH", help="A public key that may connect, or a folder. Repeatable."
    ),
]
ServerKeyOption = Annotated[
    Path | None,
    typer.Option("--server-key", metavar="NAME.key", help="The next process's public key."),
]
InsecureOption = Annotated[
    bool, typer.Option("--insecure", help="Listen beyond this machine without keys.")
]
TimeoutOption = Annotated[
    float,
    typer.Option(metavar="SECONDS", callback=positive, help="Give up after so long unanswered."),
]
MaxHandsetsOption = Annotated[
    int, typer.Option(metavar="N", min=1, help="The most handsets at once; others must wait.")
]
IdleOption = Annotated[
    float,
    typer.Option(metavar="SECONDS", callback=positive, help="Drop a handset so long silent."),
]


def security_from_options(
    key: Path | None,
    allow: list[Path] | None = None,
    server_key: Path | None = None,
    insecure: bool = False,
) -> "Security":
    """The keys that the options name. Half a set is refused, lest it pass for protection."""
    from thinwire.transports.keys import read_allow_list, read_public_key, read_secret_key
    from thinwire.transports.security import Security

    if key is None and (allow or server_key):
        raise typer.BadParameter("needs --key", param_hint="--allow" if allow else "--server-key")
    if key is not None and not (allow or server_key):
        why = "needs --allow in order to listen, or --server-key in order to connect"
        raise typer.BadParameter(why, param_hint="--key")
    return Security(
        read_secret_key(key) if key else None,
        read_allow_list(allow or ()),
        read_public_key(server_key) if server_key else None,
        insecure,
    )


def announce(url: str) -> None:
    """The line that scripts wait for."""
    note(f"listening on {url}")


def prepare_for_many_handsets() -> None:
    """Make room for their sockets, and keep their faults from flooding the log."""
    _raise_file_limit()
    for handler in logging.getLogger("thinwire").handlers:
        handler.addFilter(Throttle())


def _raise_file_limit() -> None:
    """The usual soft limit of open files, 1,024 or even 256, is below that of handsets."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 1 << 16 if hard == resource.RLIM_INFINITY else hard
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
