"""The carriers, and finding one by its URL's scheme."""

import re
from importlib import import_module

from thinwire.stages.errors import LinkError, suggest
from thinwire.transports.carriers.base import REGISTERED, Carrier
from thinwire.transports.security import Security

ENTRY_POINT_GROUP = "thinwire.carriers"
_MODULES = {
    **dict.fromkeys(("tcp", "ipc"), "zeromq"),
    "udp": "udp",
    **dict.fromkeys(("kiss+tcp", "serial"), "kiss"),
    **dict.fromkeys(("mqtt", "mqtts"), "mqtt"),
}


def carrier_for(url: str, security: Security) -> Carrier:
    """A carrier for this URL, not yet open."""
    scheme, found, rest = url.partition("://")
    if not found:
        raise LinkError("that is not an address; write one such as tcp://HOST:PORT")
    if re.match(r"[^/]*:(?!\d+/).*@", rest) and scheme != "ipc":
        raise LinkError(
            "an address must not hold a password, which logs would show; "
            "give --password-file, or set THINWIRE_PASSWORD"
        )
    if scheme not in REGISTERED:
        _load(scheme)
    if scheme not in REGISTERED:
        raise LinkError(f"the plug-in for {scheme}:// defines no carrier with that scheme")
    carrier = REGISTERED[scheme](url, security)
    if carrier.reliable and security.shared:
        raise LinkError(f"{scheme}:// takes the key pairs of 'thinwire keygen', not a shared key")
    if not carrier.reliable and security.secret:
        raise LinkError(f"{scheme}:// takes the key of 'thinwire keygen --shared', not a key pair")
    return carrier


def check_url(url: str) -> None:
    """Raise `LinkError` unless some carrier takes this URL."""
    carrier_for(url, Security())


def _load(scheme: str) -> None:
    if scheme in _MODULES:
        import_module(f"{__name__}.{_MODULES[scheme]}")
        return
    from importlib.metadata import entry_points

    installed = {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
    if scheme not in installed:
        raise LinkError(f"no carrier for {scheme}://; {suggest(scheme, [*_MODULES, *installed])}")
    try:
        installed[scheme].load()
    except Exception as error:
        raise LinkError(f"the plug-in for {scheme}:// failed to load: {error}") from error
