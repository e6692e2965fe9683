"""What the commands that open sockets share: options, keys and the ready line."""

import logging
import os
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from thinwire.cli.console import Throttle, note

if TYPE_CHECKING:
    from thinwire.transports.datagram.settings import LinkSettings
    from thinwire.transports.security import Security

DEFAULT_URL = "tcp://127.0.0.1:5577"


def positive(value: float | None) -> float | None:
    """Checks an option. Typer's own range would let NaN through."""
    if value is not None and not value > 0:
        raise typer.BadParameter("should be more than 0")
    return value


BindOption = Annotated[
    str, typer.Option("--bind", metavar="URL", help="Where to listen; port 0 picks a free one.")
]
BindsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--bind",
        metavar="URL",
        help=f"Where to listen; port 0 picks a free one. Repeatable.  [default: {DEFAULT_URL}]",
    ),
]
ConnectOption = Annotated[
    str, typer.Option("--connect", metavar="URL", help="Where the next process listens.")
]
KeyOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="This process's NAME.key_secret, or a NAME.key_shared."),
]
KeysOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--key", metavar="FILE", help="This server's NAME.key_secret, a NAME.key_shared, or both."
    ),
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


WaitOption = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        callback=positive,
        help="Close an unfinished utterance after so long a silence.  [default: by the link]",
    ),
]
OneWayOption = Annotated[bool, typer.Option("--one-way", help="No replies go back over the link.")]
PaceOption = Annotated[
    float | None,
    typer.Option(
        metavar="BIT/S", callback=positive, help="The link's speed.  [default: by the link]"
    ),
]
DutyCycleOption = Annotated[
    float,
    typer.Option(
        metavar="SHARE", max=1, callback=positive, help="The share of the time to send, as in 0.01."
    ),
]
EncryptOption = Annotated[
    bool, typer.Option("--encrypt", help="Hide datagrams with the shared key. Both ends need it.")
]
PasswordFileOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The broker's password, if not in THINWIRE_PASSWORD."),
]


def security_from_options(
    key: Path | None,
    allow: list[Path] | None = None,
    server_key: Path | None = None,
    insecure: bool = False,
    encrypt: bool = False,
    password_file: Path | None = None,
) -> "Security":
    """The keys that the options name. Half a set would protect nothing, so it is refused."""
    from thinwire.transports import keys
    from thinwire.transports.replay_guard import ReplayGuard
    from thinwire.transports.security import Security

    if key is None and (allow or server_key):
        raise typer.BadParameter("needs --key", param_hint="--allow" if allow else "--server-key")
    paired = key if allow or server_key else None
    shared = keys.read_shared_key(key) if key and not paired else None
    if key and not (paired or shared):
        why = "needs --allow in order to listen, or --server-key in order to connect"
        raise typer.BadParameter(f"{why}, unless it is a NAME.key_shared", param_hint="--key")
    if encrypt and not shared:
        raise typer.BadParameter("needs --key NAME.key_shared", param_hint="--encrypt")
    return Security(
        keys.read_secret_key(paired) if paired else None,
        keys.read_allow_list(allow or ()),
        keys.read_public_key(server_key) if server_key else None,
        insecure,
        shared,
        encrypt,
        keys.read_password(password_file) if password_file else os.environ.get("THINWIRE_PASSWORD"),
        ReplayGuard(Path(f"{key}.seen") if key.is_file() else None) if key and shared else None,
    )


def security_of_each_link(
    urls: list[str],
    keys: list[Path],
    allow: list[Path] | None,
    insecure: bool,
    encrypt: bool,
    password_file: Path | None,
) -> list["Security"]:
    """Sessions take the secret key and datagrams the shared one, if both kinds are given."""
    from thinwire.transports.carriers import carrier_for
    from thinwire.transports.keys import read_shared_key
    from thinwire.transports.security import Security

    for url in urls:
        if urls.count(url) > 1 and not url.endswith((":0", ":*")):
            raise typer.BadParameter("names the same address twice", param_hint="--bind")
    last_of_kind = {read_shared_key(key) is not None: key for key in keys} if keys[1:] else {}
    if len(keys) > max(len(last_of_kind), 1):
        note("warning: --key is given several keys of one kind, and only the last one is used")
    if len(last_of_kind) < 2:
        key = keys[-1] if keys else None
        return [security_from_options(key, allow, None, insecure, encrypt, password_file)] * len(
            urls
        )
    paired = security_from_options(last_of_kind[False], allow, None, insecure)
    shared = security_from_options(last_of_kind[True], None, None, insecure, encrypt, password_file)
    return [paired if carrier_for(url, Security()).reliable else shared for url in urls]


def refuse_link_settings(settings: "LinkSettings", where: str) -> None:
    """Refuse options that would do nothing, because only a datagram link takes them."""
    for field in fields(settings):
        if getattr(settings, field.name) != field.default:
            why = f"is for links such as udp://, kiss+tcp:// and mqtt://, not for {where}"
            raise typer.BadParameter(why, param_hint=f"--{field.name.replace('_', '-')}")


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
