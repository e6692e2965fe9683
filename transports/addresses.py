"""The hosts, ports and options in URLs, and which hosts are on this machine."""

import ipaddress
import logging
import re
import socket
from collections.abc import Mapping, Sequence
from functools import cache
from urllib.parse import unquote

from thinwire.stages.errors import LinkError, suggest


def host_and_port(text: str) -> tuple[str, int] | None:
    """The two halves of HOST:PORT, or None if it is not that. A port of * is 0."""
    found = re.fullmatch(r"(\[[^\]]+\]|[^\s:;/@]+):([0-9]{1,5}|\*)", text)
    port = int(found[2].replace("*", "0")) if found else 0
    return (found[1].strip("[]"), port) if found and port <= 65535 else None


def split_options(url: str, known: Sequence[str]) -> tuple[str, dict[str, str]]:
    """What lies between a URL's scheme and its ?, and the options after that."""
    rest, _, query = url.partition("://")[2].partition("?")
    pairs = [pair.partition("=") for pair in query.split("&") if pair]
    options = {name: unquote(value) for name, _, value in pairs}
    for name in options:
        if name not in known:  # The URL is not shown, in case this is a password.
            raise LinkError(f"the address has an unknown option '{name}'; {suggest(name, known)}")
        if sum(name == other for other, _, _ in pairs) > 1:
            _warn_of_repeat(url, name)
    return rest, options


@cache  # A URL is read more than once.
def _warn_of_repeat(url: str, name: str) -> None:
    why = "the address gives '%s' more than once, and only the last value is used"
    logging.getLogger(__name__).warning(why, name)


def number_option(options: Mapping[str, str], name: str, allowed: range, default: int) -> int:
    """A URL's option that is a whole number."""
    if name not in options:
        return default
    if not re.fullmatch("[0-9]{1,9}", options[name]) or int(options[name]) not in allowed:
        raise LinkError(f"the address's {name} should be from {allowed[0]} to {allowed[-1]}")
    return int(options[name])


def join_host_and_port(host: str, port: int) -> str:
    """HOST:PORT, with the brackets that an IPv6 address needs."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def check_connectable(url: str, host: str, port: int) -> None:
    """Refuse an address that only a server can use."""
    if host == "*" or port == 0:
        raise LinkError(f"cannot connect to {url}: name the host and port that it listens on")


def resolve(host: str) -> str:
    """The numeric address that a host name or * stands for: IPv4 if it has one, else IPv6."""
    if host == "*":
        return "0.0.0.0"
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise LinkError(f"there is no host called '{host}'") from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def is_loopback(address: str) -> bool:
    """Whether only this machine can reach a numeric address."""
    return ipaddress.ip_address(address).is_loopback
