"""The addresses of sockets, and which of them stay on this machine."""

import ipaddress
import re
import socket

from thinwire.stages.errors import LinkError


def split_url(url: str) -> tuple[str, int] | None:
    """The host and port of a tcp:// address; None for ipc://. A port of * is 0."""
    if re.fullmatch(r"ipc://.+", url):
        return None
    found = re.fullmatch(r"tcp://(\[[^\]]+\]|[^\s:;/]+):([0-9]{1,5}|\*)", url)
    port = int(found[2].replace("*", "0")) if found else 0
    if not found or port > 65535:
        raise LinkError(f"'{url}' is not an address; write tcp://HOST:PORT or ipc://PATH")
    return found[1].strip("[]"), port


def check_connectable(url: str) -> None:
    """Refuse what is no address, or one that only a listener can use."""
    if (place := split_url(url)) and (place[0] == "*" or place[1] == 0):
        raise LinkError(f"cannot connect to {url}: name the host and port that it listens on")


def bind_address(host: str) -> str:
    """The numeric address that a host name or * stands for."""
    if host == "*":
        return "0.0.0.0"
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise LinkError(f"cannot listen on '{host}': no such host") from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def is_loopback(address: str) -> bool:
    """Whether only this machine can reach a numeric address."""
    return ipaddress.ip_address(address).is_loopback
